"""What substates add to direct assignment (thesis 6.4.1). Their transitions are integrated out too.

A row's state and substate are drawn together: first the state, with the substate summed out, and then the substate.
The state decides whether the row's substate, and the next row's, follows the one before or starts a segment. With S
substates in each state, substate j of slot k is leaf k · S + j.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import nesting
from bnpts.inference.mcmc.direct_assignment.assignment import NO_STATE, Site
from bnpts.inference.mcmc.direct_assignment.predictives import PackedBlocks, add_log_predictives
from bnpts.transitions import HDP

LEAST_SHAPE = 1e-200  # adding and removing counts can round a tiny Dirichlet shape to zero or below


class SubstateAssignment(NamedTuple):
    """The substates' labels and counts, for K slots. A model without substates has no labels, and S = 1."""

    n_substates: int
    labels: Ints  # each row's substate
    shapes: Floats  # K × (S + 1) × S: the Dirichlet prior plus the counts, with segments' first substates in row S
    cumulative: Floats  # K × S: work space, for the distribution function of the present row's substate in each slot
    leaves: Ints  # S: work space, for one slot's leaves

    def leaf_labels(self, state_labels: Ints) -> Ints:
        """Return each row's leaf."""
        return state_labels * self.n_substates + self.labels if len(self.labels) else state_labels


def substate_assignment(family: Emission, parameters: Values, augmented: Rows, paths: Paths) -> SubstateAssignment:
    """Count the substates' transitions. The labels are those of `augmented` itself, which the loop thereby changes."""
    if nesting.has_substates(family):
        labels = family.drawn_substates(augmented)
        shapes = family.step_counts(labels, paths) + family.prior_shapes(parameters)
    else:  # empty arrays of the same types, so that numba compiles one loop for all models
        labels, shapes = np.empty(0, np.int32), np.empty((0, 2, 1))
    n_slots, _, n_substates = shapes.shape
    return SubstateAssignment(
        n_substates, labels, shapes, np.empty((n_slots, n_substates)), np.empty(n_substates, np.int64)
    )


def with_hyperparameters_from_prior(family: Emission, parameters: Values, n_slots: int, rng: Generator) -> Values:
    """Give new slots' HDP-HMMs of substates a β and concentrations from the prior. Other families have none to draw."""
    if not nesting.has_substates(family):
        return parameters
    if not family.hmm.learns_states:
        return parameters
    prior = cast(HDP, family.hmm.transitions)
    transitions = [prior.sample_prior(rng) for _ in range(n_slots)]
    return family.stacked(transitions, family.leaves(parameters))


@compiled
def remove_substate(nested: SubstateAssignment, site: Site, state: int) -> int:
    """Take the row out of the substates' counts, and return the leaf that it was in."""
    _count_substate_transitions(nested, site, state, -1.0)
    return int(state * nested.n_substates + nested.labels[site.row])


@compiled
def sample_substate(nested: SubstateAssignment, site: Site, state: int, uniform: float) -> int:
    """Draw the row's substate within the state that it has been given, count it, and return its leaf."""
    substate = min(int(np.searchsorted(nested.cumulative[state], uniform)), nested.n_substates - 1)
    nested.labels[site.row] = substate
    _count_substate_transitions(nested, site, state, 1.0)
    return state * nested.n_substates + substate


@compiled
def add_log_predictives_over_substates(
    blocks: PackedBlocks,
    totals: Floats,
    nested: SubstateAssignment,
    site: Site,
    states: Ints,
    n_states: int,
    log_weights: Floats,
    whitened: Floats,
) -> None:
    """For each of the first `n_states` of `states`, add to its log weight the log of

        Σ_j p(j | the substate before) · p(the substate after | j) · p(y_t | the other rows of its substate j).

    The terms' cumulative shares are left in `nested.cumulative`, for `sample_substate`.
    """
    n_substates = nested.n_substates
    for candidate in range(n_states):
        state = states[candidate]
        terms = nested.cumulative[state]
        _write_log_priors(nested, site, state, terms)
        for substate in range(n_substates):
            nested.leaves[substate] = state * n_substates + substate
        add_log_predictives(blocks, totals, site.row, nested.leaves, n_substates, terms, whitened)
        log_weights[candidate] += _accumulate(terms)


@compiled
def _write_log_priors(nested: SubstateAssignment, site: Site, state: int, out: Floats) -> None:
    """Write log p(j | the substate before) + log p(the substate after | j), for each substate j of this state."""
    labels, shapes = nested.labels, nested.shapes
    segment_start = nested.n_substates
    origin = labels[site.row - 1] if site.left == state else segment_start
    for substate in range(nested.n_substates):
        out[substate] = _log_transition(shapes, state, origin, substate, False, False)
        if site.right == state:
            # The transition into this row has been made by now, and may add to the counts of the one out of it.
            following = labels[site.row + 1]
            same_origin = origin == substate
            same_transition = same_origin and following == substate
            out[substate] += _log_transition(shapes, state, substate, following, same_origin, same_transition)
        elif site.right != NO_STATE:
            out[substate] += _log_transition(shapes, site.right, segment_start, labels[site.row + 1], False, False)


@compiled
def _log_transition(
    shapes: Floats, state: int, origin: int, target: int, adds_to_row: bool, adds_to_target: bool
) -> float:
    """Return the log predictive probability of a transition, with one more count in its row or its entry if asked."""
    row_total = 0.0
    for substate in range(shapes.shape[2]):
        row_total += shapes[state, origin, substate]
    numerator = max(shapes[state, origin, target] + adds_to_target, LEAST_SHAPE)
    denominator = max(row_total + adds_to_row, LEAST_SHAPE)
    return math.log(numerator / denominator)


@compiled
def _accumulate(log_terms: Floats) -> float:
    """Replace the logs of some terms by their cumulative shares of the sum, and return the log of that sum."""
    largest = -np.inf
    for index in range(len(log_terms)):
        largest = max(largest, log_terms[index])
    total = 0.0
    for index in range(len(log_terms)):
        total += math.exp(log_terms[index] - largest)
        log_terms[index] = total
    for index in range(len(log_terms)):
        log_terms[index] /= total
    return largest + math.log(total)


@compiled
def _count_substate_transitions(nested: SubstateAssignment, site: Site, state: int, sign: float) -> None:
    """Add the transitions into and out of the row's substate to the counts, or with a sign of −1 remove them."""
    labels, row = nested.labels, site.row
    segment_start = nested.n_substates
    if site.right != NO_STATE:
        origin_of_next = labels[row] if site.right == state else segment_start
        nested.shapes[site.right, origin_of_next, labels[row + 1]] += sign
    origin = labels[row - 1] if site.left == state else segment_start
    nested.shapes[state, origin, labels[row]] += sign
