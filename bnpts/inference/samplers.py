"""What differs between models when chains are run: a chain's state, its job, and how the states become a Fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts.inference.build_fit import fit_from_chains, fit_from_factorial_chains
from bnpts.inference.chain import Chain, Progress
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import weighted
from bnpts.inference.mcmc.factorial import FactorialChain, FactorialProgress
from bnpts.inference.mcmc.hogwild import HogwildChain, spread_starts
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.mcmc.split_merge import can_move, usual_attempts
from bnpts.inference.run import Run
from bnpts.models import Factorial, Model, Problem, Process
from bnpts.models.factorial_problem import FactorialProblem
from bnpts.models.grouped import Copies
from bnpts.results import Fit
from bnpts.runtime import Job
from bnpts.runtime.memory import check_memory
from bnpts.runtime.mpi.shard import Shard


class Sampler(Protocol):
    @property
    def context(self) -> dict[str, Any]:
        """What the chains' states refer to, and a checkpoint need not hold."""

    def starts(self, rngs: list[Generator]) -> list[Any]: ...

    def job(self, state: Any, steps: int) -> Job[Any]: ...

    def fit(self, states: Sequence[Any]) -> Fit | None:
        """On the first rank."""


def sampler_for(
    model: Any, data: Any, labels: Any, changepoints: Any, init: Any, settings: dict[str, Any], run: Run
) -> Sampler:
    is_spread = run.mode in ("exact", "hogwild")
    if is_spread and (isinstance(model, Factorial) or settings["method"] == "direct-assignment"):
        raise InputError('a Factorial model and direct assignment need all rows together; use mpi="chains"')
    if run.mode == "hogwild" and isinstance(model, Copies):
        raise InputError(f'Hogwild cannot match the states of a {type(model).__name__} across ranks; use mpi="exact"')
    if isinstance(model, Factorial):
        for name, given in {"init": init, 'likelihood_weight="auto"': settings["likelihood_weight"] == "auto"}.items():
            if given:
                raise InputError(f"a Factorial model takes no {name}; leave it out")
        whole = FactorialProblem.from_data(model, data, labels, changepoints)
        for source in whole.sources:
            check_memory(source, 1, len(run.own(range(settings["chains"]))), settings["draws"])
        return FactorialSampler(model, replace(whole, likelihood_weight=settings["likelihood_weight"]), settings)
    problem = run.pose(model, data, labels, changepoints, cutting=True)
    check_memory(
        problem, min(run.cores, settings["chains"]), len(run.own(range(settings["chains"]))), settings["draws"]
    )
    import scipy.special  # noqa: F401  # once here, and not once in every worker

    start = checked_init(init, problem)
    attempts = usual_attempts(problem) if settings["split_merge"] is None else settings["split_merge"]
    if settings["method"] == "direct-assignment" or not can_move(model):
        if settings["split_merge"]:
            warn(
                "split_merge is ignored: it needs the weak-limit sampler, an HDP model, and a family with log_evidence"
            )
        attempts = 0
    weighed: Any = weighted(problem, settings, run)
    return (SpreadSampler if is_spread else PlainSampler)(model, weighed, settings, start, attempts)


def _moves(states: Sequence[Any]) -> dict[str, int]:
    return dict(sorted(sum((own.moves for own in states), Counter[str]()).items()))


@dataclass(frozen=True)
class PlainSampler:
    model: Model
    problem: Problem
    settings: dict[str, Any]
    init: Process | None
    attempts: float

    @property
    def context(self) -> dict[str, Any]:
        return {"problem": self.problem, "rows": self.problem.rows}

    def starts(self, rngs: list[Generator]) -> list[Progress]:
        return list(map(Progress, rngs))

    def job(self, state: Progress, steps: int) -> Chain:
        direct = self.settings["method"] == "direct-assignment"
        return Chain(self.problem, self.settings["warmup"], state, self.init, self.attempts, direct)

    def fit(self, states: Sequence[Progress]) -> Fit | None:
        return (
            self._fit(self.problem, [own.recorder for own in states if own.recorder], _moves(states))
            if states
            else None
        )

    def _fit(
        self, problem: Problem, recorders: list[Relabeller], moves: dict[str, int], drift: float | None = None
    ) -> Fit:
        return fit_from_chains(self.model, problem, self.settings, recorders, moves, drift)


@dataclass(frozen=True)
class SpreadSampler(PlainSampler):
    problem: Shard

    def starts(self, rngs: list[Generator]) -> list[Progress]:
        return spread_starts(self.problem, self.settings["warmup"], self.init, rngs)

    def job(self, state: Progress, steps: int) -> Chain:
        given = self.problem, self.settings["warmup"], state, self.init, self.attempts
        if self.settings["mpi"] == "hogwild":
            return HogwildChain(*given, local_sweeps=self.settings["local_sweeps"], steps=steps)
        return Chain(*given, searches=False)

    def fit(self, states: Sequence[Progress]) -> Fit | None:
        problem, ranks, recorders, drift = self.problem, self.problem.ranks, [], None
        if len({*ranks.allgather(repr([own.rng.bit_generator.state for own in states]))}) > 1:
            raise RuntimeError("the ranks drew different parameters; give them the same libraries and BNPTS_KERNELS")
        whole, is_hogwild = problem.gathered(), self.settings["mpi"] == "hogwild"
        for recorder in (own.recorder for own in states if own.recorder):
            with recorder.counts() as counts:
                parts = ranks.gather((counts.copy(), recorder.segment_starts))
            placed = [(problem.places(rank), *part) for rank, part in enumerate(parts)]
            if whole:
                recorders.append(recorder.over_all_rows(placed, whole.data.offsets))
                for (_, before, _), (rows, after, _) in pairwise(placed) if is_hogwild and problem.cuts else ():
                    recorders[-1].segment_starts[rows[0]] = np.maximum(after[:, 0] - before[:, -1], 0).sum()
        if is_hogwild:
            drift = (
                float(problem.reducer.allreduce(np.mean([x for own in states for x in own.drift] or 0)))
                / problem.n_rows
            )
        return self._fit(whole, recorders, _moves(states), drift) if whole else None


@dataclass(frozen=True)
class FactorialSampler:
    model: Any
    problem: FactorialProblem
    settings: dict[str, Any]

    @property
    def context(self) -> dict[str, Any]:
        return {"problem": self.problem}

    def starts(self, rngs: list[Generator]) -> list[FactorialProgress]:
        return list(map(FactorialProgress, rngs))

    def job(self, state: FactorialProgress, steps: int) -> FactorialChain:
        return FactorialChain(self.problem, self.settings["warmup"], state)

    def fit(self, states: Sequence[FactorialProgress]) -> Fit | None:
        if not states:
            return None
        chains = [own.recorder for own in states if own.recorder]
        return fit_from_factorial_chains(self.model, self.problem, self.settings, chains, _moves(states))
