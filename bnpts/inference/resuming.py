"""`resume`: goes on with a run from its checkpoint."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bnpts._checks import InputError, check_choice, check_int
from bnpts._types import Data
from bnpts.inference import schemas
from bnpts.inference.em import fit_em
from bnpts.inference.moments import fit_moments
from bnpts.inference.sampling import sample
from bnpts.inference.variational import fit_variational
from bnpts.io.checkpoints import Checkpoint
from bnpts.results import Fit

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from bnpts.runtime.mpi.communicator import Communicator

METHODS: dict[str, Callable[..., Fit]] = {
    "sample": sample,
    "fit_em": fit_em,
    "fit_variational": fit_variational,
    "fit_moments": fit_moments,
}


def found_in(folder: str | os.PathLike[str]) -> Checkpoint:
    """Open the checkpoint that is this folder, or that a command has left in it."""
    left_by_command = Path(folder, "checkpoint")
    checkpoint = Checkpoint(left_by_command if left_by_command.is_dir() else Path(folder), resumed=True)
    checkpoint.origin = checkpoint.record()["origin"]
    return checkpoint


def resume(
    folder: str | os.PathLike[str],
    data: Data | Callable[[], Iterable[Data]] | None = None,
    *,
    draws: int | None = None,
    cores: int | None = None,
    comm: "Intracomm | Communicator | None" = None,
    progress: bool | None = None,
) -> Fit:
    """Go on with a run from its checkpoint, to the result that it would have had undisturbed.

    Parameters
    ----------
    folder : path
        The run's `checkpoint`, or the folder of a command's results.
    data : array, table, Dataset, a list of sequences, or a source, optional
        The same data as before. It is needed only where the checkpoint has no copy, as for a source.
    draws : int, optional
        For a sampler, the draws of each chain in all, if that is more than was first asked for.
    cores : int, optional
        How many cores to use; by default, as was last asked for.
    comm : mpi4py communicator, optional
        The ranks to use, for a run under MPI. There must be as many as it had.
    progress : bool, optional
        Whether to show a progress bar; by default, only on a terminal.

    Returns
    -------
    Fit
        What the method that began the run returns.

    Examples
    --------
    >>> recording = np.random.default_rng(0).normal(np.repeat([0.0, 8.0, 0.0], 40))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> fit = bnpts.sample(model, recording, chains=1, warmup=20, draws=10, seed=0, checkpoint="run")
    >>> bnpts.resume("run", draws=30).settings["draws"]
    30
    """
    checkpoint = found_in(folder)
    record, inputs = checkpoint.record(), checkpoint.inputs(schemas.INPUTS)
    name = check_choice("function", record["function"], METHODS)
    arguments = dict(record["arguments"])
    if data is not None:
        inputs["data"] = data
    if inputs["data"] is None:
        raise InputError(f"{checkpoint.folder} has no copy of its data; pass it again, or use `bnpts resume`")
    if draws is not None:
        if name != "sample":
            raise InputError(f"this run is of {name}, which makes no draws; leave draws out")
        arguments["draws"] = check_int("draws, which counts those already asked for too,", draws, arguments["draws"])
        if arguments["max_draws"] is not None:
            arguments["max_draws"] = max(arguments["max_draws"], draws)
    if cores is not None:
        arguments["cores"] = cores
    return METHODS[name](**inputs, **arguments, comm=comm, checkpoint=checkpoint, progress=progress)
