"""The `bnpts` command line, with a module for each command.

A command's docstring is its `--help` text, so it speaks of flags and files, and not of the function's arguments.
"""

import gc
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


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with status 0 on success, 2 on bad input, and 1 when the machine fails.

    `arguments` are the words after `bnpts`, and are by default those of this process.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # by default, collections take a seventh of the time that imports do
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
