"""What every method does around its algorithm: take in the data, open the checkpoint, and share the result."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_choice, check_number, warn
from bnpts.data import Dataset, dataset_to_fit
from bnpts.data.source import Source
from bnpts.inference import schemas
from bnpts.inference.settings import Settings
from bnpts.io.checkpoints import Checkpoint
from bnpts.messages.workspace import available_cores
from bnpts.models import Model, Problem
from bnpts.results import Fit
from bnpts.runtime.driver import MPI_MODES, Driver, Terminated
from bnpts.runtime.memory import explaining_exhaustion
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator
from bnpts.runtime.mpi.distributed_data import DistributedData, digest
from bnpts.runtime.mpi.shard import MPIShard, can_cut, plan_shards
from bnpts.runtime.shard import Shard

MethodSettings = TypeVar("MethodSettings", bound=Settings)


class IdleRank(Exception):
    """This rank was given no rows."""


@dataclass(frozen=True)
class Inputs:
    """The arguments of a method that are not settings."""

    model: Any
    data: Any  # as the user gave it; after `taken_in`, a Dataset unless it is distributed or a source
    labels: Any = None
    changepoints: Any = None
    init: Any = None

    @property
    def distributed(self) -> DistributedData | None:
        """The data, if each rank has read only some of it."""
        return self.data if isinstance(self.data, DistributedData) else None

    @property
    def dataset(self) -> Dataset | None:
        """The data, if all of it is in memory here."""
        return self.data if isinstance(self.data, Dataset) else None

    @property
    def source(self) -> Source | None:
        """The data, if it can be read a little at a time."""
        return None if self.distributed else Source.of(self.data)

    def taken_in(self, may_stream: bool) -> Inputs:
        """Arrange the data into a Dataset, unless it is to stay where it is."""
        if self.distributed or (may_stream and self.source):
            return self
        return replace(self, data=dataset_to_fit(self.data, self.model.named_columns))

    def with_source_sampled(self, source: Source, whole_sequences: bool, driver: Driver, rng: Generator) -> Inputs:
        """Put a subsample in the place of data that is not in memory, to scale the priors and to start from."""
        if driver.mpi_mode:
            raise InputError("MPI needs the data in memory, where each rank takes its share; pass a list of sequences")
        return replace(self, data=source.sample(whole_sequences, rng))

    def stored(self, with_data: bool) -> dict[str, Any]:
        """Return the arguments by name, in the types that a checkpoint can hold."""
        data = replace(self.dataset, underived=None) if with_data and self.dataset else None
        optional = {
            "labels": _as_arrays(self.labels),
            "changepoints": _as_arrays(self.changepoints),
            "init": self.init.process() if isinstance(self.init, Fit) else self.init,
        }
        given = {name: value for name, value in optional.items() if value is not None}
        return {"model": self.model, "data": data, **given}


def _as_arrays(value: Any) -> Any:
    """Turn labels or change points into arrays, keeping any list of sequences or dict of sources around them."""
    if isinstance(value, Mapping):
        return {source: _as_arrays(of_source) for source, of_source in value.items()}
    if isinstance(value, list | tuple) and any(item is None or np.ndim(item) for item in value):
        return [_as_arrays(of_sequence) for of_sequence in value]
    return None if value is None or np.asarray(value).dtype == object else np.asarray(value)


def make_driver(
    settings: Settings, progress: bool | None, comm: Any, checkpoint: Any, checkpoint_every: float | None
) -> Driver:
    """Check the arguments that say how a method is run, and return its driver."""
    if comm is not None and settings.mpi is None:
        raise InputError("comm needs a mode as well; add mpi='exact', or one of 'chains' and 'hogwild'")
    world = Communicator()
    if settings.mpi is not None:
        check_choice("mpi mode", settings.mpi, MPI_MODES)
        world = comm if isinstance(comm, MPICommunicator) else MPICommunicator(comm)
    if isinstance(checkpoint, str | os.PathLike):
        checkpoint = Checkpoint(Path(checkpoint))
    if checkpoint is not None and not isinstance(checkpoint, Checkpoint):
        raise InputError(f"checkpoint must be the name of a folder; got {checkpoint!r}")
    if checkpoint and checkpoint_every is not None:
        checkpoint.seconds = check_number("checkpoint_every", checkpoint_every, least=0)
    elif checkpoint_every is not None:
        warn("checkpoint_every is given, but nothing is saved; add a folder as checkpoint")
    return Driver(
        cores=1 if settings.mpi else settings.cores or available_cores(),
        show_progress=progress if world.rank == 0 else False,
        mpi_mode=settings.mpi,
        checkpoint=checkpoint,
        world=world,
        group=world,
    )


def run_method(
    method: Callable[[Inputs, MethodSettings, Driver], Fit | None],
    inputs: Inputs,
    settings: MethodSettings,
    driver: Driver,
    may_stream: bool = False,
) -> Fit:
    """Call a method that gives its Fit on the first rank, with signals, failures and the checkpoint taken care of."""
    world = driver.world
    settings = replace(settings, seed=world.broadcast(settings.seed))  # a fresh seed is the first rank's
    with world.failing_together(), driver.noting_signals(), ExitStack() as stack:
        inputs = inputs.taken_in(may_stream)
        digests = _digests(inputs, world) if driver.checkpoint or driver.mpi_mode else None
        if driver.checkpoint and world.rank == 0:
            stack.enter_context(driver.checkpoint.locked())
            _begin_checkpoint(driver.checkpoint, inputs, settings, digests, world.size)
        world.barrier()
        fit: Any = None
        with suppress(IdleRank, Terminated), explaining_exhaustion():
            fit = method(inputs, settings, driver)
        world.barrier()
        if not world.broadcast(fit is not None):
            raise SystemExit(128 + signal.SIGTERM)
        result: Fit = world.broadcast(fit) if world.shares_result else fit
        return result


def _digests(inputs: Inputs, world: Communicator) -> list[str | None]:
    """Return a digest of the data, or one for each rank that has read some. Ranks that all have it must agree."""
    local_data = inputs.distributed.local if inputs.distributed else inputs.dataset
    by_rank = world.allgather(digest(local_data) if local_data else None)
    if inputs.distributed:
        return [of_rank for of_rank in by_rank if of_rank]
    if len(set(by_rank)) > 1:
        raise InputError("the ranks were given different data; pass the same on each, and each will take its share")
    return by_rank[:1]


def _begin_checkpoint(
    checkpoint: Checkpoint, inputs: Inputs, settings: Settings, digests: list[str | None] | None, n_ranks: int
) -> None:
    """Store what would repeat the call. A command's checkpoint names its files in place of a copy of the data."""
    arguments = settings.arguments() | {"checkpoint_every": checkpoint.seconds}
    record = {"function": settings.function, "arguments": arguments, "digest": digests, "ranks": n_ranks}
    checkpoint.begin(record, inputs.stored(with_data=not checkpoint.origin), schemas.INPUTS)


def load_shard(model: Model, inputs: Inputs, driver: Driver, may_cut: bool = False) -> Shard:
    """Put the model to the data, and return this process's rows. Those are all, unless the MPI mode spreads them."""
    if driver.mpi_mode in (None, "chains"):
        return Shard(Problem.from_data(model, inputs.data, inputs.labels, inputs.changepoints))
    world, distributed = _mpi_world(driver), inputs.distributed
    whole = Problem.from_data(model, data_for_priors(inputs, driver), inputs.labels, inputs.changepoints)
    plan = plan_shards(distributed.lengths if distributed else whole.lengths, world.size, may_cut and can_cut(whole))
    ranks_with_rows = world.first_ranks(len(plan))
    if ranks_with_rows is None:
        raise IdleRank
    driver.group = ranks_with_rows
    return MPIShard.of(whole, distributed, ranks_with_rows, plan)


def data_for_priors(inputs: Inputs, driver: Driver) -> Any:
    """Return the data; or where no rank has all of it, the rows from which a serial run would set its priors."""
    return inputs.distributed.summary(_mpi_world(driver)) if inputs.distributed else inputs.data


def _mpi_world(driver: Driver) -> MPICommunicator:
    return cast(MPICommunicator, driver.world)


def reported_settings(inputs: Inputs, settings: Settings, driver: Driver, **outcome: Any) -> dict[str, Any]:
    """Return a fit's `settings`: those of the call, how it was run, and any `outcome`, such as an interruption."""
    reported = settings.reported() | {"cores": settings.cores or available_cores()}
    if inputs.init is not None:
        reported["init"] = "an earlier result"
    if driver.mpi_mode:
        reported["ranks"] = driver.world.size
    return reported | outcome
