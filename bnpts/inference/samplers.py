"""What differs between models when chains are run: a chain's state, its job, and how the states become a Fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts.inference.chain import Chain, Progress
from bnpts.inference.factorial import FactorialChain, FactorialProgress
from bnpts.inference.initial import checked_init
from bnpts.inference.splitmerge import can_move, usual_attempts
from bnpts.inference.weight import weighted
from bnpts.models import Factorial, Model, Problem, Process
from bnpts.models.superposition import Superposition
from bnpts.parallel import Job
from bnpts.results import Fit, Setup, pool, sources
from bnpts.results.estimate import unwrapped
from bnpts.results.factorial import Component, FactorialFit


class Sampler(Protocol):
    def start(self, rng: Generator) -> Any: ...

    def job(self, state: Any) -> Job[Any]: ...

    def fit(self, states: Sequence[Any]) -> Fit: ...


def sampler_for(
    model: Any, data: Any, labels: Any, changepoints: Any, init: Any, settings: dict[str, Any], progress: bool | None
) -> Sampler:
    if isinstance(model, Factorial):
        for name, given in {"init": init, 'likelihood_weight="auto"': settings["likelihood_weight"] == "auto"}.items():
            if given:
                raise InputError(f"a Factorial model takes no {name}; leave it out")
        whole = Superposition.pose(model, data, labels, changepoints)
        return FactorialSampler(model, replace(whole, weight=settings["likelihood_weight"]), settings)
    problem = Problem.pose(model, data, labels, changepoints)
    start = checked_init(init, problem)
    attempts = usual_attempts(problem) if settings["split_merge"] is None else settings["split_merge"]
    if settings["method"] == "direct-assignment" or not can_move(model):
        if settings["split_merge"]:
            warn(
                "split_merge is ignored: it needs the weak-limit sampler, an HDP model, and a family with log_evidence"
            )
        attempts = 0
    return PlainSampler(model, weighted(problem, settings, progress), settings, start, attempts)


def _moves(states: Sequence[Any]) -> dict[str, int]:
    return dict(sorted(sum((own.moves for own in states), Counter[str]()).items()))


@dataclass(frozen=True)
class PlainSampler:
    model: Model
    problem: Problem
    settings: dict[str, Any]
    init: Process | None
    attempts: float

    def start(self, rng: Generator) -> Progress:
        return Progress(rng)

    def job(self, state: Progress) -> Chain:
        direct = self.settings["method"] == "direct-assignment"
        return Chain(self.problem, self.settings["warmup"], state, self.init, self.attempts, direct)

    def fit(self, states: Sequence[Progress]) -> Fit:
        posterior = unwrapped(pool([own.recorder for own in states if own.recorder]), self.problem.model.emission)
        parts = self.model, self.problem.data, self.settings, Setup.of(self.problem)
        return Fit(*parts, replace(posterior, moves=_moves(states)))


@dataclass(frozen=True)
class FactorialSampler:
    model: Any
    problem: Superposition
    settings: dict[str, Any]

    def start(self, rng: Generator) -> FactorialProgress:
        return FactorialProgress(rng)

    def job(self, state: FactorialProgress) -> FactorialChain:
        return FactorialChain(self.problem, self.settings["warmup"], state)

    def fit(self, states: Sequence[FactorialProgress]) -> Fit:
        problem, chains = self.problem, [own.recorder for own in states if own.recorder]
        wholes, parts = [whole for chain in chains for whole in chain.wholes], {}
        signals = sources.signals(wholes, problem.data, np.random.default_rng(self.settings["seed"]))
        for k, ((name, model), source) in enumerate(zip(self.model.sources, problem.sources, strict=True)):
            data, setup = replace(problem.data, values=signals[0, k]), replace(Setup.of(source), weight=problem.weight)
            posterior = pool([chain.recorders[k] for chain in chains])
            parts[name] = Component(model, data, self.settings, setup, posterior, signals[1:, k])
        joint, combinations = sources.joint_posterior(chains, [part._posterior for part in parts.values()])
        adapted: Any = problem.model
        whole = replace(setup, model=adapted, knowledge=replace(setup.knowledge, labels=None))
        joint = replace(joint, moves=_moves(states))
        return FactorialFit(self.model, problem.data, self.settings, whole, joint, parts, combinations)
