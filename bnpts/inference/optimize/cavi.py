"""Batch mean field: coordinate ascent on the ELBO, with one search over merges and splits once that stalls."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bnpts.inference.init import proposals
from bnpts.inference.optimize.coordinate_ascent import EMPTY_ROWS, AscentState, ascent_pass, record_objective
from bnpts.inference.optimize.trials import Trials
from bnpts.messages import Workspace
from bnpts.runtime.algorithm import Algorithm, Phase

STALLED = 1e-4  # nats a row and pass, below which the search begins
MERGE_TRIES = 3  # pairs that are tried before merging ends
SPLIT_MARGIN = 1.0  # nats; a split must gain by more than further passes would have
LEAST_SPLIT_ROWS = 2


@dataclass(frozen=True)
class Agenda:
    """Where the search stands. A round merges until that fails, and then tries to split each state.

    Another round follows if a split gained.
    """

    round_number: int = 0
    states_to_split: tuple[int, ...] | None = None  # None while it is still merging
    has_split: bool = False


@dataclass(frozen=True)
class CAVIState(AscentState):
    """All that a run of mean field needs to go on."""

    has_stalled: bool = False
    agenda: Agenda | None = None  # while the search lasts

    @property
    def is_finished(self) -> bool:
        return self.converged and self.agenda is None


def cavi_algorithm(trials: Trials, tolerance: float) -> Algorithm[CAVIState, list[float]]:
    """Return mean field, for a job that is given its first state. It records the ELBO after each pass."""
    return Algorithm(None, [Phase(partial(cavi_step, trials, tolerance), keep=True)], record_objective)


def cavi_step(trials: Trials, tolerance: float, state: CAVIState, workspace: Workspace, rng: Generator) -> CAVIState:
    """Make an M-step and an E-step; or during the search, its next merge or split."""
    if state.agenda and state.agenda.states_to_split is None:
        return _merge_step(trials, tolerance, state, state.agenda, workspace, rng)
    if state.agenda:
        return _split_step(trials, state, state.agenda, workspace, rng)
    state, gain = ascent_pass(trials.ascent, state, tolerance, workspace)
    if not state.has_stalled and gain < max(STALLED, tolerance):
        return replace(state, has_stalled=True, agenda=Agenda())
    return state


def _merge_step(
    trials: Trials, tolerance: float, state: CAVIState, agenda: Agenda, workspace: Workspace, rng: Generator
) -> CAVIState:
    """Try the cheapest merges until one gains. A surplus state costs least to merge, so this drops such states too."""
    subsample, draw = trials.draw(state, workspace, rng)
    costs = proposals.merge_costs(subsample, draw, rng)
    cheapest_pairs = [divmod(int(index), len(costs)) for index in np.argsort(costs, axis=None)[:MERGE_TRIES]]
    merges = [[pair] for pair in cheapest_pairs if costs[pair] < np.inf]
    occupancy = state.iterate.statistics.occupancy
    if ((occupancy > EMPTY_ROWS) & (draw.paths.counts() == 0)).any():
        merges.insert(0, [])  # the draw has dropped a state already
    margin = tolerance * trials.ascent.problem.n_rows
    for pairs in merges:
        paths = proposals.merge_states(subsample, draw.paths, pairs)
        state, is_accepted = trials.from_paths(state, subsample, paths, draw.parameters, margin, workspace, rng)
        if is_accepted or state.steps >= trials.most_passes:
            return state
    return replace(state, agenda=replace(agenda, states_to_split=tuple(np.argsort(-occupancy).tolist())))


def _split_step(trials: Trials, state: CAVIState, agenda: Agenda, workspace: Workspace, rng: Generator) -> CAVIState:
    """Try to split the next state of this round; or if none is left, end the round."""
    problem = trials.ascent.problem
    if not agenda.states_to_split:
        goes_on = agenda.has_split and agenda.round_number + 1 < problem.model.size
        return replace(state, agenda=Agenda(agenda.round_number + 1) if goes_on else None)
    parent, *later = agenda.states_to_split
    occupancy = state.iterate.statistics.occupancy
    spare = problem.spare_state(occupancy, EMPTY_ROWS)
    is_accepted = False
    if occupancy[spare] < EMPTY_ROWS and occupancy[parent] > LEAST_SPLIT_ROWS:
        state, is_accepted = trials.split(state, parent, spare, SPLIT_MARGIN, workspace, rng)
    return replace(state, agenda=Agenda(agenda.round_number, tuple(later), agenda.has_split or is_accepted))
