"""Expectation-maximisation (EM; for a hidden Markov model, Baum-Welch), with the refilling of states that run empty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bnpts.inference.optimize.coordinate_ascent import EMPTY_ROWS, AscentState, ascent_pass, record_objective
from bnpts.inference.optimize.trials import Trials
from bnpts.messages import Workspace
from bnpts.models import VariationalPosterior
from bnpts.runtime.algorithm import Algorithm, Phase

REFILL_TRIES = 3  # for each state of the model; they take turns on the three largest states


@dataclass(frozen=True)
class EMState(AscentState):
    """All that one run of EM needs to go on."""

    n_refill_tries: int = 0
    refilled: frozenset[int] = frozenset()  # the states that were empty, and took part of another

    @property
    def refill_tries_left(self) -> int:
        return REFILL_TRIES * len(self.iterate.statistics.occupancy) - self.n_refill_tries

    @property
    def needs_refill(self) -> bool:
        """Whether a pass has left a state empty, and there are tries left to fill it."""
        return self.steps > 0 and self.refill_tries_left > 0 and self.iterate.statistics.occupancy.min() < EMPTY_ROWS

    @property
    def is_finished(self) -> bool:
        return self.converged and not self.needs_refill


def em_algorithm(
    trials: Trials, start: Callable[[Workspace, Generator], VariationalPosterior], tolerance: float
) -> Algorithm[EMState, list[float]]:
    """Return EM from a given kind of start. It records the objective after each pass."""

    def init(workspace: Workspace, rng: Generator) -> EMState:
        return EMState(trials.ascent.e_step(start(workspace, rng), workspace))

    return Algorithm(init, [Phase(partial(em_step, trials, tolerance), keep=True)], record_objective)


def em_step(trials: Trials, tolerance: float, state: EMState, workspace: Workspace, rng: Generator) -> EMState:
    """Make an M-step and an E-step; or if the last has left a state empty, try to refill it."""
    if state.needs_refill:
        return _refill_step(trials, state, workspace, rng)
    state, _ = ascent_pass(trials.ascent, state, tolerance, workspace)
    return state


def _refill_step(trials: Trials, state: EMState, workspace: Workspace, rng: Generator) -> EMState:
    """Try to restart the emptiest state on part of one of the largest."""
    state = replace(state, n_refill_tries=state.n_refill_tries + 1)
    occupancy = state.iterate.statistics.occupancy
    empty = int(occupancy.argmin())
    largest_first = np.argsort(-occupancy)[: np.count_nonzero(occupancy >= EMPTY_ROWS)]
    if not len(largest_first):
        return state
    parent = int(largest_first[state.refill_tries_left % REFILL_TRIES % len(largest_first)])
    state, is_accepted = trials.split(state, parent, empty, 0, workspace, rng)
    return replace(state, refilled=state.refilled | {empty}) if is_accepted else state
