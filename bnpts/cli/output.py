"""The folder of results: checking beforehand that it can be written, and writing it."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from bnpts.io.model_files import model_file_text
from bnpts.results import Fit

OUTPUTS = (
    "states.csv",
    "segments.csv",
    "summary.json",
    "fit.nc",
    "model.toml",
    "report.html",
    "components.csv",
    "energy.csv",
    "clusters.csv",
)


def why_not_writable(out: Path, inputs: Sequence[str], overwrite: bool) -> str | None:
    """Say why results could not be written to the folder `out`, or return None if they could.

    Commands ask this before they fit, so that no work is lost. The files in `inputs` are never replaced.
    """
    existing = [out / name for name in OUTPUTS if (out / name).exists()]
    for path in existing:
        if path.is_dir() or any(path.samefile(input_file) for input_file in inputs):
            return f"the results would replace {path}; choose another folder for --out"
    if existing and not overwrite:
        return f"{existing[0]} is already there; choose another folder for --out, or pass --overwrite"
    if (out / "checkpoint/run.json").exists() and not overwrite:
        return (
            f"{out} holds an unfinished run; go on with `bnpts resume`, or pass --overwrite. Under mpiexec, add --mpi"
        )
    absolute = out.resolve()
    nearest_existing = next(folder for folder in (absolute, *absolute.parents) if folder.exists())
    if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK | os.X_OK):
        return f"cannot make the folder {out}, or write in it; choose another for --out"
    return None


def write_results(fit: Fit | None, out: Path, origin: dict[str, Any] | None = None) -> None:
    """Write a fit's files to the folder `out`, and print its summary.

    Under MPI, `fit` is None on all ranks but the first, and they write nothing. `origin` is the record of the files,
    reading options and settings that `bnpts fit` was given. With it, a model.toml that repeats the run is written too.
    """
    if fit is None:
        return
    from bnpts.results.export import export

    out.mkdir(parents=True, exist_ok=True)
    if origin:
        # The seed may have been drawn afresh, and the draws may have been added to since the first command.
        settled = {name: fit.settings[name] for name in ("seed", "draws") if name in fit.settings}
        model_text = model_file_text(fit.model, origin["settings"] | settled, origin["options"])
        export(fit, out, model_text, _command_to_repeat(origin, out))
    else:
        export(fit, out)
    click.echo(f"{fit}\n\nThe report is {out / 'report.html'}")
    if "interrupted" in fit.settings and (out / "checkpoint").is_dir():
        click.echo(f"To go on, run: bnpts resume {shlex.quote(str(out))}")


def _command_to_repeat(origin: dict[str, Any], out: Path) -> str:
    """Return the shell command that repeats a run from its model.toml, for the report to show."""
    words = ["bnpts", "fit", *origin["files"], "--model", str(out / "model.toml"), "--out", "again"]
    if origin["init"]:
        words += ["--init", origin["init"]]
    return shlex.join(words)
