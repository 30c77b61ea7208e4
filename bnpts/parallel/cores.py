"""Advances independent jobs side by side on one machine.

On Linux the workers are forked processes, since on short data most of a sweep holds the GIL. Elsewhere forking is
unsafe, and starting afresh would rerun the user's script, so they are threads; the kernels release the GIL.
"""

import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol, TypeVar

from bnpts.messages import Workspace

ROUND_SECONDS = 0.25
FORKS = sys.platform == "linux"
Result_co = TypeVar("Result_co", covariant=True)
Result = TypeVar("Result")


class Job(Protocol[Result_co]):
    def advance(self, until: int, workspace: Workspace) -> bool:
        """Work until at least `until` steps are done, and return whether the job has ended before that.

        The result must not depend on where the pauses fall.
        """

    def finish(self) -> Result_co: ...


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_in_step(
    jobs: Sequence[Job[Result]],
    steps: int,
    cores: int,
    report: Callable[[int], None],
    done: int = 0,
    deadline: float = float("inf"),
) -> tuple[list[Result], int]:
    """Advance every job from `done` steps to `steps`. Returns their results and the steps done.

    Those are fewer after Ctrl-C, or after the `deadline` on the performance counter.

    The work goes in short rounds. That keeps the jobs level, so an early end leaves them of equal length.
    """
    from threadpoolctl import threadpool_limits

    count, stride = min(cores, len(jobs)), 1
    # BLAS's own threads would fight the workers for the cores, and make sums depend on how many there are.
    with (
        threadpool_limits(1, "blas"),
        deferred_interrupt() as interrupted,
        _workers([jobs[first::count] for first in range(count)]) as ask,
    ):
        while done < steps and not (done and (interrupted.is_set() or time.perf_counter() > deadline)):
            began, done = time.perf_counter(), min(done + stride, steps)
            if all(ended for share in ask(done) for ended in share):
                done = steps
            report(done)
            stride = max(1, int(stride * min(4, ROUND_SECONDS / (time.perf_counter() - began))))
        shares = ask(None)
    return [shares[job % count][job // count] for job in range(len(jobs))], done


class _Noter(threading.Event):
    def __call__(self, *_: object) -> None:
        if self.is_set():
            raise KeyboardInterrupt
        self.set()


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event, so that it cannot land in the middle of a sweep. A second one raises.

    Nested uses share the event.
    """
    before = signal.getsignal(signal.SIGINT)
    event = before if isinstance(before, _Noter) else _Noter()
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield event
        return
    signal.signal(signal.SIGINT, event)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, before)


class _Share:
    """One worker's jobs. An order is a number of steps to reach, or None to finish."""

    def __init__(self, jobs: Sequence[Job[Any]]) -> None:
        self.jobs, self.workspace = jobs, Workspace()

    def obey(self, order: int | None) -> list[Any]:
        if order is None:
            self.workspace = Workspace()  # frees the messages before the results grow
            return [job.finish() for job in self.jobs]
        return [job.advance(order, self.workspace) for job in self.jobs]


@contextmanager
def _workers(groups: list[Sequence[Job[Any]]]) -> Iterator[Callable[[int | None], list[list[Any]]]]:
    """Yields a function that gives every worker an order, and returns their answers."""
    import multiprocessing
    from concurrent.futures import ThreadPoolExecutor

    shares = [_Share(group) for group in groups]
    if len(shares) == 1:
        yield lambda order: [shares[0].obey(order)]
    elif FORKS and not multiprocessing.current_process().daemon:
        with _forked(shares) as ask:
            yield ask
    else:
        with ThreadPoolExecutor(len(shares)) as pool:
            yield lambda order: list(pool.map(lambda share: share.obey(order), shares))


@contextmanager
def _forked(shares: list[_Share]) -> Iterator[Callable[[int | None], list[list[Any]]]]:
    import multiprocessing

    context, processes = multiprocessing.get_context("fork"), []
    pipes: list[Any] = []

    def ask(order: int | None) -> list[list[Any]]:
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
    signal.signal(signal.SIGINT, signal.SIG_IGN)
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
