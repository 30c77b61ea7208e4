"""Where Gaussian Hogwild's blocks are swept: on the calling thread, on a pool of threads, or on MPI ranks.

Each block draws its noise from a generator of its own, so the draws do not depend on how the blocks are shared out.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints
from bnpts.hogwild.system import System
from bnpts.runtime.mpi.communicator import MPICommunicator

NOISE_BATCH = 1 << 18  # about how many normal draws a lone worker holds at a time


@dataclass(frozen=True)
class Worker:
    """The local sweeps of a range of neighbouring blocks. The range is empty if there are more ranks than blocks."""

    system: System
    blocks: range

    @property
    def variables(self) -> slice:
        """The variables of this worker's blocks."""
        return slice(int(self.system.bounds[self.blocks.start]), int(self.system.bounds[self.blocks.stop]))

    @property
    def n_variables(self) -> int:
        return int(self.variables.stop - self.variables.start)

    @property
    def updates_per_iteration(self) -> int:
        """How many times each variable is drawn between two synchronisations."""
        if self.system.sweep == "exact":
            return 1
        return 2 * self.system.local_sweeps if self.system.sweep == "symmetric" else self.system.local_sweeps

    def iterate(self, x: Floats, h: Floats, n_iterations: int, rngs: list[Generator] | None) -> Floats:
        """Return this worker's variables after each iteration from `x`, with shape (n_iterations, n_variables).

        `rngs` has a generator for every block of the system; with None, there is no noise. Only a worker that has all
        the blocks can make more than one iteration at a time.
        """
        from bnpts.hogwild.sweeps import sweep_locally

        draws = np.empty((n_iterations, self.n_variables))
        if not self.blocks:
            return draws
        noise = self._sample_noise(n_iterations, rngs)
        variables = self.variables
        if self.system.sweep == "exact":
            across, covariance, covariance_root = self._exact_conditional
            for iteration in range(n_iterations):
                conditional_mean = covariance @ (h[variables] - across @ x)
                x = conditional_mean + covariance_root @ noise[iteration, 0]
                draws[iteration] = x
        else:
            within, across, diagonal = self._kernel_arrays
            is_symmetric = self.system.sweep == "symmetric"
            sweep_locally(within, across, diagonal, h, x, variables.start, noise, is_symmetric, draws)
        return draws

    def _sample_noise(self, n_iterations: int, rngs: list[Generator] | None) -> Floats:
        """Draw standard normal noise of shape (iterations, updates, variables), or return zeros with no generators."""
        updates = self.updates_per_iteration
        if rngs is None:
            return np.zeros((n_iterations, updates, self.n_variables))
        sizes = np.diff(self.system.bounds)
        by_block = [rngs[block].standard_normal((n_iterations, updates, sizes[block])) for block in self.blocks]
        return np.concatenate(by_block, axis=2)

    @cached_property
    def _kernel_arrays(self) -> tuple[Any, Any, Floats]:
        """J within the blocks, J across them, and its diagonal, in the form that the compiled sweeps take."""
        return _csr_arrays(self.system.within), _csr_arrays(self.system.across), self.system.within.diagonal()

    @cached_property
    def _exact_conditional(self) -> tuple[Any, Any, Any]:
        """This worker's rows of J across the blocks, its blocks' covariance given the rest, and a root of that."""
        roots = [np.linalg.inv(factor).T for factor in self.system.cholesky_factors(self.blocks)]
        covariances = [root @ root.T for root in roots]
        return self.system.across[self.variables], _sparse_block_diagonal(covariances), _sparse_block_diagonal(roots)


def _csr_arrays(matrix: Any) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data


def _sparse_block_diagonal(matrices: list[Any]) -> Any:
    from scipy import sparse

    return sparse.block_diag([sparse.coo_array(matrix) for matrix in matrices], "csr")


class Team(Protocol):
    """Workers that have all the blocks between them, and a way to synchronise them."""

    def iterate(self, x: Floats, h: Floats, max_iterations: int, rngs: list[Generator] | None) -> Floats:
        """Make from 1 to `max_iterations` iterations from `x`, and return a row of all n variables for each."""


@dataclass(frozen=True)
class LoneWorker:
    """A team of one. It waits for nobody, so it makes many iterations in one call."""

    worker: Worker

    def iterate(self, x: Floats, h: Floats, max_iterations: int, rngs: list[Generator] | None) -> Floats:
        batch_size = NOISE_BATCH // (len(x) * self.worker.updates_per_iteration) + 1
        return self.worker.iterate(x, h, min(max_iterations, batch_size), rngs)


@dataclass(frozen=True)
class ThreadTeam:
    """A team with a worker on each thread of a pool."""

    workers: list[Worker]
    pool: ThreadPoolExecutor

    def iterate(self, x: Floats, h: Floats, max_iterations: int, rngs: list[Generator] | None) -> Floats:
        by_worker = self.pool.map(lambda worker: worker.iterate(x, h, 1, rngs), self.workers)
        return np.hstack(list(by_worker))


@dataclass(frozen=True)
class RankTeam:
    """A team with a worker on each MPI rank. Every rank receives all the variables after each iteration."""

    workers: list[Worker]
    communicator: MPICommunicator

    def iterate(self, x: Floats, h: Floats, max_iterations: int, rngs: list[Generator] | None) -> Floats:
        local_draw = self.workers[self.communicator.rank].iterate(x, h, 1, rngs)
        draw = np.empty((1, len(x)))
        self.communicator.comm.Allgatherv(local_draw, (draw, [worker.n_variables for worker in self.workers]))
        return draw


@contextmanager
def start_team(system: System, n_threads: int, mpi: MPICommunicator | None) -> Iterator[Team]:
    """Share the blocks evenly among the ranks of `mpi` if it is given, or else among up to `n_threads` threads."""
    n_workers = min(n_threads, system.n_blocks) if mpi is None else mpi.size
    block_bounds = np.linspace(0, system.n_blocks, n_workers + 1).astype(int).tolist()
    workers = [Worker(system, range(start, stop)) for start, stop in pairwise(block_bounds)]
    if n_workers == 1:
        yield LoneWorker(workers[0])
    elif mpi is None:
        with ThreadPoolExecutor(n_workers) as pool:
            yield ThreadTeam(workers, pool)
    else:
        yield RankTeam(workers, mpi)
