"""`hogwild.sample`."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_int
from bnpts._types import Floats
from bnpts.hogwild.analysis import Analysis
from bnpts.hogwild.system import System
from bnpts.runtime import available_cores
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator

WARMUP = 100
SMALL = 300  # variables, up to which stability is decided by eigenvalues
PROBES = 200  # iterations with no noise that decide it for more
THREAD_WORK = 200_000  # terms in an iteration that make a thread worth its cost
CHUNK_NUMBERS = 1 << 18


def sample(
    J: Any,
    h: Any,
    blocks: Any,
    *,
    local_sweeps: int = 1,
    draws: int = 1000,
    warmup: int = WARMUP,
    sweep: str = "plain",
    cores: int | None = None,
    comm: Any = None,
    seed: int | None = None,
) -> Floats:
    """Draws × n values of Hogwild Gibbs for the density exp(−xᵀJx / 2 + hᵀx). A draw is one synchronisation.

    Each block of indices makes `local_sweeps` sweeps against the others' last synchronised values. `sweep` is "plain",
    "symmetric" (forwards and then backwards) or "exact" (one draw of the whole block). Blocks are spread over `cores`
    threads, or over the ranks of `comm`, and the same `seed` gives the same draws either way.
    """
    ranks = Communicator() if comm is None else MPICommunicator(comm)
    with ranks.failing_together():
        system = System.of(J, blocks, local_sweeps, sweep)
        kept = check_int("draws", draws, 1)
        skipped = check_int("warmup", warmup, 0)
        potential, count = system.potential(h), len(system.bounds) - 1
        entropy = ranks.broadcast(np.random.SeedSequence(None if seed is None else check_int("seed", seed, 0)))
        rngs = [np.random.default_rng(own) for own in entropy.spawn(count)]
        work = (system.within.nnz * system.local_sweeps + system.across.nnz) // THREAD_WORK
        threads = min(max(work, 1), available_cores()) if cores is None else check_int("cores", cores, 1)
        cuts = np.linspace(0, count, (ranks.size if comm is not None else min(threads, count)) + 1).astype(int).tolist()
        workers = [Worker(system, range(*pair)) for pair in pairwise(cuts)]
        with ThreadPoolExecutor(1 if comm is not None else len(workers)) as pool:
            team = Team(workers, ranks, pool)
            _check_stable(system, team)
            found = _run(team, potential, skipped, kept, rngs)
    return found[:, system.order.argsort()]


@dataclass(frozen=True)
class Worker:
    """Some neighbouring blocks."""

    system: System
    blocks: range

    @property
    def variables(self) -> slice:
        return slice(*self.system.bounds[[self.blocks.start, self.blocks.stop]].tolist())

    @property
    def sweeps(self) -> int:
        return {"plain": self.system.local_sweeps, "symmetric": 2 * self.system.local_sweeps}.get(self.system.sweep, 1)

    @cached_property
    def _arrays(self) -> tuple[Any, Any, Floats]:
        within, across = (
            (x.indptr.astype(int), x.indices.astype(int), x.data) for x in (self.system.within, self.system.across)
        )
        return within, across, self.system.within.diagonal()

    @cached_property
    def _exact(self) -> tuple[Any, Any, Any]:
        """The terms across, the blocks' covariance, and its square root."""
        from scipy import sparse

        roots = [np.linalg.inv(root).T for root in self.system.roots(self.blocks)]
        parts = [root @ root.T for root in roots], roots
        joined = [sparse.block_diag([*map(sparse.coo_array, own)], "csr") for own in parts]
        return self.system.across[self.variables], joined[0], joined[1]

    def iterate(self, x: Floats, h: Floats, steps: int, rngs: list[Generator] | None) -> Floats:
        """Steps × its variables. With no generators there is no noise."""
        from bnpts.hogwild.sweeps import iterate

        own, sizes = self.variables, np.diff(self.system.bounds)
        out = np.empty((steps, own.stop - own.start))
        noise = np.zeros((steps, self.sweeps, own.stop - own.start))
        if not self.blocks:
            return out
        if rngs:
            np.concatenate([rngs[k].standard_normal((steps, self.sweeps, sizes[k])) for k in self.blocks], 2, noise)
        if self.system.sweep != "exact":
            iterate(*self._arrays, h, x, own.start, noise, self.system.sweep == "symmetric", out)
            return out
        across, covariance, root = self._exact
        for step in range(steps):
            x = out[step] = covariance @ (h[own] - across @ x) + root @ noise[step, 0]
        return out


@dataclass(frozen=True)
class Team:
    workers: list[Worker]
    ranks: Communicator
    pool: ThreadPoolExecutor

    def iterate(self, x: Floats, h: Floats, most: int, rngs: list[Generator] | None) -> Floats:
        """One or more steps × all variables."""
        if len(self.workers) == 1:
            steps = min(most, CHUNK_NUMBERS // (len(x) * self.workers[0].sweeps) + 1)
            return self.workers[0].iterate(x, h, steps, rngs)
        if isinstance(self.ranks, MPICommunicator):
            sizes = [own.variables.stop - own.variables.start for own in self.workers]
            out = np.empty((1, len(x)))
            self.ranks.comm.Allgatherv(self.workers[self.ranks.rank].iterate(x, h, 1, rngs), (out, sizes))
            return out
        return np.hstack([*self.pool.map(lambda worker: worker.iterate(x, h, 1, rngs), self.workers)])


def _run(team: Team, h: Floats, warmup: int, draws: int, rngs: list[Generator]) -> Floats:
    found, x, done = np.empty((draws, len(h))), np.zeros(len(h)), -warmup
    while done < draws:
        made = team.iterate(x, h, -done if done < 0 else draws - done, rngs)
        if done >= 0:
            found[done : done + len(made)] = made
        x, done = made[-1], done + len(made)
        if not np.abs(x).max() < 1e150:
            raise _unstable("the draws overflowed")
    return found


def _check_stable(system: System, team: Team) -> None:
    size = len(system.order)
    if system.is_dominant():
        return
    if size <= SMALL:
        radius = Analysis(system).spectral_radius
    else:
        x, logs = np.random.default_rng(0).standard_normal(size), []
        for _ in range(PROBES):
            x = team.iterate(x, np.zeros(size), 1, None)[0]
            logs.append(np.log(norm := np.linalg.norm(x) + 1e-300))
            x = x / norm
        radius = float(np.exp(np.mean(logs[PROBES // 2 :])))
    if not radius < 1:
        raise _unstable(f"its spectral radius is {radius:.4g}")


def _unstable(why: str) -> InputError:
    return InputError(
        f"Hogwild is unstable on this system: {why}. Put strongly coupled variables in one block, or use fewer blocks; "
        "and check that J is positive definite"
    )
