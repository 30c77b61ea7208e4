"""Advances independent jobs side by side on one machine.

On Linux the workers are forked processes, since most families hold the GIL for much of a sweep on short
data. Where forking is unsafe they are threads, since starting afresh would rerun the user's script.
"""

import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from types import FrameType
from typing import Any, Literal, TypeAlias

from bnpts.messages import Workspace
from bnpts.messages.turns import Turn
from bnpts.runtime import algorithm
from bnpts.runtime.algorithm import Algorithm, JobState
from bnpts.runtime.signals import CHECKPOINTED

FORKS = sys.platform == "linux"

Job: TypeAlias = tuple[Algorithm[Any, Any], JobState[Any, Any]]
Serializer: TypeAlias = Callable[[JobState[Any, Any]], bytes]
Order: TypeAlias = int | Literal["serialize", "finish"]  # a number is the step to advance to
AskAll: TypeAlias = Callable[[Order], list[list[Any]]]
"""Gives every worker an order, and returns each worker's answer for each of its jobs."""


def interleaved(dealt: Sequence[Sequence[Any]]) -> list[Any]:
    """Put back in order the items that were dealt out in turn, as by `items[k::n]`."""
    n_items = sum(map(len, dealt))
    return [dealt[item % len(dealt)][item // len(dealt)] for item in range(n_items)]


@dataclass(frozen=True)
class WorkerPool:
    """The driver's handle on the workers. Answers come in the order of the jobs."""

    ask_all: AskAll

    def advance(self, until: int) -> bool:
        """Advance every job to this step, and tell whether all have finished by themselves."""
        return all(interleaved(self.ask_all(until)))

    def serialize(self) -> list[bytes]:
        """Return each job's state as a checkpoint stores it."""
        return interleaved(self.ask_all("serialize"))

    def finish(self) -> list[JobState[Any, Any]]:
        """Fetch each job's state from its worker."""
        return interleaved(self.ask_all("finish"))


@contextmanager
def worker_pool(jobs: Sequence[Job], cores: int, serialize: Serializer) -> Iterator[WorkerPool]:
    """Deal the jobs out to at most `cores` workers. Cores that no job needs become threads of the local step."""
    from threadpoolctl import threadpool_limits

    n_workers = max(min(cores, len(jobs)), 1)
    threads = max(cores // n_workers, 1)
    lock = threading.Lock()
    workers = [_Worker(jobs[first::n_workers], serialize, Workspace(threads, Turn(lock))) for first in range(n_workers)]
    # BLAS's threads would fight the workers for the cores, and make sums depend on how many there are.
    with threadpool_limits(1, "blas"), _started(workers) as ask_all:
        yield WorkerPool(ask_all)


@dataclass
class _Worker:
    """Some of the jobs, with the memory that their messages share."""

    jobs: Sequence[Job]
    serialize: Serializer
    workspace: Workspace

    def obey(self, order: Order) -> list[Any]:
        if order == "serialize":
            return [self.serialize(state) for _, state in self.jobs]
        if order == "finish":
            self.workspace = Workspace()  # frees the messages before the results grow
            return [state for _, state in self.jobs]
        takes_turns = any(method.takes_turns for method, _ in self.jobs)
        with self.workspace.turn.taken() if takes_turns else nullcontext():
            return [algorithm.advance(method, state, order, self.workspace) for method, state in self.jobs]


def _may_fork() -> bool:
    """Tell whether forking is safe. A child would wait for ever for a lock that another thread held, such as numba's.

    A notebook's own threads are daemons that take no lock which a worker needs, so those alone are no hindrance.
    """
    import multiprocessing

    if not FORKS or multiprocessing.current_process().daemon:
        return False
    frames = sys._current_frames()
    others = [thread for thread in threading.enumerate() if thread is not threading.current_thread()]
    return all(thread.daemon and not _is_in_this_package(frames.get(thread.ident or 0)) for thread in others)


def _is_in_this_package(frame: FrameType | None) -> bool:
    """Tell whether a thread that is running this frame was led to it by any of this package's code."""
    callers = traceback.walk_stack(frame) if frame else ()
    return any(caller.f_globals.get("__name__", "").startswith("bnpts.") for caller, _ in callers)


@contextmanager
def _started(workers: list[_Worker]) -> Iterator[AskAll]:
    """Run a single worker in this thread, and several as processes where that is safe, or else as threads."""
    from concurrent.futures import ThreadPoolExecutor

    if len(workers) == 1:
        yield lambda order: [workers[0].obey(order)]
    elif _may_fork():
        with _forked(workers) as ask_all:
            yield ask_all
    else:
        with ThreadPoolExecutor(len(workers)) as threads:
            yield lambda order: list(threads.map(lambda worker: worker.obey(order), workers))


@contextmanager
def _forked(workers: list[_Worker]) -> Iterator[AskAll]:
    """Fork a process for each worker, and kill them all on the way out."""
    import multiprocessing

    context = multiprocessing.get_context("fork")
    processes = []
    pipes: list[Any] = []

    def ask_all(order: Order) -> list[list[Any]]:
        try:
            for pipe in pipes:
                pipe.send(order)
            answers = [pipe.recv() for pipe in pipes]
        except (EOFError, ConnectionError):
            raise MemoryError("a worker was killed, most likely for lack of memory; use fewer cores") from None
        errors = [answer for answer in answers if isinstance(answer, Exception)]
        if errors:
            raise errors[0]
        return answers

    try:
        for worker in workers:
            parent_end, child_end = context.Pipe()
            pipes.append(parent_end)
            process = context.Process(target=_serve, args=(worker, child_end, pipes), daemon=True)
            with warnings.catch_warnings():  # a worker takes no lock that another thread could have held
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                process.start()
            processes.append(process)
            child_end.close()
        yield ask_all
    finally:
        for process in processes:
            process.kill()
            process.join()
        for pipe in pipes:
            pipe.close()


def _serve(worker: _Worker, pipe: Any, parent_ends: list[Any]) -> None:
    """Answer the parent's orders, in a forked process, until its pipe closes."""
    for signal_number in (signal.SIGINT, *CHECKPOINTED):  # a scheduler signals every process, and the parent decides
        signal.signal(signal_number, signal.SIG_IGN)
    for parent_end in parent_ends:
        parent_end.close()  # so that the parent's death ends this worker too
    with suppress(EOFError, ConnectionError):
        while True:
            order = pipe.recv()
            try:
                pipe.send(worker.obey(order))
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                pipe.send(error)
