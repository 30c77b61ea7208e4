"""The folder that a command writes to."""

import os
from collections.abc import Sequence
from pathlib import Path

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


def obstacle(out: Path, inputs: Sequence[str], overwrite: bool) -> str | None:
    """Why the results could not be written, found out now and not after fitting."""
    existing = [out / name for name in OUTPUTS if (out / name).exists()]
    for path in existing:
        if path.is_dir() or any(map(path.samefile, inputs)):
            return f"the results would replace {path}; choose another folder for --out"
    if existing and not overwrite:
        return f"{existing[0]} is already there; choose another folder for --out, or pass --overwrite"
    if (out / "checkpoint/run.json").exists() and not overwrite:
        return (
            f"{out} holds an unfinished run; go on with `bnpts resume`, or pass --overwrite. Under mpiexec, add --mpi"
        )
    nearest = next(folder for folder in (out.resolve(), *out.resolve().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        return f"cannot make the folder {out}, or write in it; choose another for --out"
    return None
