"""The prior's factor in one row's conditional distribution, with the transition rows integrated out. It is compiled.

A row lies between states l, on its left, and r. Without it, n[j, k] counts the transitions from j to k, and n[j, ·] all
those from j. The square brackets [A] are 1 if A holds, and else 0. The candidates k for its label are the used states
and one new state, whose counts are zero. A transition into the new one has all of the unused part of β for its β_k.
"""

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints
from bnpts.inference.mcmc.direct_assignment.assignment import (
    COMPLETE,
    LEAST_BETA,
    NO_STATE,
    Assignment,
    Site,
    SweepInputs,
)

LARGEST_SUBTRACTED = 0.99  # 1 − β_k is summed from the other weights, if β_k is above this


@compiled
def markov_weights(assignment: Assignment, inputs: SweepInputs, site: Site, n_used: int, weights: Floats) -> None:
    """Write each candidate's weight in the sticky HDP-HMM (thesis 3.4.25). It is that of entering k and then leaving:

        (α β_k + n[l, k] + κ [k = l]) · (α β_r + n[k, r] + [k = r] (κ + [k = l])) / (α + κ + n[k, ·] + [k = l]).

    The [k = l] in the second factor counts the transition that the first has just made. A sequence's last row has only
    the first factor.
    """
    counts, beta = assignment.transition_counts, assignment.beta
    alpha, kappa = inputs.alpha, inputs.kappa
    left, right = site.left, site.right
    for candidate in range(n_used + 1):
        state = assignment.slot_order[candidate]
        entry_beta = beta[state] if candidate < n_used else beta[-1]
        is_left, is_right = state == left, state == right
        weight = alpha * entry_beta + counts[left, state] + kappa * is_left
        if right != NO_STATE:
            onward = alpha * beta[right] + counts[state, right] + is_right * (kappa + is_left)
            weight *= onward / (alpha + kappa + assignment.departures[state] + is_left)
        weights[candidate] = weight


@compiled
def semi_markov_weights(
    assignment: Assignment, inputs: SweepInputs, site: Site, n_used: int, weights: Floats, log_weights: Floats
) -> None:
    """Write each candidate's factors in the HDP-HSMM (thesis 3.4.28): the transitions', and the log of the durations'.

    The row joins the segment on its left if k = l, and that on its right if k = r. At each side where it does not, a
    transition is made, and the neighbouring segment has a duration of its own. No state follows itself, so

        p(j → k) = (α β_k + n[j, k]) / (α (1 − β_j) + n[j, ·]).

    A duration enters by its pmf, or by its survival function if its segment ends the sequence.
    """
    counts, departures = assignment.transition_counts, assignment.departures
    slot_order, beta = assignment.slot_order, assignment.beta
    alpha, tables = inputs.alpha, inputs.duration_tables
    left, right = site.left, site.right
    has_left, has_right = left < len(slot_order), right != NO_STATE
    for candidate in range(n_used + 1):
        state = slot_order[candidate]

        # The row's own segment.
        length = 1
        if state == left:
            length += site.left_length
        if state == right:
            length += site.right_length
        kind = site.right_kind if state == right or not has_right else COMPLETE
        log_weight = tables[kind, state, length]

        # The transition into it, and the segment before. At a sequence's start, all candidates have one denominator.
        weight = 1.0
        if state != left:
            entry_beta = beta[state] if candidate < n_used else beta[-1]
            weight = alpha * entry_beta + counts[left, state]
            if has_left:
                weight /= alpha * _beta_of_others(beta, slot_order, n_used, left) + departures[left]
                log_weight += tables[COMPLETE, left, site.left_length]

        # The transition out of it, and the segment after.
        if has_right and state != right:
            onward = alpha * beta[right] + counts[state, right]
            weight *= onward / (alpha * _beta_of_others(beta, slot_order, n_used, state) + departures[state])
            log_weight += tables[site.right_kind, right, site.right_length]

        weights[candidate] = weight
        log_weights[candidate] = log_weight


@compiled
def _beta_of_others(beta: Floats, slot_order: Ints, n_used: int, state: int) -> float:
    """Return 1 − β of a used state or of the new one. It is summed where subtracting would lose it to rounding."""
    if beta[state] < LARGEST_SUBTRACTED:
        return float(1 - beta[state])
    is_new = state == slot_order[n_used]
    total = max(beta[-1] - beta[state] if is_new else beta[-1], LEAST_BETA)
    for position in range(n_used):
        if slot_order[position] != state:
            total += beta[slot_order[position]]
    return float(total)
