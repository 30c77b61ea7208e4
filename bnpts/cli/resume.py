"""`bnpts resume`."""

import contextlib
import os
from pathlib import Path

import click

from bnpts.cli.running import job, read_share, write_results
from bnpts.inference import resuming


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
        fit = resuming.resume(folder, data, draws=draws, cores=cores, comm=ranks if mode else None)
    write_results(fit, out, origin)
