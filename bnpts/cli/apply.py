"""The commands `bnpts predict` and `bnpts impute`, which apply a stored fit to other files."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from bnpts._checks import InputError, plural
from bnpts.cli.options import READING_OPTIONS, pop_reading_options, print_notes, with_options
from bnpts.cli.output import why_not_writable
from bnpts.data import Dataset, Paths
from bnpts.data.joining import concatenated
from bnpts.data.pipeline import read_parts
from bnpts.data.raw.options import Options
from bnpts.data.reading import read_sheet
from bnpts.io.files import staged
from bnpts.io.model_files import read_toml
from bnpts.results import Fit, labelling, load
from bnpts.results.files.spreadsheets import write_csv
from bnpts.results.tables.rows import row_table_of
from bnpts.results.tables.segments import segment_table_of

SETTLED_BY_FIT = ("columns", "every", "transform")  # these reading options get no flags
KEPT_IN_MODEL_FILE = ("missing", "date_order", "sequence")  # a fit of format 1 has no recipe, so these come from there


def _options_like_fit(fit: Fit, folder: Path, flags: dict[str, Any]) -> Options:
    """Return the options that read new files as the fit's own were read, but for any flags that were given."""
    model_file = folder / "model.toml"
    stored = read_toml(model_file).get("data", {}) if model_file.is_file() else {}
    inherited = {key: stored[key] for key in KEPT_IN_MODEL_FILE if key in stored} | fit.data.recipe.options
    from_flags = pop_reading_options(flags)
    recorded = fit.result.encoder.recorded
    return Options(
        **(inherited | from_flags),
        columns=recorded.columns if recorded.by_name else None,
        inherited=frozenset(inherited.keys() - from_flags.keys()),
    )


def _read(files: tuple[str, ...], options: Options) -> Dataset:
    """Read and arrange the files, and leave them to the fit to resample and transform."""
    parts = read_parts(dict(enumerate(files)), len(files), options)
    data = concatenated(list(parts.values()))
    print_notes(data.notes)
    return data


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@with_options(READING_OPTIONS, *SETTLED_BY_FIT)
@click.option("--overwrite", is_flag=True, help="Replace earlier predictions.")
def predict(folder: Path, files: tuple[str, ...], out: Path, overwrite: bool, **flags: Any) -> None:
    """Label new files with the states of the fit in DIR. Columns are matched by name.

    Writes states.csv, segments.csv and summary.json.
    """
    fit = load(folder)
    data = fit.result.encoder.derived(_read(files, _options_like_fit(fit, folder, flags)))
    if (out / "fit.nc").exists():
        raise InputError("--out holds a fit; choose another folder")
    if complaint := why_not_writable(out, files, overwrite):
        raise InputError(complaint)

    probabilities = labelling.smooth(fit.result, data)
    paths = Paths.from_labels(probabilities.argmax(axis=1), probabilities.shape[1], data.offsets)
    segments = segment_table_of(replace(data, input_rows=None), paths, probabilities.max(axis=1))
    summary = {"n_states": fit.n_states, "rows": len(data), "log_predictive": fit.log_predictive(data)}
    out.mkdir(parents=True, exist_ok=True)
    with staged(out) as scratch:
        write_csv(row_table_of(data, probabilities), scratch / "states.csv")
        write_csv(segments, scratch / "segments.csv")
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    click.echo(f"Labelled {plural(len(data), 'row')}, in {plural(len(segments), 'segment')}: see {out / 'states.csv'}")


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.argument("file")
@click.option("--out", required=True, type=Path, metavar="FILE", help="The CSV file to write.")
@click.option("--method", type=click.Choice(["average", "argmax", "maximal"]), default="average", show_default=True)
@with_options(READING_OPTIONS, *SETTLED_BY_FIT)
@click.option("--overwrite", is_flag=True, help="Replace an earlier output.")
def impute(folder: Path, file: str, out: Path, method: str, overwrite: bool, **flags: Any) -> None:
    """Copy FILE as plain CSV, with the missing cells of the columns that the fit in DIR models filled in."""
    fit = load(folder)
    options = _options_like_fit(fit, folder, flags)
    data = _read((file,), options)
    _check_output_file(out, file, overwrite)
    filled = fit.impute(data, method=method)

    # The file is read again as it stands, so that the copy keeps its order and the columns that the fit ignores.
    assert data.lines is not None, "data from a file has line numbers"
    rows_from_file = np.flatnonzero(data.lines)  # the others fill gaps in time
    rows = rows_from_file[data.lines[rows_from_file].argsort()]
    table = read_sheet(file, options).frame.loc[data.lines[rows]].copy()
    for column, name in enumerate(data.columns):
        name_in_file = name if name in table else ""  # a column with no heading was given a name in reading
        table[name_in_file] = filled.cells(column)[rows]
    out.parent.mkdir(parents=True, exist_ok=True)
    with staged(out.parent) as scratch:
        write_csv(table, scratch / out.name, rounded=False)
    n_filled = int(np.isnan(data.values[rows]).sum() - np.isnan(filled.values[rows]).sum())
    click.echo(f"Filled {plural(n_filled, 'cell')}: see {out}")


def _check_output_file(out: Path, input_file: str, overwrite: bool) -> None:
    """Refuse ever to replace a folder, the input, a fit or a model file; and any other file, unless asked to."""
    if not out.exists():
        return
    if out.is_dir() or out.samefile(input_file) or out.suffix in (".nc", ".toml"):
        raise InputError(f"the output would replace {out}; choose another file for --out")
    if not overwrite:
        raise InputError(f"{out} is already there; choose another file for --out, or pass --overwrite")
