"""What `bnpts fit` and `bnpts resume` share: running on one process or on MPI ranks, and reading the files there.

Throughout, `mpi_mode` is the value of --mpi, or None for a run on one process. Only the first rank speaks to the user.
"""

import os
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NamedTuple, cast

import click

from bnpts._checks import InputError
from bnpts.cli.options import print_notes
from bnpts.data import Dataset, read
from bnpts.data.pipeline import read_parts
from bnpts.data.raw.options import Options
from bnpts.runtime import noted
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator
from bnpts.runtime.mpi.distributed_data import DistributedData, assign_to_ranks
from bnpts.runtime.signals import CHECKPOINTED

REPORTED_ERRORS = (InputError, OSError, MemoryError)  # these get a line of text, and no traceback
SIGTERM_STATUS = 128 + signal.SIGTERM  # as a shell reports it
# The printed fit says what these warnings say, in other words.
REDUNDANT_WARNINGS = r"max_states is nearly|Not converged|State \d|no group of the Product"


def exit_status(error: BaseException) -> int:
    """Return 2 for bad input, and 1 for a failure of the machine."""
    return 2 if isinstance(error, InputError) else 1


@contextmanager
def reporting_errors_once(mpi_mode: str | None) -> Iterator[Communicator]:
    """Give the job's communicator. An error that all ranks meet is raised on the first, and the rest exit quietly."""
    communicator = Communicator() if mpi_mode is None else MPICommunicator()
    try:
        with communicator.failing_together():
            yield communicator
    except REPORTED_ERRORS as error:
        if communicator.rank != 0:
            raise SystemExit(exit_status(error)) from None
        raise
    except SystemExit as stop:
        if communicator.rank == 0 and stop.code == SIGTERM_STATUS:
            click.echo("Stopped by SIGTERM; `bnpts resume` goes on from here.", err=True)
        raise


@contextmanager
def checkpointed_job(mpi_mode: str | None) -> Iterator[Communicator]:
    """Give the communicator of a job in which signals wait for a checkpoint, and only the first rank gets the fit."""
    with ExitStack() as stack:
        for signal_number in CHECKPOINTED:
            stack.enter_context(noted(signal_number))
        communicator = stack.enter_context(reporting_errors_once(mpi_mode))
        communicator.shares_result = False
        yield communicator


class InputData(NamedTuple):
    """What one process has read of a command's files.

    Attributes
    ----------
    data : Dataset or DistributedData
        What to pass to the fitting method.
    whole_dataset : Dataset or None
        The same if this process has read every file, and None if the files are spread over the ranks.
    representative_rows : function
        Returns rows to choose a model from, which are the same on every rank. All ranks must call it together.
    """

    data: Dataset | DistributedData
    whole_dataset: Dataset | None
    representative_rows: Callable[[], Dataset]


def read_input(
    communicator: Communicator, mpi_mode: str | None, files: list[str], options: dict[str, Any]
) -> InputData:
    """Read every file, or only this rank's share of them if the mode spreads the rows, and print the reader's notes.

    From here on, the first rank hides the warnings that the printed fit repeats, and the other ranks hide all.
    """
    if mpi_mode in (None, "chains"):
        inputs = _read_all_files(communicator, files, options)
    else:
        inputs = _read_share_of_files(cast(MPICommunicator, communicator), files, options)
    if communicator.rank == 0:
        print_notes(inputs.data.notes)
        warnings.filterwarnings("ignore", REDUNDANT_WARNINGS)
    else:
        warnings.filterwarnings("ignore")
    return inputs


def _read_all_files(communicator: Communicator, files: list[str], options: dict[str, Any]) -> InputData:
    with nullcontext() if communicator.rank == 0 else warnings.catch_warnings(action="ignore"):
        dataset = read(files, **options)
    return InputData(dataset, whole_dataset=dataset, representative_rows=lambda: dataset)


def _read_share_of_files(communicator: MPICommunicator, files: list[str], options: dict[str, Any]) -> InputData:
    """Share the files among the ranks so that each has about as many bytes, and read those of this rank."""
    sizes = [os.path.getsize(name) if os.path.isfile(name) else 0 for name in files]
    rank_of_file = communicator.broadcast(assign_to_ranks(sizes, communicator.size))
    local_files = {index: name for index, name in enumerate(files) if rank_of_file[index] == communicator.rank}
    local_datasets = read_parts(local_files, len(files), Options(**options), communicator.allgather)
    data = DistributedData.of(communicator, local_datasets)
    return InputData(data, whole_dataset=None, representative_rows=lambda: data.summary(communicator))
