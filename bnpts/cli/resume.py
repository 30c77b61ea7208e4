"""`bnpts resume`."""

import contextlib
import os
from pathlib import Path
from typing import Any

import click

from bnpts._checks import InputError, warn
from bnpts.cli.running import job, read_share, write_results
from bnpts.data import Dataset
from bnpts.inference import resuming
from bnpts.results import load
from bnpts.runtime.mpi.distributed_data import digest


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--draws", type=int, metavar="N", help="Go on to this many draws in all.  [default: as first asked]")
@click.option("--cores", type=int, metavar="N", help="[default: as first asked]")
def resume(folder: Path, draws: int | None, cores: int | None) -> None:
    """Go on with a run that was stopped, or add draws to a finished one.

    The results are those of an undisturbed run, and replace those in DIR. Start an MPI run on as many ranks as before.
    """
    record = resuming.found_in(folder).record()
    mode, origin, data = record["arguments"].get("mpi"), record["origin"], None
    out = folder.resolve().parent if origin and not (folder / "checkpoint").is_dir() else folder
    with job(mode) as ranks:
        if origin:
            # The files keep the names that they were given. If the run has moved, they are looked for from here.
            with contextlib.chdir(origin["directory"] if os.path.isdir(origin["directory"]) else "."):
                data = read_share(ranks, mode, origin["files"], origin["options"])
            data = _as_first_read(data, record, out)
        fit = resuming.resume(folder, data, draws=draws, cores=cores, comm=ranks if mode else None)
    write_results(fit, out, origin)


def _as_first_read(data: Any, record: dict[str, Any], out: Path) -> Any:
    """Return the data in the run's own results, if an earlier version began the run and read the files otherwise."""
    if record["format_version"] > 1 or not isinstance(data, Dataset) or [digest(data)] == record["digest"]:
        return data
    with contextlib.suppress(InputError):
        if [digest(stored := load(out).data)] == record["digest"]:
            warn("the files have changed, or this version reads them differently; going on with the data in fit.nc")
            return stored
    raise InputError(
        "the files have changed since the run began, or an earlier version of bnpts misread them; compare "
        "`bnpts inspect` with the files, and restore them or fit afresh"
    )
