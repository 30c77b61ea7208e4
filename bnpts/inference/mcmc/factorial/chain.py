"""One chain of a factorial model.

Warm-up is mostly rounds of annealing. A round adds noise to the sum and lowers it to nothing, so that the sources share
out the large steps before the small ones. Its end is kept if it scores best, and later rounds reheat that in part.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw, from_prior, score, sweep
from bnpts.messages import Workspace
from bnpts.models.factorial_problem import FactorialProblem

ROUND_SWEEPS, COLD_SWEEPS = 40, 8
ANNEALED_SHARE = 0.9  # of warm-up
FRESH_ROUNDS = 2
COOLEST = 1e-3  # of the data's variance


@dataclass
class FactorialProgress:
    """All that a chain needs to go on."""

    rng: Generator
    sweeps: int = 0
    state: FactorialDraw | None = None
    best: FactorialDraw | None = None
    best_score: float = -np.inf
    heat: float = 1.0  # the share of the data's variance that this round began by adding
    recorder: FactorialRelabeller | None = None
    moves: Counter[str] = field(default_factory=Counter)


@dataclass
class FactorialChain:
    problem: FactorialProblem
    warmup: int
    progress: FactorialProgress
    joint: int = 1  # moves in each sweep

    def advance(self, until: int, workspace: Workspace) -> bool:
        own, annealed = self.progress, int(ANNEALED_SHARE * self.warmup)
        length = annealed // max(annealed // ROUND_SWEEPS, 1)
        own.state = own.state or from_prior(self.problem, own.rng)
        while own.sweeps < until:
            if length and own.sweeps < annealed // length * length:
                own.state = self._anneal(own.state, *divmod(own.sweeps, length), length, workspace)
            else:
                own.state = sweep(self.problem, own.state, workspace, own.rng, self.joint, own.moves)
            own.sweeps += 1
            if own.sweeps > self.warmup:
                self._record(own.state)
        return False

    def _anneal(self, state: FactorialDraw, rounds: int, step: int, length: int, workspace: Workspace) -> FactorialDraw:
        problem, own = self.problem, self.progress
        if step == 0:
            own.heat = 10 ** own.rng.uniform(-1.5, 1)
            state = from_prior(problem, own.rng) if rounds < FRESH_ROUNDS or own.rng.random() < 0.3 else state
        totals = problem.moments.sum(axis=0)
        cooled = step / max(length - COLD_SWEEPS, length / 2)
        blur = np.diag(totals.diagonal()[1:] / totals[0, 0]) * own.heat ** (1 - cooled) * COOLEST**cooled
        state = sweep(replace(problem, blur=blur * (cooled < 1)), state, workspace, own.rng, self.joint, Counter())
        if step < length - 1:
            return state
        if (found := score(problem, state, own.rng)) > own.best_score or own.best is None:
            own.best, own.best_score = state, found
        return own.best

    def state(self) -> FactorialProgress:
        return self.progress

    def finish(self) -> FactorialProgress:
        """A chain that was stopped in warm-up records its best draw."""
        own = self.progress
        assert own.state, "a chain is advanced before it is finished"
        if not own.recorder:
            self._record(own.best or own.state)
        return own

    def _record(self, state: FactorialDraw) -> None:
        problem, own = self.problem, self.progress
        paths = state.paths(problem)
        own.recorder = own.recorder or FactorialRelabeller.of(paths, [source.symmetry for source in problem.sources])
        own.recorder.add(state.parameters, paths, problem.log_density(state.emissions, state.labels))
