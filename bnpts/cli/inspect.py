"""The `bnpts inspect` command, which shows how files are read, and fits nothing."""

import warnings
from typing import Any

import click
import numpy as np

from bnpts._checks import plural
from bnpts.cli.model_choice import MODEL_OPTIONS, ModelChoice
from bnpts.cli.options import READING_OPTIONS, pop_reading_options, print_notes, with_options
from bnpts.data import Dataset, read
from bnpts.results.prose import aligned, printable

SHOWN_ROWS = 5
SHOWN_COLUMNS = 8
SHOWN_CHARACTERS = 32  # of a cell of text


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@with_options(READING_OPTIONS)
@with_options(MODEL_OPTIONS)
def inspect(files: tuple[str, ...], **options: Any) -> None:
    """Show what is read from files, and the model that `bnpts fit` would use."""
    model_choice = ModelChoice(options)
    with warnings.catch_warnings(action="ignore"):  # the notes say the same
        data = read(files, **pop_reading_options(options, model_choice.stored_reading))
    click.echo(f"{plural(len(data), 'row')} in {plural(len(data.sequence_names), 'sequence')}.")
    print_notes(data.notes, err=False)
    click.echo(f"\n{_table_of_columns(data)}\n")
    click.echo(_table_of_rows(data))
    model, column_choices = model_choice.build(lambda: data)
    click.echo()
    print_notes(column_choices, err=False)
    click.echo(f"The model would be {printable(repr(model))}")


def _table_of_columns(data: Dataset) -> str:
    lines = [_describe_column(data, column) for column in range(len(data.columns))]
    return aligned(["column", "missing", "least", "mean", "greatest"], lines)


def _describe_column(data: Dataset, column: int) -> list[str]:
    """Return a column's name, its count of missing cells, and its range and mean. Text has a count of its words."""
    name = data.columns[column]
    values = data.values[:, column]
    observed = values[~np.isnan(values)]
    n_missing = f"{len(values) - len(observed):,}"
    words = data.categories.get(name, ())
    if words or len(observed) == 0:
        return [name, n_missing, "", plural(len(words), "word"), ""]
    return [name, n_missing, f"{observed.min():.8g}", f"{observed.mean():.8g}", f"{observed.max():.8g}"]


def _table_of_rows(data: Dataset) -> str:
    """Lay out the first few rows and the last, with their times and their first few columns."""
    rows = list(range(min(SHOWN_ROWS, len(data))))
    if len(data) > SHOWN_ROWS:
        rows.append(len(data) - 1)
    names = data.columns[:SHOWN_COLUMNS]
    columns = [data.times()[rows], *(data.cells(column)[rows] for column in range(len(names)))]
    lines = [[_format_cell(cell) for cell in row] for row in zip(*columns, strict=True)]
    return aligned([data.time_name, *names], lines)


def _format_cell(cell: Any) -> str:
    if isinstance(cell, np.datetime64):
        return str(np.datetime_as_string(cell, "auto")).replace("T", " ")
    if isinstance(cell, np.timedelta64):
        return f"{cell / np.timedelta64(1, 's'):.10g} s"
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return str(cell)[:SHOWN_CHARACTERS]
