"""Lowers the divergence of a model's windows from the data's, by multiplicative updates that SQUAREM accelerates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats
from bnpts.inference.optimize.moments.updates import Updates
from bnpts.messages import Workspace
from bnpts.runtime.algorithm import Algorithm, Phase

LEAP_FACTOR = 4  # by which the longest extrapolation grows after a success, and shrinks after a failure
PATIENCE = 10  # iterations, over which the gain is averaged


@dataclass(frozen=True)
class DescentState:
    """All that one restart needs to go on."""

    counts: Floats
    steps: int = 0
    recent_divergences: tuple[float, ...] = ()  # the model of the counts has at most the last of them
    longest_leap: float = 1.0
    is_finished: bool = False


def descent_algorithm(updates: Updates, tolerance: float) -> Algorithm[DescentState, list[float]]:
    """Return the descent from a random start. It records the divergence after each iteration."""

    def init(workspace: Workspace, rng: Generator) -> DescentState:
        return DescentState(updates.start(rng))

    return Algorithm(init, [Phase(partial(descent_step, updates, tolerance), keep=True)], _record_divergence)


def descent_step(
    updates: Updates, tolerance: float, state: DescentState, workspace: Workspace, rng: Generator
) -> DescentState:
    """Make two updates and a leap along them, in the square roots of the counts. The leap is kept if it gains."""
    _, once = updates.step(state.counts)
    divergence, twice = updates.step(once)
    start, middle, end = np.sqrt([state.counts, once, twice])
    velocity = middle - start
    curvature = end - 2 * middle + start
    natural_leap = np.sqrt((velocity @ velocity) / max(curvature @ curvature, 1e-300))
    leap = min(max(natural_leap, 1), state.longest_leap)
    leapt_divergence, after_leap = updates.step((start + 2 * leap * velocity + leap**2 * curvature) ** 2)
    if leapt_divergence <= divergence:
        counts, divergence = after_leap, leapt_divergence
        longest_leap = state.longest_leap * LEAP_FACTOR if leap == state.longest_leap else state.longest_leap
    else:
        counts = twice
        longest_leap = max(leap / LEAP_FACTOR, 1)
    recent = (*state.recent_divergences[-PATIENCE:], divergence)
    has_converged = len(recent) > PATIENCE and recent[0] - recent[-1] < PATIENCE * tolerance
    return DescentState(counts, state.steps + 1, recent, longest_leap, bool(has_converged))


def _record_divergence(divergences: list[float] | None, states: Sequence[DescentState]) -> list[float]:
    divergences = divergences or []
    divergences += [state.recent_divergences[-1] for state in states]
    return divergences
