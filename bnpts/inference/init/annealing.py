"""The rounds of annealing that make up most of a factorial model's warm-up.

A round adds noise to the sum and lowers it to nothing, so that the sources share out the large steps before the small
ones. Its end is kept if it scores best, and later rounds reheat that in part.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts.inference import tuning
from bnpts.inference.mcmc.factorial.chain import JOINT_MOVES, FactorialChainState
from bnpts.inference.mcmc.factorial.sweep import factorial_sweep, from_prior, log_joint
from bnpts.messages import Workspace
from bnpts.models.compositions.factorial_problem import FactorialProblem


@dataclass(frozen=True)
class AnnealingStep:
    """One sweep of a round of annealing."""

    problem: FactorialProblem
    round_sweeps: int
    n_rounds: int

    @classmethod
    def within(cls, problem: FactorialProblem, warmup: int) -> "AnnealingStep":
        """Fit whole rounds into the annealed share of warm-up."""
        n_sweeps = int(tuning.ANNEALED_SHARE * warmup)
        round_sweeps = n_sweeps // max(n_sweeps // tuning.ROUND_SWEEPS, 1)
        return cls(problem, round_sweeps, n_sweeps // round_sweeps if round_sweeps else 0)

    def __call__(self, state: FactorialChainState, workspace: Workspace, rng: Generator) -> FactorialChainState:
        round_number, sweep_in_round = divmod(state.steps, self.round_sweeps)
        draw, heat = state.draw, state.heat
        if sweep_in_round == 0:
            heat = 10 ** rng.uniform(*tuning.LOG10_HEAT)
            if round_number < tuning.FRESH_ROUNDS or rng.random() < tuning.FRESH_CHANCE:
                draw = from_prior(self.problem, rng)
        draw = factorial_sweep(self._heated(heat, sweep_in_round), draw, workspace, rng, JOINT_MOVES, Counter())
        state = replace(state, draw=draw, heat=heat, steps=state.steps + 1)
        if sweep_in_round < self.round_sweeps - 1:
            return state
        round_score = log_joint(self.problem, draw, rng)
        if state.best is None or round_score > state.best_score:
            return replace(state, best=draw, best_score=round_score)
        return replace(state, draw=state.best)

    def _heated(self, heat: float, sweep_in_round: int) -> FactorialProblem:
        """Add noise that falls geometrically from `heat` times each column's variance, and is nothing at the end."""
        cooling_sweeps = max(self.round_sweeps - tuning.COLD_SWEEPS, self.round_sweeps / 2)
        cooled = sweep_in_round / cooling_sweeps
        moments = self.problem.moments.sum(axis=0)  # of (1, row − centre)
        variances = np.diag(moments.diagonal()[1:] / moments[0, 0])
        if cooled >= 1:
            return replace(self.problem, blur=np.zeros_like(variances))
        return replace(self.problem, blur=variances * heat ** (1 - cooled) * tuning.COOLEST**cooled)
