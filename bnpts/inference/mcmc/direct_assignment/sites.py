"""The compiled loop that redraws each row's label from its distribution given all the others (thesis 3.4.3):

    p(z_t = k | the rest) ∝ p(z_t = k | the other labels, β, durations) · p(y_t | the other rows of state k).

`path_prior.py` has the first factor, and `predictives.py` the second. The candidates are the used states and a new one.

The new state is Neal's auxiliary one (2000, algorithm 8). It is the top of a stack of spare slots, which hold duration
laws drawn from the prior, and it has a size-biased part of the rest of β. A state that loses its only row goes on top
of that stack, and so is offered again with its own law and its own part.

A *leaf* is what has emission parameters: a substate in a model that has them, and otherwise a state.
"""

import math

import numpy as np

from bnpts._compiled import compiled
from bnpts._types import Bools, Floats, Ints
from bnpts.inference.mcmc.direct_assignment.assignment import (
    CENSORED,
    COMPLETE,
    FOR_STATE,
    FOR_STICK,
    FOR_SUBSTATE,
    LEAST_BETA,
    NO_STATE,
    Assignment,
    Site,
    SweepInputs,
)
from bnpts.inference.mcmc.direct_assignment.path_prior import markov_weights, semi_markov_weights
from bnpts.inference.mcmc.direct_assignment.predictives import (
    PackedBlocks,
    add_log_predictives,
    count_row,
    update_factors,
)
from bnpts.inference.mcmc.direct_assignment.substates import (
    SubstateAssignment,
    add_log_predictives_over_substates,
    remove_substate,
    sample_substate,
)

LEAST_WEIGHT = 1e-200  # a prior weight is raised to this, so that the total cannot underflow to zero
NEGLIGIBLE_NATS = 600  # a candidate whose log weight is this far below the best is left out


@compiled
def relabel_rows(
    blocks: PackedBlocks, assignment: Assignment, inputs: SweepInputs, nested: SubstateAssignment, first_row: int
) -> int:
    """Redraw the labels from `first_row` on, in place.

    Returns the number of rows; or else the row at which it has paused, for want of a spare slot or of longer tables.
    """
    labels, slot_order, totals = assignment.labels, assignment.slot_order, assignment.totals
    is_boundary, uniforms = inputs.is_boundary, inputs.uniforms
    n_slots = len(slot_order)
    n_used = int(np.count_nonzero(assignment.occupancy))
    has_substates = len(nested.labels) > 0

    # A candidate's probability is in proportion to weights · exp(log_weights).
    weights = np.empty(n_slots)
    log_weights = np.empty(n_slots)
    totals_with_row = np.empty(totals.shape[1])
    whitened = np.empty(blocks.cells.shape[1])

    left_length = _length_of_segment_before(labels, is_boundary, first_row)
    right_stop = 0
    for row in range(first_row, len(labels)):
        if is_boundary[row]:
            left_length = 0
        if right_stop <= row + 1:
            right_stop = _stop_of_segment_after(labels, is_boundary, row)
        site = Site(
            row=row,
            left=n_slots if is_boundary[row] else labels[row - 1],
            right=NO_STATE if is_boundary[row + 1] else labels[row + 1],
            left_length=left_length,
            right_length=right_stop - row - 1,
            right_kind=CENSORED if is_boundary[right_stop] else COMPLETE,
        )
        joined_length = site.left_length + 1 + site.right_length
        if n_used == n_slots or (inputs.is_semi_markov and joined_length >= inputs.duration_tables.shape[2]):
            return row

        if inputs.is_free[row]:
            # 1. Take the row out of its state, and set up the new state.
            old_state = labels[row]
            _count_site(assignment, site, old_state, inputs.is_semi_markov, -1.0)
            old_leaf = remove_substate(nested, site, old_state) if has_substates else old_state
            _copy_from_row(totals, old_leaf, totals_with_row)
            if assignment.occupancy[old_state] > 0:
                count_row(blocks, totals, old_leaf, row, -1.0)
                _break_stick(assignment, n_used, inputs.gamma, uniforms[row, FOR_STICK])
            else:
                _copy_to_row(blocks.prior, totals, old_leaf)
                n_used = _retire_state(assignment, n_used, old_state)
            update_factors(blocks, totals, old_leaf)

            # 2. Weigh the used states and the new one.
            n_candidates = n_used + 1
            if inputs.is_semi_markov:
                semi_markov_weights(assignment, inputs, site, n_used, weights, log_weights)
            else:
                markov_weights(assignment, inputs, site, n_used, weights)
                log_weights.fill(0.0)
            if has_substates:
                add_log_predictives_over_substates(
                    blocks, totals, nested, site, slot_order, n_candidates, log_weights, whitened
                )
            else:
                add_log_predictives(blocks, totals, row, slot_order, n_candidates, log_weights, whitened)

            # 3. Draw one of them.
            candidate = _draw_candidate(weights, log_weights, n_candidates, uniforms[row, FOR_STATE])
            new_state = slot_order[candidate]
            if candidate == n_used:
                n_used += 1
                assignment.beta[-1] = max(assignment.beta[-1] - assignment.beta[new_state], LEAST_BETA)

            # 4. Put the row into it. Most rows go back where they were, and their leaf's totals are then restored.
            labels[row] = new_state
            _count_site(assignment, site, new_state, inputs.is_semi_markov, 1.0)
            new_leaf = new_state
            if has_substates:
                new_leaf = sample_substate(nested, site, new_state, uniforms[row, FOR_SUBSTATE])
            if new_leaf == old_leaf:
                _copy_to_row(totals_with_row, totals, old_leaf)
            else:
                count_row(blocks, totals, new_leaf, row, 1.0)
                update_factors(blocks, totals, new_leaf)

        left_length = left_length + 1 if labels[row] == site.left else 1
    return len(labels)


@compiled
def _length_of_segment_before(labels: Ints, is_boundary: Bools, row: int) -> int:
    """Count the consecutive rows just before `row`, in its sequence, that share one label."""
    length = 0
    while not is_boundary[row - length] and labels[row - length - 1] == labels[row - 1]:
        length += 1
    return length


@compiled
def _stop_of_segment_after(labels: Ints, is_boundary: Bools, row: int) -> int:
    """Return the end of the segment that has row + 1; or row + 1 itself, if the sequence ends there."""
    stop = row + 1
    while not is_boundary[stop] and labels[stop] == labels[row + 1]:
        stop += 1
    return stop


@compiled
def _count_site(assignment: Assignment, site: Site, state: int, is_semi_markov: bool, sign: float) -> None:
    """Add a row in this state and its transitions to the counts, or with a sign of −1 remove them.

    A semi-Markov chain makes no transition within a segment.
    """
    if not (is_semi_markov and site.left == state):
        assignment.transition_counts[site.left, state] += sign
        assignment.departures[site.left] += sign
    if site.right != NO_STATE and not (is_semi_markov and site.right == state):
        assignment.transition_counts[state, site.right] += sign
        assignment.departures[state] += sign
    assignment.occupancy[state] += sign  # last, since numba counts references to arrays whose last use is in a branch


@compiled
def _break_stick(assignment: Assignment, n_used: int, gamma: float, uniform: float) -> None:
    """Give the top spare slot a Beta(1, γ) share of the unused part of β. That part falls only if the slot is taken."""
    share = -math.expm1(math.log(uniform) / gamma)
    assignment.beta[assignment.slot_order[n_used]] = assignment.beta[-1] * share


@compiled
def _retire_state(assignment: Assignment, n_used: int, state: int) -> int:
    """Move a state that has no rows left to the top of the spare slots, and return the number that are still used."""
    slot_order, top = assignment.slot_order, n_used - 1
    assignment.beta[-1] += assignment.beta[state]
    for position in range(top):
        if slot_order[position] == state:
            slot_order[position] = slot_order[top]
            slot_order[top] = state
    return top


@compiled
def _draw_candidate(weights: Floats, log_weights: Floats, n_candidates: int, uniform: float) -> int:
    """Draw an index in proportion to weights · exp(log_weights), by inversion. `weights` is overwritten."""
    largest = -np.inf
    for candidate in range(n_candidates):
        largest = max(largest, log_weights[candidate])
    total = 0.0
    for candidate in range(n_candidates):
        if log_weights[candidate] > largest - NEGLIGIBLE_NATS:
            total += max(weights[candidate], LEAST_WEIGHT) * math.exp(log_weights[candidate] - largest)
        weights[candidate] = total
    chosen = 0
    for candidate in range(n_candidates - 1):
        chosen += int(weights[candidate] < uniform * total)
    return chosen


# These are plain loops because numba's assignment of slices is slow to compile and to run.


@compiled
def _copy_from_row(table: Floats, index: int, out: Floats) -> None:
    for column in range(len(out)):
        out[column] = table[index, column]


@compiled
def _copy_to_row(values: Floats, table: Floats, index: int) -> None:
    for column in range(len(values)):
        table[index, column] = values[column]
