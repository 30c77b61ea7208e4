"""How a method's jobs are run: on cores or on ranks, with a progress bar, checkpoints and signals."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

import numpy as np

from bnpts._checks import InputError, check_choice, check_number
from bnpts.data import Dataset, dataset_to_fit
from bnpts.data.source import Source
from bnpts.io.checkpoints import Checkpoint
from bnpts.io.checkpoints.serialize import serialize
from bnpts.models import Model, Problem
from bnpts.results import Fit
from bnpts.runtime import Job, in_step, noted
from bnpts.runtime.memory import explaining_exhaustion
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator
from bnpts.runtime.mpi.distributed_data import DistributedData, digest
from bnpts.runtime.mpi.shard import Shard, can_cut, plan
from bnpts.runtime.progress import progress_bar
from bnpts.runtime.signals import CHECKPOINTED

Item = TypeVar("Item")
MODES = ("chains", "exact", "hogwild")
ROUND_SECONDS = 0.25
STREAMING = ("fit_variational", "fit_moments")


class Idle(Exception):
    """This rank has no rows."""


@dataclass
class Run:
    cores: int
    progress: bool | None
    mode: str | None = None
    everyone: Communicator = field(default_factory=Communicator)
    checkpoint: Checkpoint | None = None
    group: Communicator = field(default_factory=Communicator)  # the ranks that have work
    done: int = 0  # the steps that the jobs have made
    steps: int = 0  # that they were making when they were saved
    _signals: dict[int, Event] = field(default_factory=dict)

    @classmethod
    def of(
        cls, settings: dict[str, Any], progress: bool | None, mpi: Any, comm: Any, checkpoint: Any, seconds: Any
    ) -> Run:
        """A fresh seed in the settings becomes the first rank's."""
        if comm is not None and mpi is None:
            raise InputError(
                f"comm needs a mode as well; add mpi={MODES[1]!r}, or one of {MODES[0]!r} and {MODES[2]!r}"
            )
        mode = None if mpi is None else check_choice("mpi mode", mpi, MODES)
        ranks = Communicator() if mode is None else comm if isinstance(comm, MPICommunicator) else MPICommunicator(comm)
        if isinstance(checkpoint, str | os.PathLike):
            checkpoint = Checkpoint(Path(checkpoint))
        if checkpoint is not None and not isinstance(checkpoint, Checkpoint):
            raise InputError(f"checkpoint must be the name of a folder; got {checkpoint!r}")
        if seconds is not None and checkpoint:
            checkpoint.seconds = check_number("checkpoint_every", seconds, least=0)
        settings |= {"seed": ranks.broadcast(settings["seed"])} | ({"mpi": mode, "ranks": ranks.size} if mode else {})
        return cls(
            1 if mode else settings.get("cores", 1),
            progress if ranks.rank == 0 else False,
            mode,
            ranks,
            checkpoint,
            ranks,
        )

    def perform(
        self, function: str, arguments: dict[str, Any], work: Callable[[Any], Fit | None], **inputs: Any
    ) -> Fit:
        """Calls `work` with the data, for the fit on the first rank. `arguments` and `inputs` would repeat the call."""
        everyone, data = self.everyone, inputs["data"]
        with everyone.failing_together(), ExitStack() as stack:
            for own in (signal.SIGINT, *(CHECKPOINTED if self.checkpoint else ())):
                self._signals[own] = stack.enter_context(noted(own))
            if not isinstance(data, DistributedData) and (function not in STREAMING or Source.of(data) is None):
                data = dataset_to_fit(data, inputs["model"].named_columns)
            digests = self._digests(data) if self.checkpoint or self.mode else None
            if self.checkpoint and everyone.rank == 0:
                stack.enter_context(self.checkpoint.locked())
                arguments = {name: value for name, value in arguments.items() if name not in ("init", "ranks")}
                arguments["checkpoint_every"] = self.checkpoint.seconds
                record = {"function": function, "arguments": arguments, "digest": digests, "ranks": everyone.size}
                is_kept = isinstance(data, Dataset) and not self.checkpoint.origin
                self.checkpoint.begin(
                    record,
                    _plain(inputs | {"data": replace(data, underived=None) if is_kept else None}),
                    self.schemas.INPUTS,
                )
            everyone.barrier()
            fit: Any = None
            with suppress(Idle, Terminated), explaining_exhaustion():
                fit = work(data)
            everyone.barrier()
            if not everyone.broadcast(fit is not None):
                raise SystemExit(128 + signal.SIGTERM)
            result: Fit = everyone.broadcast(fit) if everyone.shares_result else fit
            return result

    def _digests(self, data: Any) -> list[str | None]:
        own = data.local if isinstance(data, DistributedData) else data if isinstance(data, Dataset) else None
        digests = self.everyone.allgather(digest(own) if own else None)
        if not isinstance(data, DistributedData) and len(set(digests)) > 1:
            raise InputError("the ranks were given different data; pass the same on each, and each will take its share")
        return [own for own in digests if own] if isinstance(data, DistributedData) else digests[:1]

    @property
    def schemas(self) -> Any:
        from bnpts.inference import schemas

        return schemas

    def in_memory(self, data: Any, source: Source | None, whole: bool, rng: np.random.Generator) -> Any:
        """The data; or if it is a source, a sample that stands for it, of `whole` sequences or of stretches."""
        if source and self.mode:
            raise InputError("MPI needs the data in memory, where each rank takes its share; pass a list of sequences")
        return source.sample(whole, rng) if source else data

    def pose(self, model: Model, data: Any, labels: Any, changepoints: Any, cutting: bool = False) -> Problem:
        """With its sequences spread over the ranks, if the mode says so."""
        if self.mode in (None, "chains"):
            return Problem.from_data(model, data, labels, changepoints)
        assert isinstance(self.everyone, MPICommunicator)
        share = data if isinstance(data, DistributedData) else None
        base = Problem.from_data(model, share.summary(self.everyone) if share else data, labels, changepoints)
        planned = plan(share.lengths if share else base.lengths, self.everyone.size, cutting and can_cut(base))
        if (ranks := self.everyone.first(len(planned))) is None:
            raise Idle
        self.group = ranks
        return Shard.of(base, share, ranks, planned)

    def own(self, items: Sequence[Item]) -> list[Item]:
        """Of chains or restarts."""
        return list(items[self.group.rank :: self.group.size] if self.mode == "chains" else items)

    def gathered(self, items: list[Item]) -> list[Item]:
        """The reverse, on the first rank."""
        if self.mode != "chains":
            return items
        parts = self.group.gather(items)
        return [parts[k % len(parts)][k // len(parts)] for k in range(sum(map(len, parts)))]

    def restored(self, context: Mapping[str, Any]) -> list[Any] | None:
        """This rank's jobs' states, if there is a checkpoint to go on from."""
        if not (found := self.checkpoint and self.checkpoint.load(self.group, self.schemas.STATES, context)):
            return None
        self.done, self.steps = max(found[0]["done"] - 1, 0), found[0]["steps"]  # a state may be a step behind
        return found[1]

    def advance(
        self,
        jobs: Sequence[Job[Item]],
        steps: int,
        describe: Callable[[int], str],
        context: Mapping[str, Any] | None = None,
        deadline: float = float("inf"),
        shown: int | None = 0,
    ) -> tuple[list[Item], int]:
        """Returns the jobs' results and the steps made, which are fewer after Ctrl-C or the `deadline`.

        The work goes in short rounds, which keeps the jobs level. Jobs with no `context` only prepare others, and are
        not saved. `shown` is the progress bar's total, if not `steps`.
        """
        done, stride = self.done if context else 0, 1
        # What came before may have been cut short, and then nothing that follows from it can be resumed.
        is_saved = context is not None and self.checkpoint is not None and not any(self._events()[:2])
        with (
            progress_bar(self.progress, steps if shown == 0 else shown, describe) as report,
            in_step(jobs, self.cores, partial(serialize, schema=self.schemas.STATES, context=context or {})) as crew,
        ):
            while True:
                began, done = time.perf_counter(), min(done + stride, steps)
                is_going, now = not crew.advance(done), time.perf_counter()
                own = [now - began, is_going, now > deadline, is_saved and self.checkpoint and self.checkpoint.is_due]
                taken, going, late, due = self.group.allreduce_max([float(x or 0) for x in own])
                interrupted, terminated, asked = self._events()
                report(done := done if going else steps)
                stride = max(1, int(stride * min(4, ROUND_SECONDS / taken)))
                is_over = done == steps or bool(interrupted or terminated or late)
                if is_saved and self.checkpoint and (is_over or due or asked):
                    self._signals[CHECKPOINTED[-1]].clear()
                    self.checkpoint.save(self.group, {"done": done, "steps": steps}, crew.frozen())
                if terminated:
                    raise Terminated
                if is_over:
                    self.done = done if context else self.done
                    return crew.finish(), done

    def _events(self) -> list[float]:
        """Whether any rank has had Ctrl-C, SIGTERM and SIGUSR1."""
        return self.group.allreduce_max(
            [own in self._signals and self._signals[own].is_set() for own in (signal.SIGINT, *CHECKPOINTED)]
        )


class Terminated(Exception):
    """SIGTERM came, and the state is saved."""


def _plain(inputs: dict[str, Any]) -> dict[str, Any]:
    """In the types that can be stored."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(own) for key, own in value.items()}
        if isinstance(value, list | tuple) and any(own is None or np.ndim(own) for own in value):
            return [*map(plain, value)]
        return None if value is None or np.asarray(value).dtype == object else np.asarray(value)

    stored = {name: value.process() if isinstance(value, Fit) else value for name, value in inputs.items()}
    return {name: plain(value) if name in ("labels", "changepoints") else value for name, value in stored.items()}
