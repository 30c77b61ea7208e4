"""`bnpts inspect`."""

import warnings
from typing import Any

import click
import numpy as np

from bnpts._checks import plural
from bnpts.cli.options import MODELLING, READING, ModelChoice, reading_options, tell, with_options
from bnpts.data import Dataset, read
from bnpts.results.prose import aligned, printable

SHOWN_ROWS, SHOWN_COLUMNS = 5, 8


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@with_options(READING)
@with_options(MODELLING)
def inspect(files: tuple[str, ...], **options: Any) -> None:
    """Show what is read from files, and the model that `bnpts fit` would use."""
    choice = ModelChoice(options)
    with warnings.catch_warnings(action="ignore"):  # the notes say the same
        data = read(files, **reading_options(options, choice.reading))
    click.echo(f"{plural(len(data), 'row')} in {plural(len(data.sequence_names), 'sequence')}.")
    tell(data.notes, err=False)
    columns = [_described(data, j) for j in range(len(data.columns))]
    click.echo(f"\n{aligned(['column', 'missing', 'least', 'mean', 'greatest'], columns)}\n")
    rows = [*dict.fromkeys([*range(min(SHOWN_ROWS, len(data))), len(data) - 1])]
    cells = [data.times()[rows], *(data.cells(j)[rows] for j in range(min(len(data.columns), SHOWN_COLUMNS)))]
    click.echo(
        aligned(
            [data.time_name, *data.columns[:SHOWN_COLUMNS]], [[*map(_text, row)] for row in zip(*cells, strict=True)]
        )
    )
    model, chosen = choice.model(lambda: data)
    click.echo()
    tell(chosen, err=False)
    click.echo(f"The model would be {printable(repr(model))}")


def _described(data: Dataset, column: int) -> list[str]:
    name, values = data.columns[column], data.values[:, column]
    seen = values[~np.isnan(values)]
    if (words := data.categories.get(name)) or not len(seen):
        return [name, f"{len(values) - len(seen):,}", "", plural(len(words or ()), "word"), ""]
    return [name, f"{len(values) - len(seen):,}", *(f"{own:.8g}" for own in (seen.min(), seen.mean(), seen.max()))]


def _text(cell: Any) -> str:
    if isinstance(cell, np.datetime64):
        return str(np.datetime_as_string(cell, "auto")).replace("T", " ")
    if isinstance(cell, np.timedelta64):
        return f"{cell / np.timedelta64(1, 's'):.10g} s"
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)[:32]
