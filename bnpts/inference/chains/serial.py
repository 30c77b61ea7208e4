"""Chains that each see all of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any, TypeAlias

from numpy.random import Generator

from bnpts.inference import schemas, tuning
from bnpts.inference.build_fit import fit_from_chains
from bnpts.inference.chains.base import total_move_counts
from bnpts.inference.init.warmup import choose_start, search_phases
from bnpts.inference.mcmc.chain import (
    ChainState,
    SplitMergeSchedule,
    WeakLimitStep,
    direct_assignment_step,
    record_draws,
    record_states,
)
from bnpts.inference.mcmc.compiled_sweeps import can_run_compiled
from bnpts.inference.mcmc.draws import Draws
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.settings import SamplingSettings
from bnpts.models import Model, Problem, Process
from bnpts.results import Fit
from bnpts.runtime.algorithm import Algorithm, JobState, Phase
from bnpts.runtime.driver import Storage

ChainJob: TypeAlias = JobState[ChainState, Relabeller]

# On short data a sweep's time goes to fetching code, so draws are far quicker to record many at a time.
SHORT_ROWS, RECORDED_TOGETHER = 20_000, 32


def weak_limit_algorithm(
    problem: Problem, warmup: int, earlier: Process | None = None, split_merge: float = 0
) -> Algorithm[ChainState, Relabeller]:
    """Return the weak-limit sampler: a start, a greedy search, and exact sweeps, which are kept after warm-up."""
    start = choose_start(problem, warmup, earlier)
    schedule = SplitMergeSchedule(problem, split_merge)
    exact_step = WeakLimitStep(problem, schedule, tuning.search_ends(warmup))
    leap = exact_step.leap if can_run_compiled(problem) else None
    phases = [
        *search_phases(problem, start, warmup, schedule),
        Phase(exact_step, until=warmup, leap=leap),
        Phase(exact_step, keep=True, leap=leap),
    ]
    takes_turns = leap is not None and problem.n_rows < SHORT_ROWS
    return Algorithm(start.init, phases, partial(record_states, problem), recording_batch(problem), takes_turns)


def direct_assignment_algorithm(
    problem: Problem, warmup: int, earlier: Process | None = None
) -> Algorithm[ChainState, Relabeller]:
    """Return the direct assignment sampler. The weak limit's search opens it, unless it has an earlier result."""
    start = choose_start(problem, warmup, earlier)
    phases: list[Phase[ChainState]] = []
    if not earlier:
        no_moves = SplitMergeSchedule(problem)
        weak_limit_step = WeakLimitStep(problem, no_moves, tuning.search_ends(warmup))
        phases += search_phases(problem, start, warmup, no_moves)
        phases.append(Phase(weak_limit_step, until=ceil(tuning.SEARCH_SHARE * warmup)))
    exact_step = partial(direct_assignment_step, problem)
    phases += [Phase(exact_step, until=warmup), Phase(exact_step, keep=True)]
    return Algorithm(start.init, phases, partial(record_states, problem))


def recording_batch(problem: Problem) -> int:
    """Return how many draws to record at a time."""
    return RECORDED_TOGETHER if problem.n_rows < SHORT_ROWS else 1


def relabeller_of(problem: Problem, job: JobState[Any, Relabeller]) -> Relabeller:
    """Return a chain's recorded draws. One that was stopped in warm-up gives its last draw."""
    return job.kept or record_draws(problem, None, Draws.of([job.latest.draw]))


@dataclass(frozen=True)
class SerialChains:
    """Independent chains, on this machine's cores or dealt out to ranks."""

    model: Model  # as the user gave it
    problem: Problem
    settings: SamplingSettings
    earlier: Process | None
    split_merge: float  # attempts in each sweep

    @property
    def storage(self) -> Storage:
        return Storage(schemas.GIBBS, {"rows": self.problem.rows})

    def new_jobs(self, rngs: list[Generator]) -> list[ChainJob]:
        return [JobState(rng) for rng in rngs]

    def algorithm(self, total_sweeps: int) -> Algorithm[ChainState, Relabeller]:
        if self.settings.method == "direct-assignment":
            return direct_assignment_algorithm(self.problem, self.settings.warmup, self.earlier)
        return weak_limit_algorithm(self.problem, self.settings.warmup, self.earlier, self.split_merge)

    def fit(self, jobs: Sequence[ChainJob], settings: dict[str, Any]) -> Fit | None:
        if not jobs:
            return None
        relabellers = [relabeller_of(self.problem, job) for job in jobs]
        move_counts = total_move_counts(job.latest.move_counts for job in jobs)
        return fit_from_chains(self.model, self.problem, settings, relabellers, move_counts)
