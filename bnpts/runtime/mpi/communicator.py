"""The processes of an MPI job, which are called ranks. Every method is collective: all ranks call it, in one order."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from typing import Any, NoReturn, TypeVar

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats, Ints

Value = TypeVar("Value")

PATIENCE_SECONDS = 2.0  # that a failing rank waits to learn whether all have failed
FLUSH_SECONDS = 0.2  # between printing an error and aborting; the launcher drops what it has not yet passed on
POLL_SECONDS = 0.005
INPUT_ERROR_STATUS, OTHER_ERROR_STATUS = 2, 1


class Communicator:
    """A job of one process, which needs no MPI. Its methods say what each operation means for any number of ranks."""

    rank = 0  # this process's number, from 0
    size = 1  # the number of processes
    shares_result = True  # every rank is given the fit, and not only the first

    def allreduce(self, value: Value) -> Value:
        """Return the sum over the ranks of a number or an array, or of a list, tuple or dataclass of them."""
        return value

    def allreduce_max(self, numbers: list[float]) -> list[float]:
        """Return each number's maximum over the ranks."""
        return numbers

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value on the first rank, in their order. The others get an empty list."""
        return [value]

    def allgather(self, value: Value) -> list[Value]:
        """Return every rank's value on all of them, in their order."""
        return [value]

    def broadcast(self, value: Value, source: int = 0) -> Value:
        """Return the value of the rank `source` on all ranks."""
        return value

    def barrier(self) -> None:
        """Wait for all ranks, without keeping a core busy."""

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Guard a block so that an error in it leaves no rank waiting for ever."""
        yield


class MPICommunicator(Communicator):
    """The ranks of the mpi4py communicator `comm`, which by default is the whole job."""

    def __init__(self, comm: Any = None) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError, OSError) as error:
            raise InputError(
                f"MPI is not available ({str(error).splitlines()[0]}); run `pip install mpi4py`, and load your site's "
                "MPI or run `pip install mpich`"
            ) from None
        if comm is not None and not isinstance(comm, MPI.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD; got {comm!r}")
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank = self.comm.Get_rank()
        self.size = self.comm.Get_size()
        self._mpi = MPI
        self._is_guarded = False

    # Numbers, which are sent as plain buffers. These are quick enough for every sweep.

    def allreduce(self, value: Value) -> Value:
        """Return the sum over the ranks. All of the value's numbers are sent as one buffer, and come back as floats."""
        arrays = [np.asarray(leaf, dtype=float) for leaf in _flatten(value)]
        buffer = np.concatenate([array.ravel() for array in arrays])
        self.comm.Allreduce(self._mpi.IN_PLACE, buffer)
        flat_sums = np.split(buffer, np.cumsum([array.size for array in arrays])[:-1])
        # Indexing by () turns an array with no axes into a scalar, and leaves any other as it is.
        sums = (flat_sum.reshape(array.shape)[()] for flat_sum, array in zip(flat_sums, arrays, strict=True))
        total: Value = _unflatten(value, sums)
        return total

    def allreduce_max(self, numbers: list[float]) -> list[float]:
        buffer = np.array(numbers, dtype=float)
        self.comm.Allreduce(self._mpi.IN_PLACE, buffer, self._mpi.MAX)
        return list(buffer.tolist())

    def allgather_numbers(self, numbers: list[Any]) -> Floats:
        """Return every rank's numbers on all of them: ranks × numbers. Each must give equally many."""
        table = np.empty((self.size, len(numbers)))
        self.comm.Allgather(np.array(numbers, dtype=float), table)
        return table

    def shift(self, sent: Ints, step: int, n_received: int) -> Ints:
        """Send integers to the rank `step` further on, and return `n_received` of them from the rank as far back.

        Either message may be empty, and the rank at its other end then need not exist.
        """
        target = self.rank + step if len(sent) else self._mpi.PROC_NULL
        source = self.rank - step if n_received else self._mpi.PROC_NULL
        received = np.empty(n_received, np.int32)
        outgoing = np.ascontiguousarray(sent, np.int32)
        self.comm.Sendrecv(outgoing, dest=target, sendtag=0, recvbuf=received, source=source, recvtag=0)
        return received

    # Python objects, for setting up and for results.

    @property
    def _large_object_comm(self) -> Any:
        """The same ranks, through the interface of mpi4py that takes objects of any size."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def gather(self, value: Value) -> list[Value]:
        return list(self._large_object_comm.gather(value) or [])

    def allgather(self, value: Value) -> list[Value]:
        return list(self.comm.allgather(value))

    def broadcast(self, value: Value, source: int = 0) -> Value:
        received: Value = self._large_object_comm.bcast(value, source)
        return value if self.rank == source else received

    def alltoall(self, values: list[Value]) -> list[Value]:
        """Send values[k] to rank k, and return the value that each rank has sent to this one."""
        return list(self._large_object_comm.alltoall(values))

    # The job as a whole.

    def barrier(self) -> None:
        _completes_within(self.comm.Ibarrier(), float("inf"))

    def first_ranks(self, n_ranks: int) -> MPICommunicator | None:
        """Return a communicator of the first `n_ranks` ranks on those, and None on the others."""
        if n_ranks == self.size:
            return self
        is_member = self.rank < n_ranks
        comm = self.comm.Split(color=0 if is_member else self._mpi.UNDEFINED, key=self.rank)
        return MPICommunicator(comm) if is_member else None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Guard a block so that an error in it leaves no rank waiting for ever.

        An error that every rank meets is raised on all of them. Any other is printed once and ends the job, since the
        ranks that did not meet it would hang. Of nested guards, only the outermost acts.
        """
        if self._is_guarded:
            yield
            return
        error_comm = self.comm.Dup()  # its messages cannot be mistaken for those that other ranks are waiting for
        self._is_guarded = True
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            # Each rank that fails tells all higher ranks. So the lowest of them is the one that has no notice.
            notices = [error_comm.Isend(np.zeros(1), higher) for higher in range(self.rank + 1, self.size)]
            have_all_failed = _completes_within(error_comm.Ibarrier(), PATIENCE_SECONDS)
            if not have_all_failed:
                self._abort(error, is_lowest=not error_comm.Iprobe())
            for lower in range(self.rank):
                error_comm.Recv(np.zeros(1), lower)
            self._mpi.Request.Waitall(notices)
            raise
        finally:
            self._is_guarded = False
            error_comm.Free()

    def _abort(self, error: BaseException, is_lowest: bool) -> NoReturn:
        """End the whole job. The lowest of the ranks that have failed prints its error, and the others give it time."""
        if is_lowest:
            needs_traceback = not isinstance(error, InputError | OSError | MemoryError)
            text = "".join(traceback.format_exception(error)) if needs_traceback else str(error)
            print(f"Error on rank {self.rank}: {text or type(error).__name__}", file=sys.stderr, flush=True)
        time.sleep(FLUSH_SECONDS if is_lowest else 2 * PATIENCE_SECONDS)
        status = INPUT_ERROR_STATUS if isinstance(error, InputError) else OTHER_ERROR_STATUS
        self.comm.Abort(status)
        os._exit(status)  # MPICH's Abort may return before the launcher has killed this rank


def _completes_within(request: Any, seconds: float) -> bool:
    """Wait for a non-blocking MPI request, sleeping between looks, and tell whether it completed in time."""
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


def _flatten(value: Any) -> Iterator[Any]:
    """Yield the numbers and arrays within nested dataclasses, lists and tuples, in order."""
    if is_dataclass(value):
        for field in fields(value):
            yield from _flatten(getattr(value, field.name))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _flatten(item)
    else:
        yield value


def _unflatten(template: Any, leaves: Iterator[Any]) -> Any:
    """Build a value that is nested as `template` is, from `leaves` in the order that `_flatten` yields them."""
    if is_dataclass(template) and not isinstance(template, type):
        contents = {field.name: _unflatten(getattr(template, field.name), leaves) for field in fields(template)}
        return replace(template, **contents)
    if isinstance(template, list | tuple):
        return type(template)([_unflatten(item, leaves) for item in template])
    return next(leaves)
