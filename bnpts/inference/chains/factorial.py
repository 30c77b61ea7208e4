"""The chains of a factorial model: rounds of annealing, and then exact sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from numpy.random import Generator

from bnpts._checks import InputError
from bnpts.inference import schemas
from bnpts.inference.build_fit import fit_from_factorial_chains
from bnpts.inference.chains.base import Chains, total_move_counts
from bnpts.inference.init.annealing import AnnealingStep
from bnpts.inference.mcmc.factorial.chain import FactorialChainState, factorial_step, record_factorial_draws
from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller
from bnpts.inference.mcmc.factorial.sweep import from_prior
from bnpts.inference.running import Inputs
from bnpts.inference.settings import SamplingSettings
from bnpts.messages import Workspace
from bnpts.models import Factorial
from bnpts.models.compositions.factorial_problem import FactorialProblem
from bnpts.results import Fit
from bnpts.runtime.algorithm import Algorithm, JobState, Phase
from bnpts.runtime.driver import Driver, Storage
from bnpts.runtime.memory import check_memory

FactorialJob: TypeAlias = JobState[FactorialChainState, FactorialRelabeller]


def plan_factorial_chains(model: Factorial, inputs: Inputs, settings: SamplingSettings, driver: Driver) -> Chains:
    """Check the data and the settings, and return the chains to run."""
    if inputs.init:
        raise InputError("a Factorial model takes no init; leave it out")
    if isinstance(settings.likelihood_weight, str):
        raise InputError('a Factorial model takes no likelihood_weight="auto"; leave it out')
    problem = FactorialProblem.from_data(model, inputs.data, inputs.labels, inputs.changepoints)
    for source in problem.sources:
        check_memory(source, 1, len(driver.scatter(range(settings.chains))), settings.draws)
    return FactorialChains(model, replace(problem, likelihood_weight=settings.likelihood_weight), settings.warmup)


@dataclass(frozen=True)
class FactorialChains:
    """Independent chains, on this machine's cores or dealt out to ranks."""

    model: Factorial  # as the user gave it
    problem: FactorialProblem
    warmup: int

    @property
    def storage(self) -> Storage:
        return Storage(schemas.FACTORIAL)

    def new_jobs(self, rngs: list[Generator]) -> list[FactorialJob]:
        return [JobState(rng) for rng in rngs]

    def algorithm(self, total_sweeps: int) -> Algorithm[FactorialChainState, FactorialRelabeller]:
        annealing_step = AnnealingStep.within(self.problem, self.warmup)
        exact_step = partial(factorial_step, self.problem)
        phases = [
            Phase(annealing_step, until=annealing_step.n_rounds * annealing_step.round_sweeps),
            Phase(exact_step, until=self.warmup),
            Phase(exact_step, keep=True),
        ]
        return Algorithm(self._init, phases, self._record)

    def _init(self, workspace: Workspace, rng: Generator) -> FactorialChainState:
        return FactorialChainState(from_prior(self.problem, rng))

    def _record(
        self, relabeller: FactorialRelabeller | None, states: Sequence[FactorialChainState]
    ) -> FactorialRelabeller:
        return record_factorial_draws(self.problem, relabeller, [state.draw for state in states])

    def fit(self, jobs: Sequence[FactorialJob], settings: dict[str, Any]) -> Fit | None:
        if not jobs:
            return None
        # A chain that was stopped in warm-up gives its best draw.
        relabellers = [
            job.kept or record_factorial_draws(self.problem, None, [job.latest.best or job.latest.draw]) for job in jobs
        ]
        move_counts = total_move_counts(job.latest.move_counts for job in jobs)
        return fit_from_factorial_chains(self.model, self.problem, settings, relabellers, move_counts)
