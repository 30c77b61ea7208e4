"""The one driver. It alone knows of progress bars, signals, checkpoints, workers and ranks."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from math import inf
from threading import Event
from typing import Any, NamedTuple, TypeVar

from bnpts.io.checkpoints import Checkpoint, Schema
from bnpts.io.checkpoints.serialize import serialize
from bnpts.runtime.algorithm import Algorithm, JobState, Kept, State
from bnpts.runtime.mpi.communicator import Communicator
from bnpts.runtime.progress import progress_bar
from bnpts.runtime.signals import CHECKPOINTED, noted
from bnpts.runtime.workers import interleaved, worker_pool

Item = TypeVar("Item")

MPI_MODES = ("chains", "exact", "hogwild")
ROUND_SECONDS = 0.25  # that the jobs run between two looks at the signals and the clock
MOST_GROWTH = 4  # of a round's steps over the last round's


class Terminated(Exception):
    """SIGTERM came, and the state is saved."""


@dataclass(frozen=True)
class Storage:
    """How an algorithm's states go into a checkpoint."""

    schema: Schema
    context: Mapping[str, Any] = field(default_factory=dict)  # large objects that the states only refer to, by name


@dataclass(frozen=True)
class ProgressLabel:
    """What the progress bar shows: a word for the stage at each step, and the steps in all, if those are known."""

    stage: Callable[[int], str]
    total: int | None


class Signals(NamedTuple):
    """Which signals any rank has had."""

    interrupted: bool  # Ctrl-C
    terminated: bool  # SIGTERM
    checkpoint_requested: bool  # SIGUSR1


@dataclass
class Driver:
    """Runs the jobs of one call of a method. Under MPI, every rank has a driver, and they act together."""

    cores: int = 1
    show_progress: bool | None = False
    mpi_mode: str | None = None
    checkpoint: Checkpoint | None = None
    world: Communicator = field(default_factory=Communicator)  # all ranks that made the call
    group: Communicator = field(default_factory=Communicator)  # those of them that have work
    steps_done: int = 0  # by the jobs that are checkpointed
    steps_planned: int = 0  # by the run that wrote the checkpoint that was restored
    _signal_flags: dict[int, Event] = field(default_factory=dict)

    @contextmanager
    def noting_signals(self) -> Iterator[None]:
        """Hold back Ctrl-C, and with a checkpoint also SIGTERM and SIGUSR1, until the end of a round."""
        with ExitStack() as stack:
            for signal_number in (signal.SIGINT, *(CHECKPOINTED if self.checkpoint else ())):
                self._signal_flags[signal_number] = stack.enter_context(noted(signal_number))
            yield

    def scatter(self, items: Sequence[Item]) -> list[Item]:
        """Return the chains or restarts that this rank runs. That is all of them, unless the MPI mode is "chains"."""
        return list(items[self.group.rank :: self.group.size] if self.mpi_mode == "chains" else items)

    def gather(self, items: list[Item]) -> list[Item]:
        """Undo `scatter`. The first rank gets all ranks' items in their first order, and the others get none."""
        return interleaved(self.group.gather(items)) if self.mpi_mode == "chains" else items

    def restore(self, storage: Storage) -> list[JobState[Any, Any]] | None:
        """Return this rank's jobs as the checkpoint has them, or None if there is none to go on from."""
        saved = self.checkpoint.load(self.group, storage.schema, storage.context) if self.checkpoint else None
        if saved is None:
            return None
        self.steps_done = max(saved.steps_done - 1, 0)  # a state of format 1 may be a step behind
        self.steps_planned = saved.steps_planned
        return saved.jobs

    def run(
        self,
        algorithms: Sequence[Algorithm[State, Kept]],
        jobs: Sequence[JobState[State, Kept]],
        steps: int,
        label: ProgressLabel,
        storage: Storage | None = None,
        deadline: float = inf,
    ) -> tuple[list[JobState[State, Kept]], int]:
        """Advance each job by its algorithm, and return the jobs with the number of steps that all have made.

        That is `steps`, even if they finish by themselves, but fewer after Ctrl-C or the `deadline`. The work goes in
        short rounds, which keeps the jobs level. Jobs with no `storage` only prepare others, and are not saved.
        """
        steps_done = self.steps_done if storage else 0
        steps_in_round = 1
        # If a signal cut the preparation short, then nothing that follows from it can be resumed.
        earlier = self._signals()
        checkpoint = self.checkpoint if storage and not (earlier.interrupted or earlier.terminated) else None

        def serialize_job(job: JobState[State, Kept]) -> bytes:
            assert storage
            return serialize(job, storage.schema, storage.context)

        with (
            progress_bar(self.show_progress, label.total, label.stage) as show,
            worker_pool(list(zip(algorithms, jobs, strict=True)), self.cores, serialize_job) as workers,
        ):
            while True:
                round_began = time.perf_counter()
                steps_done = min(steps_done + steps_in_round, steps)
                has_finished = workers.advance(steps_done)
                now = time.perf_counter()

                is_due = checkpoint is not None and checkpoint.is_due
                seconds, is_any_going, is_late, is_any_due = self.group.allreduce_max(
                    [now - round_began, float(not has_finished), float(now > deadline), float(is_due)]
                )
                signals = self._signals()
                if not is_any_going:
                    steps_done = steps
                show(steps_done)
                steps_in_round = max(1, int(steps_in_round * min(MOST_GROWTH, ROUND_SECONDS / seconds)))

                is_over = steps_done == steps or signals.interrupted or signals.terminated or bool(is_late)
                if checkpoint and (is_over or is_any_due or signals.checkpoint_requested):
                    self._signal_flags[signal.SIGUSR1].clear()
                    checkpoint.save(self.group, steps_done, steps, workers.serialize())
                if signals.terminated:
                    raise Terminated
                if is_over:
                    if storage:
                        self.steps_done = steps_done
                    return workers.finish(), steps_done

    def _signals(self) -> Signals:
        flags = (self._signal_flags.get(signal_number) for signal_number in (signal.SIGINT, *CHECKPOINTED))
        here = [float(flag is not None and flag.is_set()) for flag in flags]
        return Signals(*map(bool, self.group.allreduce_max(here)))
