"""`bnpts predict` and `bnpts impute`: a stored fit, applied to other files."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from bnpts._checks import InputError, plural
from bnpts.cli.options import READING, reading_options, tell, with_options
from bnpts.cli.output import obstacle
from bnpts.data import Dataset, Paths
from bnpts.data.joining import concatenated
from bnpts.data.pipeline import read_parts
from bnpts.data.raw.options import Options
from bnpts.data.reading import read_sheet
from bnpts.io.files import staged
from bnpts.io.model_files import read_toml
from bnpts.results import Fit, load, tables

FITTED = ("columns", "every", "transform")  # the reading options that the fit settles
KEPT_IN_MODEL_FILE = ("missing", "date_order", "sequence")  # a fit of format 1 has no recipe, so these come from there


def _options(fit: Fit, folder: Path, flags: dict[str, Any]) -> Options:
    """Return the options that read new files as the fit's own were read, but for any flags that were given."""
    stored = read_toml(path).get("data", {}) if (path := folder / "model.toml").is_file() else {}
    inherited = {key: stored[key] for key in KEPT_IN_MODEL_FILE if key in stored} | fit.data.recipe.options
    given, recorded = reading_options(flags), fit._encoder.recorded
    return Options(
        **inherited | given,
        columns=recorded.columns if recorded.by_name else None,
        inherited=frozenset(inherited.keys() - given.keys()),
    )


def _read(fit: Fit, files: tuple[str, ...], options: Options) -> Dataset:
    """Read and arrange the files, and leave them to the fit to resample and transform."""
    data = concatenated(list(read_parts(dict(enumerate(files)), len(files), options).values()))
    tell(data.notes)
    return data


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@with_options(READING, *FITTED)
@click.option("--overwrite", is_flag=True, help="Replace earlier predictions.")
def predict(folder: Path, files: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Label new files with the states of the fit in DIR. Columns are matched by name.

    Writes states.csv, segments.csv and summary.json.
    """
    from bnpts.results.export import write_csv

    fit = load(folder)
    data = fit._encoder.derived(_read(fit, files, _options(fit, folder, options)))
    if (
        failure := "--out holds a fit; choose another folder"
        if (out / "fit.nc").exists()
        else obstacle(out, files, overwrite)
    ):
        raise InputError(failure)
    probabilities = fit._smoothed(data)
    best = Paths.from_labels(probabilities.argmax(axis=1), probabilities.shape[1], data.offsets)
    summary = {"n_states": fit.n_states, "rows": len(data), "log_predictive": fit.log_predictive(data)}
    out.mkdir(parents=True, exist_ok=True)
    with staged(out) as scratch:
        write_csv(tables.rows_of(data, probabilities), scratch / "states.csv")
        write_csv(
            tables.segments_in(replace(data, input_rows=None), best, probabilities.max(axis=1)),
            scratch / "segments.csv",
        )
        (scratch / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    click.echo(
        f"Labelled {plural(len(data), 'row')}, in {plural(len(best.states), 'segment')}: see {out / 'states.csv'}"
    )


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.argument("file")
@click.option("--out", required=True, type=Path, metavar="FILE", help="The CSV file to write.")
@click.option("--method", type=click.Choice(["average", "argmax", "maximal"]), default="average", show_default=True)
@with_options(READING, *FITTED)
@click.option("--overwrite", is_flag=True, help="Replace an earlier output.")
def impute(folder: Path, file: str, out: Path, method: str, overwrite: bool, **options: Any) -> None:
    """Copy FILE as plain CSV, with the missing cells of the columns that the fit in DIR models filled in."""
    from bnpts.results.export import write_csv

    fit = load(folder)
    data = _read(fit, (file,), reading := _options(fit, folder, options))
    if out.exists() and (out.is_dir() or out.samefile(file) or out.suffix in (".nc", ".toml")):
        raise InputError(f"the output would replace {out}; choose another file for --out")
    if out.exists() and not overwrite:
        raise InputError(f"{out} is already there; choose another file for --out, or pass --overwrite")
    filled = fit.impute(data, method=method)
    frame = read_sheet(file, reading).frame
    assert data.lines is not None
    rows = np.flatnonzero(data.lines)[data.lines[data.lines > 0].argsort()]
    frame = frame.loc[data.lines[rows]].copy()
    for j, name in enumerate(data.columns):
        frame[name if name in frame else ""] = filled.cells(j)[rows]
    out.parent.mkdir(parents=True, exist_ok=True)
    with staged(out.parent) as scratch:
        write_csv(frame, scratch / out.name, rounded=False)
    count = int(np.isnan(data.values[rows]).sum() - np.isnan(filled.values[rows]).sum())
    click.echo(f"Filled {plural(count, 'cell')}: see {out}")
