"""`bnpts predict` and `bnpts impute`: a stored fit, applied to other files."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from bnpts._checks import InputError, plural
from bnpts.cli.options import READING, reading_options, tell, with_options
from bnpts.cli.output import obstacle
from bnpts.data import Dataset, Paths, read, reading
from bnpts.models.model_files import read_toml
from bnpts.results import Fit, load, tables
from bnpts.results.files import staged

KEPT = ("missing", "date_order")  # of the options that the fit's own files were read with


def _read(fit: Fit, folder: Path, files: tuple[str, ...], options: dict[str, Any]) -> tuple[Dataset, dict[str, Any]]:
    stored = read_toml(path).get("data", {}) if (path := folder / "model.toml").is_file() else {}
    own = reading_options(options, {key: stored[key] for key in KEPT if key in stored})
    if "sequence" not in own and "sequence" in stored:
        names = reading.read_sheet(files[0], reading.Options(**own)).frame.columns.str.casefold()
        own |= {"sequence": stored["sequence"]} if str(stored["sequence"]).casefold() in names else {}
    data = read(files, columns=fit._setup.columns if fit.data.named_columns else None, **own)
    tell(data.notes)
    return data, own


def _as_fitted(fit: Fit, data: Dataset) -> Dataset:
    """The file may spell the names in another case."""
    return data.renamed(fit._setup.columns) if fit.data.named_columns else data


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@with_options(READING, "columns")
@click.option("--overwrite", is_flag=True, help="Replace earlier predictions.")
def predict(folder: Path, files: tuple[str, ...], out: Path, overwrite: bool, **options: Any) -> None:
    """Label new files with the states of the fit in DIR. Columns are matched by name.

    Writes states.csv, segments.csv and summary.json.
    """
    from bnpts.results.export import write_csv

    fit = load(folder)
    data = _as_fitted(fit, _read(fit, folder, files, options)[0])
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
            tables.segments_of(best, probabilities.max(axis=1), data.sequence_names, data.time),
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
@with_options(READING, "columns")
@click.option("--overwrite", is_flag=True, help="Replace an earlier output.")
def impute(folder: Path, file: str, out: Path, method: str, overwrite: bool, **options: Any) -> None:
    """Copy FILE as plain CSV, with the missing cells of the columns that the fit in DIR models filled in."""
    from bnpts.results.export import write_csv

    fit = load(folder)
    data, own = _read(fit, folder, (file,), options)
    if out.exists() and (out.is_dir() or out.samefile(file) or out.suffix in (".nc", ".toml")):
        raise InputError(f"the output would replace {out}; choose another file for --out")
    if out.exists() and not overwrite:
        raise InputError(f"{out} is already there; choose another file for --out, or pass --overwrite")
    filled = fit.impute(_as_fitted(fit, data), method=method)
    frame = reading.read_sheet(file, reading.Options(**own)).frame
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
