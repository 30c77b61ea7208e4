"""The group of commands, and how it reports warnings and errors."""

import io
import sys
import warnings
from collections.abc import Sequence

import click

from bnpts._checks import FitWarning
from bnpts._version import __version__
from bnpts.cli.apply import impute, predict
from bnpts.cli.disaggregate import devices, disaggregate
from bnpts.cli.fit import fit
from bnpts.cli.inspect import inspect
from bnpts.cli.resume import resume
from bnpts.cli.running import REPORTED_ERRORS, exit_status
from bnpts.results.prose import printable


@click.group(
    commands=[fit, inspect, predict, impute, resume, disaggregate, devices],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="bnpts")
def commands() -> None:
    """Find the states in a recording: how many there are, when each held, and how sure that is."""


def run(arguments: Sequence[str] | None) -> None:
    """Run a command, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = _show_warning
        try:
            commands(arguments, prog_name="bnpts")
        except REPORTED_ERRORS as error:
            message = str(error) or "out of memory; use fewer rows, states or cores"  # a MemoryError may have no text
            click.echo(printable(f"Error: {message}"), err=True)
            sys.exit(exit_status(error))


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and line that Python would add."""
    click.echo(printable(f"Warning: {message}"), err=True)
