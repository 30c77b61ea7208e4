"""The processes of an MPI job. Every method is collective: all ranks call it, in the same order."""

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
PATIENCE = 2.0  # seconds that a failing rank waits to learn whether all have failed


class Communicator:
    """A job of one process, which needs no MPI."""

    rank, size = 0, 1
    shares_result = True  # every rank is given the fit, and not only the first

    def allreduce(self, value: Value) -> Value:
        return value

    def allreduce_max(self, numbers: list[float]) -> list[float]:
        return numbers

    def gather(self, value: Value) -> list[Value]:
        """On the first rank; the others get an empty list."""
        return [value]

    def allgather(self, value: Value) -> list[Value]:
        return [value]

    def broadcast(self, value: Value, source: int = 0) -> Value:
        return value

    def barrier(self) -> None:
        """For all ranks, without keeping a core busy."""

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        yield


class MPICommunicator(Communicator):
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
        self._mpi, self.comm = MPI, MPI.COMM_WORLD if comm is None else comm
        self.rank, self.size, self._guarded = self.comm.Get_rank(), self.comm.Get_size(), False

    def allreduce(self, value: Value) -> Value:
        """The sum of numbers and arrays, or of lists and dataclasses of them, sent as one buffer."""
        leaves = [np.asarray(leaf, dtype=float) for leaf in _leaves(value)]
        buffer = np.concatenate([leaf.ravel() for leaf in leaves])
        self.comm.Allreduce(self._mpi.IN_PLACE, buffer)
        parts = np.split(buffer, np.cumsum([leaf.size for leaf in leaves])[:-1])
        rebuilt: Value = _rebuilt(
            value, (part.reshape(leaf.shape)[()] for part, leaf in zip(parts, leaves, strict=True))
        )
        return rebuilt

    def allreduce_max(self, numbers: list[float]) -> list[float]:
        self.comm.Allreduce(self._mpi.IN_PLACE, buffer := np.array(numbers, dtype=float), self._mpi.MAX)
        return list(buffer.tolist())

    def allgather_numbers(self, numbers: list[Any]) -> Floats:
        """Ranks × numbers."""
        self.comm.Allgather(np.array(numbers, dtype=float), table := np.empty((self.size, len(numbers))))
        return table

    def shift(self, sent: Ints, step: int, count: int) -> Ints:
        """Sends to the rank `step` further on, and receives `count` numbers from as far back. Either may be empty."""
        received, nobody = np.empty(count, np.int32), self._mpi.PROC_NULL
        target = self.rank + step if len(sent) else nobody
        source = self.rank - step if count else nobody
        self.comm.Sendrecv(np.ascontiguousarray(sent, np.int32), target, 0, received, source, 0)
        return received

    @property
    def _objects(self) -> Any:
        """For setting up and for results, which may be of any size."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def gather(self, value: Value) -> list[Value]:
        return list(self._objects.gather(value) or [])

    def allgather(self, value: Value) -> list[Value]:
        return list(self.comm.allgather(value))

    def broadcast(self, value: Value, source: int = 0) -> Value:
        received: Value = self._objects.bcast(value, source)
        return value if self.rank == source else received

    def alltoall(self, values: list[Value]) -> list[Value]:
        """One for each rank in, one from each out."""
        return list(self._objects.alltoall(values))

    def barrier(self) -> None:
        _finishes(self.comm.Ibarrier(), float("inf"))

    def first(self, count: int) -> MPICommunicator | None:
        """The first `count` ranks; None on the others."""
        if count == self.size:
            return self
        comm = self.comm.Split(0 if self.rank < count else self._mpi.UNDEFINED, self.rank)
        return MPICommunicator(comm) if self.rank < count else None

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """An error that every rank meets is raised on all. Any other ends the job, or some rank would hang."""
        if self._guarded:
            yield
            return
        line, self._guarded = self.comm.Dup(), True
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            notices = [line.Isend(np.zeros(1), other) for other in range(self.rank + 1, self.size)]
            if _finishes(line.Ibarrier(), PATIENCE):
                for other in range(self.rank):
                    line.Recv(np.zeros(1), other)
                self._mpi.Request.Waitall(notices)
                raise
            self._abort(error, speaks=not line.Iprobe())
        finally:
            self._guarded = False
            line.Free()

    def _abort(self, error: BaseException, speaks: bool) -> NoReturn:
        """Of several ranks that have failed, the lowest speaks."""
        if speaks:
            is_plain = isinstance(error, InputError | OSError | MemoryError)
            text = str(error) if is_plain else "".join(traceback.format_exception(error))
            print(f"Error on rank {self.rank}: {text or type(error).__name__}", file=sys.stderr, flush=True)
        time.sleep(0.2 if speaks else 2 * PATIENCE)  # the launcher drops what it has not yet passed on
        self.comm.Abort(status := 2 if isinstance(error, InputError) else 1)
        os._exit(status)  # MPICH's Abort may return before the launcher has killed this rank


def _finishes(request: Any, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True


def _leaves(value: Any) -> Iterator[Any]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def _rebuilt(like: Any, leaves: Iterator[Any]) -> Any:
    if is_dataclass(like) and not isinstance(like, type):
        return replace(like, **{field.name: _rebuilt(getattr(like, field.name), leaves) for field in fields(like)})
    return type(like)([_rebuilt(item, leaves) for item in like]) if isinstance(like, list | tuple) else next(leaves)
