"""The reducer of a problem whose rows are spread over ranks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._types import Ints
from bnpts.data import Paths
from bnpts.models.reducer import Reducer, Value
from bnpts.runtime.mpi.communicator import MPICommunicator
from bnpts.runtime.mpi.cuts import Cuts


@dataclass(frozen=True)
class MPIReducer(Reducer):
    """Combines the ranks of a communicator. It has `cuts` if some sequence lies on more than one of them."""

    ranks: MPICommunicator
    cuts: Cuts | None = None

    def allreduce(self, value: Value) -> Value:
        return self.ranks.allreduce(value)

    def allreduce_result(self, compute: Callable[[], Value]) -> Value:
        failure = None
        try:
            value = compute()
        except InputError as error:
            failure = f"on rank {self.ranks.rank}, {error}"
        if self.ranks.allreduce(failure is not None):
            raise InputError(next(filter(None, self.ranks.allgather(failure))))
        return self.ranks.allreduce(value)

    def local_rng(self, rng: Generator) -> Generator:
        return np.random.default_rng([int(rng.integers(2**63)), self.ranks.rank])

    def choose(self, options: Ints, rng: Generator) -> int | None:
        n_options = self.ranks.allgather_numbers([len(options)])[:, 0].astype(int)
        index = int(rng.integers(n_options.sum()) - n_options[: self.ranks.rank].sum())
        return int(options[index]) if 0 <= index < len(options) else None

    def connect(self, paths: Paths) -> Paths:
        return self.cuts.connect(paths) if self.cuts else paths
