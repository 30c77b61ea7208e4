"""The compiled sweep over rows, each relabelled given all the others (thesis 3.4.25 and 3.4.28).

States sit in slots. A new state is Neal's auxiliary one (2000, algorithm 8): the top of a stack of spare slots, which
hold duration laws drawn from the prior, with a size-biased part of the rest of β. A state that loses its only row
goes on top of that stack, with its own law and its own part.
"""

import math
from typing import NamedTuple

import numpy as np

from bnpts._compiled import compiled
from bnpts._types import Bools, Floats, Ints
from bnpts.inference.mcmc.direct_assignment.predictives import Blocks, add_densities, count_row, refresh
from bnpts.inference.mcmc.direct_assignment.substates import Nest, count_steps, weigh_substates


class Seating(NamedTuple):
    """What the sweep changes. `slots` has the used states, and then the stack of spare ones from its top."""

    labels: Ints
    slots: Ints
    rows: Floats  # in each slot
    moves: Floats  # (slots + 1) × slots, with the first states last
    leaving: Floats  # the sums of its rows
    beta: Floats  # of each used slot; and last, the rest
    totals: Floats


class Given(NamedTuple):
    opens: Bools  # rows + 1: where a sequence starts, or the data ends
    free: Bools  # the rows that have no known label
    uniforms: Floats  # rows × 3
    alpha: float
    gamma: float
    kappa: float
    laws: Floats  # (log pmf, log survival) × slots × lengths from 0; a Markov chain has no lengths


@compiled
def _count_moves(seating: Seating, left: int, state: int, right: int, timed: bool, sign: float) -> None:
    if not (timed and left == state):
        seating.moves[left, state] += sign
        seating.leaving[left] += sign
    if right >= 0 and not (timed and right == state):
        seating.moves[state, right] += sign
        seating.leaving[state] += sign


@compiled
def _others(beta: Floats, slots: Ints, used: int, state: int) -> float:
    """1 − β of a state, which is summed where subtracting would lose it."""
    if beta[state] < 0.99:
        return float(1 - beta[state])
    total = max(beta[-1] - beta[state] * (state == slots[used]), 1e-300)
    for n in range(used):
        total += beta[slots[n]] * (slots[n] != state)
    return float(total)


@compiled
def relabel(blocks: Blocks, seating: Seating, given: Given, nest: Nest, start: int) -> int:
    """From row `start`. Returns the row at which it ran out of spare slots or of lengths, or else the end."""
    labels, slots, rows, moves, leaving, beta, totals = seating
    opens, free, uniforms, alpha, gamma, kappa, laws = given
    size, timed, used = len(slots), laws.shape[2] > 0, int(np.count_nonzero(rows))
    logs = np.empty(size)
    weights = np.empty(size)
    saved = np.empty(totals.shape[1])
    work = np.empty(blocks.cells.shape[1])
    nested, each = len(nest.labels) > 0, len(nest.leaves)
    before, end = 0, 0  # the length of the segment that reaches row t − 1, and the end of the one at row t + 1
    while not opens[start - before] and labels[start - before - 1] == labels[start - 1]:
        before += 1
    for t in range(start, len(labels)):
        old = labels[t]
        left = size if opens[t] else labels[t - 1]
        right = -1 if opens[t + 1] else labels[t + 1]
        before = 0 if opens[t] else before
        if end <= t + 1:
            end = t + 1 + (right >= 0)
            while not opens[end] and labels[end] == right:
                end += 1
        after, cut = end - t - 1, int(opens[end])
        if used == size or (timed and before + after + 1 >= laws.shape[2]):
            return t
        if not free[t]:
            before = before + 1 if old == left else 1
            continue

        _count_moves(seating, left, old, right, timed, -1.0)
        rows[old] -= 1
        leaf = old
        if nested:
            leaf = old * each + nest.labels[t]
            count_steps(nest, t, left, old, right, -1.0)
        for j in range(len(saved)):
            saved[j] = totals[leaf, j]
        if rows[old] > 0:
            count_row(blocks, totals, leaf, t, -1.0)
            beta[slots[used]] = -beta[size] * math.expm1(math.log(uniforms[t, 0]) / gamma)
        else:
            used, beta[size] = used - 1, beta[size] + beta[old]
            for j in range(len(saved)):
                totals[leaf, j] = blocks.prior[j]
            for n in range(used):
                if slots[n] == old:
                    slots[n], slots[used] = slots[used], old
        refresh(blocks, totals, leaf)

        for n in range(used + 1):
            k = slots[n]
            weight, log = alpha * (beta[k] if n < used else beta[size]) + moves[left, k], 0.0
            if not timed:
                weight += kappa * (k == left)
                if right >= 0:
                    onward = alpha * beta[right] + moves[k, right] + (k == right) * (kappa + (k == left))
                    weight *= onward / (alpha + kappa + leaving[k] + (k == left))
            else:
                length = 1 + before * (k == left) + after * (k == right)
                log = laws[cut if k == right or right < 0 else 0, k, length]
                if k == left:
                    weight = 1.0
                elif left < size:
                    weight /= alpha * _others(beta, slots, used, left) + leaving[left]
                    log += laws[0, left, before]
                if right >= 0 and k != right:
                    weight *= (alpha * beta[right] + moves[k, right]) / (
                        alpha * _others(beta, slots, used, k) + leaving[k]
                    )
                    log += laws[cut, right, after]
            if nested:
                log += weigh_substates(blocks, totals, nest, t, left, k, right, work)
            weights[n], logs[n] = max(weight, 1e-200), log
        if not nested:
            add_densities(blocks, totals, slots, used + 1, t, logs, work)

        top, total, chosen = -np.inf, 0.0, 0
        for n in range(used + 1):
            top = max(top, logs[n])
        for n in range(used + 1):
            total += weights[n] * math.exp(logs[n] - top) if logs[n] > top - 600 else 0.0
            weights[n] = total
        while chosen < used and weights[chosen] < uniforms[t, 1] * total:
            chosen += 1
        new = labels[t] = slots[chosen]
        if chosen == used:
            used, beta[size] = used + 1, max(beta[size] - beta[new], 1e-300)
        _count_moves(seating, left, new, right, timed, 1.0)
        rows[new] += 1
        new_leaf = new
        if nested:
            nest.labels[t] = min(np.searchsorted(nest.chances[new], uniforms[t, 2]), each - 1)
            new_leaf = new * each + nest.labels[t]
            count_steps(nest, t, left, new, right, 1.0)
        if new_leaf == leaf:
            for j in range(len(saved)):
                totals[leaf, j] = saved[j]
        else:
            count_row(blocks, totals, new_leaf, t, 1.0)
            refresh(blocks, totals, new_leaf)
        before = before + 1 if new == left else 1
    return len(labels)
