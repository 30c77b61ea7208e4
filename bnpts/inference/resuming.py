"""`resume`."""

import os
from pathlib import Path
from typing import Any

from bnpts._checks import InputError, check_choice, check_int
from bnpts.inference import schemas
from bnpts.inference.em import fit_em
from bnpts.inference.optimize.moments import fit_moments
from bnpts.inference.sampling import sample
from bnpts.inference.variational import fit_variational
from bnpts.io.checkpoints import Checkpoint
from bnpts.results import Fit

FUNCTIONS: dict[str, Any] = {function.__name__: function for function in (sample, fit_em, fit_variational, fit_moments)}


def found_in(folder: str | os.PathLike[str]) -> Checkpoint:
    """In that folder, or where a command leaves one in it."""
    inner = Path(folder, "checkpoint")
    checkpoint = Checkpoint(inner if inner.is_dir() else Path(folder), resumed=True)
    checkpoint.origin = checkpoint.record()["origin"]
    return checkpoint


def resume(
    folder: str | os.PathLike[str],
    data: Any = None,
    *,
    draws: int | None = None,
    cores: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Go on with the run whose `checkpoint` is in this folder, to the result that it would have had undisturbed.

    `draws` raises a sampler's draws to that many in all. `data` is needed only where the checkpoint has no copy of it,
    and must be the same as before. A run under MPI needs as many ranks as it had.
    """
    checkpoint = found_in(folder)
    record, inputs = checkpoint.record(), checkpoint.inputs(schemas.INPUTS)
    function = FUNCTIONS[check_choice("function", record["function"], FUNCTIONS)]
    arguments = dict(record["arguments"])
    if data is not None:
        inputs["data"] = data
    if inputs["data"] is None:
        raise InputError(f"{checkpoint.folder} has no copy of its data; pass it again, or use `bnpts resume`")
    if draws is not None:
        if function is not sample:
            raise InputError(f"this run is of {record['function']}, which makes no draws; leave draws out")
        arguments["draws"] = check_int("draws, which counts those already asked for too,", draws, arguments["draws"])
        arguments["max_draws"] = arguments["max_draws"] and max(arguments["max_draws"], draws)
    if cores is not None and "cores" in arguments:
        arguments["cores"] = cores
    fit: Fit = function(**inputs, **arguments, comm=comm, checkpoint=checkpoint, progress=progress)
    return fit
