"""What the commands share in handling their flags, and the flags that say how to read files.

Click passes a command its flags as a dictionary. Each helper here removes the ones that it deals with, so that what is
left at the end is for the fitting method.
"""

from collections.abc import Callable, Iterable
from typing import Any

import click

from bnpts._checks import check_choice
from bnpts.data.transforms import TRANSFORMS
from bnpts.results.prose import printable

METHOD_SYNONYMS = {"sample": "weak-limit", "gibbs": "weak-limit", "meanfield": "variational"}
MAX_NOTES = 30  # that are printed in full


def normalise_name(name: str) -> str:
    """Drop the case, hyphens and underscores in which spellings of one name differ."""
    return name.lower().replace("-", "").replace("_", "")


def flag_of(option: str) -> str:
    """Spell an option as it is typed: `max_states` is `--max-states`."""
    return f"--{option.replace('_', '-')}"


class LenientChoice(click.Choice[str]):
    """A choice that also takes the Python spelling: NegativeBinomial or negative_binomial for negative-binomial."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        choice_by_spelling = METHOD_SYNONYMS | {normalise_name(choice): choice for choice in self.choices}
        choice = choice_by_spelling.get(normalise_name(str(value)), value)
        return super().convert(choice, param, ctx)


# The options of `bnpts.read`, each with the arguments that `click.option` takes for it.
READING_OPTIONS: dict[str, dict[str, Any]] = {
    "columns": {"metavar": "A,B", "help": "The columns to model.  [default: all but the time and the sequence]"},
    "time": {"metavar": "COL", "help": "The time's column or columns, or none.  [default: found]"},
    "sequence": {
        "metavar": "A,B",
        "multiple": True,
        "help": "The column or columns that say which recording a row is of.",
    },
    "group": {"metavar": "COL", "help": "The column that says which group each recording is in."},
    "every": {"metavar": "STEP", "help": "Resample to this step, such as 1s, 15min or '1 month'."},
    "transform": {"type": LenientChoice(TRANSFORMS), "help": "Model measurements that are derived from the columns."},
    "missing": {"metavar": "CODE", "multiple": True, "help": "A code for a missing cell. May be repeated."},
    "separator": {"metavar": "NAME", "help": "comma, semicolon, tab, bar or space.  [default: found]"},
    "decimal": {"metavar": "NAME", "help": "point or comma.  [default: found]"},
    "date_order": {"metavar": "ORDER", "help": "dmy, mdy or ymd.  [default: found]"},
    "encoding": {"metavar": "NAME", "help": "Such as cp1251.  [default: UTF-8 or UTF-16, or else cp1252]"},
    "header": {
        "metavar": "LINE",
        "type": int,
        "help": "The line of the columns' names, or 0 for none.  [default: found]",
    },
    "sheet": {"metavar": "NAME", "help": "The sheet, array or group, in a file with several.  [default: found]"},
}


def with_options(table: dict[str, dict[str, Any]], *without: str) -> Callable[[Any], Any]:
    """Make a decorator that gives a command the options of a table, except those that are named `without`."""

    def decorate(command: Any) -> Any:
        for name, declaration in reversed(table.items()):  # the option that is added last is shown first
            if name not in without:
                command = click.option(flag_of(name), **declaration)(command)
        return command

    return decorate


def pop_options(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the named options from `options`, and return those of them that the user typed.

    Click gives None for an option that was not typed, or an empty tuple if it is one that may be repeated.
    """
    values = {name: options.pop(name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None and value != ()}


def pop_reading_options(options: dict[str, Any], stored: dict[str, Any] | None = None) -> dict[str, Any]:
    """Remove the `READING_OPTIONS` options from `options`, and return them as arguments for `bnpts.read`.

    `stored` is the [data] table of a model file. What the user typed overrides it.
    """
    typed = pop_options(options, READING_OPTIONS)
    if "columns" in typed:
        typed["columns"] = [name.strip() for name in typed["columns"].split(",")]
    if "sequence" in typed:
        typed["sequence"] = ",".join(typed["sequence"])
    stored = stored or {}
    for key in stored:
        check_choice("key of [data]", key, READING_OPTIONS)
    return stored | typed


def print_notes(lines: Iterable[object], err: bool = True) -> None:
    """Print notes for the user, by default to standard error. Those after the first `MAX_NOTES` are only counted."""
    notes = list(lines)
    for note in notes[:MAX_NOTES]:
        click.echo(printable(str(note)), err=err)
    if len(notes) > MAX_NOTES:
        click.echo(f"and {len(notes) - MAX_NOTES:,} more", err=err)
