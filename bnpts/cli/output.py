"""The folder that a command writes to."""

from collections.abc import Sequence
from pathlib import Path

from bnpts._checks import InputError
from bnpts.results.files import staged

OUTPUTS = ("states.csv", "segments.csv", "summary.json", "fit.nc", "report.html", "components.csv", "energy.csv")


def prepare(out: Path, inputs: Sequence[str], overwrite: bool) -> None:
    """Find out now, and not after fitting, whether the results can be written."""
    existing = [out / name for name in OUTPUTS if (out / name).exists()]
    for path in existing:
        if path.is_dir() or any(map(path.samefile, inputs)):
            raise InputError(f"the results would replace {path}; choose another folder for --out")
    if existing and not overwrite:
        raise InputError(f"{existing[0]} is already there; choose another folder for --out, or pass --overwrite")
    fresh = [folder for folder in (out.resolve(), *out.resolve().parents) if not folder.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}; choose another for --out") from None
    with staged(out):
        pass
    for folder in fresh:  # bad data must leave nothing behind
        folder.rmdir()
