"""Advances independent jobs side by side on one machine.

On Linux the workers are forked processes, since on short data most of a sweep holds the GIL. Elsewhere forking is
unsafe, and starting afresh would rerun the user's script, so they are threads; the kernels release the GIL.
"""

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

from bnpts.messages import Workspace
from bnpts.runtime.signals import CHECKPOINTED

FORKS = sys.platform == "linux"
Order: TypeAlias = int | str  # the steps to reach, "freeze" or "finish"
Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")


class Job(Protocol[Result_co]):
    def advance(self, until: int, workspace: Workspace) -> bool:
        """Work until at least `until` steps are done, and return whether the job has ended before that.

        The result must not depend on where the pauses fall.
        """

    def state(self) -> Any:
        """What a job needs to go on, from here or from a little before."""

    def finish(self) -> Result_co: ...


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class WorkerPool(Generic[Result]):
    _ask: Callable[[Order], list[list[Any]]]

    def _answers(self, order: Order) -> list[Any]:
        shares = self._ask(order)
        return [shares[job % len(shares)][job // len(shares)] for job in range(sum(map(len, shares)))]

    def advance(self, until: int) -> bool:
        """Returns whether every job has ended."""
        return all(self._answers(until))

    def frozen(self) -> list[bytes]:
        return self._answers("freeze")

    def finish(self) -> list[Result]:
        return self._answers("finish")


@contextmanager
def in_step(jobs: Sequence[Job[Result]], cores: int, freeze: Callable[[Any], bytes]) -> Iterator[WorkerPool[Result]]:
    from threadpoolctl import threadpool_limits

    count = max(min(cores, len(jobs)), 1)
    shares = [_Share(jobs[first::count], freeze, max(cores // count, 1)) for first in range(count)]
    # BLAS's own threads would fight the workers for the cores, and make sums depend on how many there are.
    with threadpool_limits(1, "blas"), _workers(shares) as ask:
        yield WorkerPool(ask)


class _Share:
    """One worker's jobs. Cores that no other job needs are its threads."""

    def __init__(self, jobs: Sequence[Job[Any]], freeze: Callable[[Any], bytes], threads: int) -> None:
        self.jobs, self.freeze, self.workspace = jobs, freeze, Workspace(threads)

    def obey(self, order: Order) -> list[Any]:
        if isinstance(order, int):
            return [job.advance(order, self.workspace) for job in self.jobs]
        if order == "freeze":
            return [self.freeze(job.state()) for job in self.jobs]
        self.workspace = Workspace()  # frees the messages before the results grow
        return [job.finish() for job in self.jobs]


@contextmanager
def _workers(shares: list[_Share]) -> Iterator[Callable[[Order], list[list[Any]]]]:
    """Yields a function that gives every worker an order, and returns their answers."""
    import multiprocessing
    from concurrent.futures import ThreadPoolExecutor

    if len(shares) == 1:
        yield lambda order: [shares[0].obey(order)]
    elif FORKS and not multiprocessing.current_process().daemon:
        with _forked(shares) as ask:
            yield ask
    else:
        with ThreadPoolExecutor(len(shares)) as pool:
            yield lambda order: list(pool.map(lambda share: share.obey(order), shares))


@contextmanager
def _forked(shares: list[_Share]) -> Iterator[Callable[[Order], list[list[Any]]]]:
    import multiprocessing

    context, processes = multiprocessing.get_context("fork"), []
    pipes: list[Any] = []

    def ask(order: Order) -> list[list[Any]]:
        try:
            for pipe in pipes:
                pipe.send(order)
            answers = [pipe.recv() for pipe in pipes]
        except (EOFError, ConnectionError):
            raise MemoryError("a worker was killed, most likely for lack of memory; use fewer cores") from None
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers

    try:
        for share in shares:
            near, far = context.Pipe()
            pipes.append(near)
            process = context.Process(target=_serve, args=(share, far, pipes), daemon=True)
            with warnings.catch_warnings():  # a worker takes no lock that another thread could have held
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                process.start()
            processes.append(process)
            far.close()
        yield ask
    finally:
        for process in processes:
            process.kill()
            process.join()
        for pipe in pipes:
            pipe.close()


def _serve(share: _Share, pipe: Any, inherited: list[Any]) -> None:
    for number in (signal.SIGINT, *CHECKPOINTED):  # a scheduler signals every process, and the parent decides
        signal.signal(number, signal.SIG_IGN)
    for other in inherited:
        other.close()  # so that the parent's death ends this worker too
    with suppress(EOFError, ConnectionError):
        while True:
            order = pipe.recv()
            try:
                pipe.send(share.obey(order))
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                pipe.send(error)
