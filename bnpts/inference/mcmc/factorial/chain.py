"""The state of a factorial model's chain, its exact step, and the recording of its draws."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw, factorial_sweep
from bnpts.messages import Workspace
from bnpts.models.compositions.factorial_problem import FactorialProblem

JOINT_MOVES = 1  # of several sources at once, in each sweep


@dataclass(frozen=True)
class FactorialChainState:
    """All that a chain needs to go on. The last three fields are warm-up's."""

    draw: FactorialDraw
    steps: int = 0  # the sweeps that it has made
    move_counts: Counter[str] = field(default_factory=Counter)  # how its joint moves have fared
    best: FactorialDraw | None = None  # the end of the best round of annealing
    best_score: float = -np.inf
    heat: float = 1.0  # the share of the data's variance that this round began by adding

    is_finished: ClassVar[bool] = False


def factorial_step(
    problem: FactorialProblem, state: FactorialChainState, workspace: Workspace, rng: Generator
) -> FactorialChainState:
    """Make a chain's step by one exact sweep."""
    move_counts = state.move_counts.copy()
    draw = factorial_sweep(problem, state.draw, workspace, rng, JOINT_MOVES, move_counts)
    return replace(state, draw=draw, steps=state.steps + 1, move_counts=move_counts)


def record_factorial_draws(
    problem: FactorialProblem, relabeller: FactorialRelabeller | None, draws: Sequence[FactorialDraw]
) -> FactorialRelabeller:
    """Match each source's states to its labels, and add the draws to the chain's running counts."""
    if relabeller is None:
        symmetries = [source.symmetry for source in problem.sources]
        relabeller = FactorialRelabeller.of(draws[0].paths(problem), symmetries)
    for draw in draws:
        relabeller.add(draw.parameters, draw.paths(problem), problem.log_density(draw.emissions, draw.labels))
    return relabeller
