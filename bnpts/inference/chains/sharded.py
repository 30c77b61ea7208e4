"""Chains whose rows are spread over MPI ranks: exact, or Hogwild. Every rank takes part in every chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts.inference import schemas, tuning
from bnpts.inference.build_fit import fit_from_chains
from bnpts.inference.chains.base import total_move_counts
from bnpts.inference.chains.serial import recording_batch, relabeller_of
from bnpts.inference.init.warmup import choose_start, n_search_sweeps, run_search
from bnpts.inference.mcmc.chain import ChainState, SplitMergeSchedule, WeakLimitStep, record_draws, record_states
from bnpts.inference.mcmc.draws import Draw, Draws
from bnpts.inference.mcmc.hogwild import HogwildState, HogwildStep
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.settings import SamplingSettings
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem, Process
from bnpts.results import Fit
from bnpts.runtime.algorithm import Algorithm, JobState, Phase
from bnpts.runtime.driver import Storage
from bnpts.runtime.mpi.shard import MPIShard


@dataclass(frozen=True)
class ShardedChains:
    """Each chain's search is made on a subsample, by one rank. All ranks then sweep their rows together."""

    model: Model  # as the user gave it
    shard: MPIShard
    settings: SamplingSettings
    earlier: Process | None
    split_merge: float  # attempts in each sweep

    @property
    def storage(self) -> Storage:
        return Storage(schemas.GIBBS, {"rows": self.shard.problem.rows})

    @property
    def _is_hogwild(self) -> bool:
        return self.settings.mpi == "hogwild"

    @property
    def _n_search_sweeps(self) -> int:
        return 0 if self.earlier else n_search_sweeps(self.settings.warmup)

    def new_jobs(self, rngs: list[Generator]) -> list[JobState[Any, Relabeller]]:
        problem, workspace = self.shard.problem, Workspace()
        state_type = HogwildState if self._is_hogwild else ChainState
        jobs: list[JobState[Any, Relabeller]] = []
        for rng, parameters in zip(rngs, self._searched_parameters(rngs, workspace), strict=True):
            local_rng = problem.reducer.local_rng(rng)
            rows = problem.sample_missing(problem.paths_in_first_state(), None, local_rng)
            paths, log_density = problem.sample_paths(parameters, rows, workspace, local_rng)
            jobs.append(JobState(rng, state_type(Draw(parameters, paths, log_density), self._n_search_sweeps)))
        return jobs

    def _searched_parameters(self, rngs: list[Generator], workspace: Workspace) -> list[Parameters]:
        """Deal the chains' searches out to the ranks, and give every rank the parameters that each ends with."""
        ranks, warmup = self.shard.ranks, self.settings.warmup
        searches = [(self.shard.subsample(rng), np.random.default_rng(rng.integers(2**63))) for rng in rngs]
        searched_here: list[Any] = [None] * len(rngs)
        for chain in range(ranks.rank, len(rngs), ranks.size):
            subsample, rng = searches[chain]
            start = choose_start(subsample, warmup, self.earlier)
            draw = run_search(subsample, start, warmup, self._n_search_sweeps, workspace, rng)
            searched_here[chain] = draw.parameters
        ranks.barrier()
        return [ranks.broadcast(searched_here[chain], chain % ranks.size) for chain in range(len(rngs))]

    def algorithm(self, total_sweeps: int) -> Algorithm[Any, Relabeller]:
        problem, warmup = self.shard.problem, self.settings.warmup
        schedule = SplitMergeSchedule(problem, self.split_merge)
        search_ends = tuning.search_ends(warmup)
        if self.settings.local_sweeps is not None:
            hogwild_step = HogwildStep(
                problem, self.shard.ranks, schedule, search_ends, warmup, self.settings.local_sweeps, total_sweeps
            )
            return Algorithm(None, [Phase(hogwild_step, keep=True)], partial(_record_hogwild, problem))

        exact_step = WeakLimitStep(
            problem, schedule, search_ends, self.shard.resample_across_cuts if self.shard.cuts else None
        )

        def first_step(state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
            """The ranks drew their first paths apart. From here on, paths know what lies beyond their cuts."""
            draw = replace(state.draw, paths=problem.reducer.connect(state.draw.paths))
            return exact_step(replace(state, draw=draw), workspace, rng)

        phases = [
            Phase(first_step, until=self._n_search_sweeps + 1, keep=warmup == 0),
            Phase(exact_step, until=warmup),
            Phase(exact_step, keep=True),
        ]
        return Algorithm(None, phases, partial(record_states, problem), recording_batch(problem))

    def fit(self, jobs: Sequence[JobState[Any, Relabeller]], settings: dict[str, Any]) -> Fit | None:
        problem, ranks = self.shard.problem, self.shard.ranks
        generator_states = repr([job.rng.bit_generator.state for job in jobs])
        if len(set(ranks.allgather(generator_states))) > 1:
            raise RuntimeError("the ranks drew different parameters; give them the same libraries and BNPTS_KERNELS")
        whole = self.shard.gather()
        gathered = [self._over_all_rows(relabeller_of(problem, job), whole) for job in jobs]
        drift = None
        if self._is_hogwild:
            local_drift = np.mean([fall for job in jobs for fall in job.latest.drift] or 0)
            drift = float(problem.reducer.allreduce(local_drift)) / problem.n_rows
        if whole is None:
            return None
        relabellers = [relabeller for relabeller in gathered if relabeller]
        move_counts = total_move_counts(job.latest.move_counts for job in jobs)
        return fit_from_chains(self.model, whole, settings, relabellers, move_counts, drift)

    def _over_all_rows(self, relabeller: Relabeller, whole: Problem | None) -> Relabeller | None:
        """Gather one chain's counts from all ranks to the first, which has the `whole` problem."""
        with relabeller.counts() as counts:
            by_rank = self.shard.ranks.gather((counts.copy(), relabeller.segment_starts))
        if whole is None:
            return None
        parts = [(self.shard.rows_of_rank(rank), counts, starts) for rank, (counts, starts) in enumerate(by_rank)]
        joined = relabeller.over_all_rows(parts, whole.data.offsets)
        if self._is_hogwild and self.shard.cuts:
            # Each rank began a segment at its first row. Count there only the changes that the two sides' counts imply.
            for (_, counts_before, _), (rows, counts_after, _) in pairwise(parts):
                joined.segment_starts[rows[0]] = np.maximum(counts_after[:, 0] - counts_before[:, -1], 0).sum()
        return joined


def _record_hogwild(problem: Problem, relabeller: Relabeller | None, states: Sequence[HogwildState]) -> Any:
    """Record each step's draws with one sum over the ranks. A step within warm-up has none."""
    for state in states:
        if state.new_draws:
            relabeller = record_draws(problem, relabeller, Draws.of(state.new_draws))
    return relabeller
