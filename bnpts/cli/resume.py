"""The `bnpts resume` command, which goes on with a run from its checkpoint."""

import contextlib
import os
from pathlib import Path
from typing import Any

import click

from bnpts._checks import InputError, warn
from bnpts.cli.output import write_results
from bnpts.cli.running import checkpointed_job, read_input
from bnpts.data import Dataset
from bnpts.inference import resuming
from bnpts.results import load
from bnpts.runtime.mpi.communicator import Communicator
from bnpts.runtime.mpi.distributed_data import DistributedData, digest


@click.command()
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--draws", type=int, metavar="N", help="Go on to this many draws in all.  [default: as first asked]")
@click.option("--cores", type=int, metavar="N", help="[default: as first asked]")
def resume(folder: Path, draws: int | None, cores: int | None) -> None:
    """Go on with a run that was stopped, or add draws to a finished one.

    The results are those of an undisturbed run, and replace those in DIR. Start an MPI run on as many ranks as before.
    """
    record = resuming.found_in(folder).record()
    mpi_mode = record["arguments"].get("mpi")
    origin = record["origin"]  # None for a run that was started from Python, whose checkpoint holds its data
    is_inside_results = origin and not (folder / "checkpoint").is_dir()  # the user has named DIR/checkpoint
    out = folder.resolve().parent if is_inside_results else folder
    with checkpointed_job(mpi_mode) as communicator:
        data: Any = _read_again(communicator, mpi_mode, record, out) if origin else None
        fit = resuming.resume(folder, data, draws=draws, cores=cores, comm=communicator if mpi_mode else None)
    write_results(fit, out, origin)


def _read_again(
    communicator: Communicator, mpi_mode: str | None, record: dict[str, Any], out: Path
) -> Dataset | DistributedData:
    """Read the files of a run that `bnpts fit` began, with the options in its checkpoint's record."""
    origin = record["origin"]
    # The files keep the names that they were given. If the run has moved, they are looked for from here.
    directory = origin["directory"] if os.path.isdir(origin["directory"]) else "."
    with contextlib.chdir(directory):
        inputs = read_input(communicator, mpi_mode, origin["files"], origin["options"])
    if record["format_version"] > 1 or inputs.whole_dataset is None:
        return inputs.data
    return _as_first_read(inputs.whole_dataset, record["digest"], out)


def _as_first_read(data: Dataset, recorded_digests: list[str], out: Path) -> Dataset:
    """Return the data that a checkpoint of format 1 began with.

    The version that wrote it may have read the files otherwise. If so, the data is taken from the run's own results.
    """
    if [digest(data)] == recorded_digests:
        return data
    with contextlib.suppress(InputError):
        stored_data = load(out).data
        if [digest(stored_data)] == recorded_digests:
            warn("the files have changed, or this version reads them differently; going on with the data in fit.nc")
            return stored_data
    raise InputError(
        "the files have changed since the run began, or an earlier version of bnpts misread them; compare "
        "`bnpts inspect` with the files, and restore them or fit afresh"
    )
