"""Warm-up's regrouping of whole segments, with the emission parameters integrated out.

A state with many parameters fits whichever segments it has so closely that no sweep takes one away. Integrating the
parameters out judges each segment by the other segments alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.protocols import adaptation, conjugacy
from bnpts.inference.init.tuning import STATE_COST
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.models import Problem

LEAST_PARAMETERS = 20  # of a state; with fewer, sweeps move segments readily
MOST_SEGMENTS = 100  # that move; the others stay with their states
PASSES = 2


def can_regroup(problem: Problem, parameters: float) -> bool:
    emission = problem.model.emission
    pooled = problem.candidates and problem.candidates.statistics
    is_free = not (
        conjugacy.family_without(emission, "log_evidence")
        or adaptation.shares_parameters(emission)
        or pooled
        or problem.symmetry.numbered.any()
    )
    return is_free and parameters >= LEAST_PARAMETERS


def regrouped(problem: Problem, draw: Draw, afresh: bool, rng: Generator) -> Paths:
    """Each segment goes to the state that predicts it best. If `afresh`, the states are first built from segments."""
    model, paths, size = problem.model, draw.paths, problem.model.size
    moving = rng.permutation(len(paths.states))[:MOST_SEGMENTS]
    names = paths.states.astype(int)
    names[moving] = size + np.arange(len(moving))
    _, firsts, units = np.unique(names, return_index=True, return_inverse=True)
    rows = problem.sample_hidden(draw.rows, paths, draw.parameters, rng)
    own = problem.emission_statistics(rows, Paths(paths.edges, units.astype(np.int32), len(firsts), paths.offsets))[0]
    held = take(draw.parameters.emission, np.full(len(firsts) + size, paths.counts().argmax()))

    def evidence(statistics: Floats) -> Floats:
        return conjugacy.log_evidence(model.emission, statistics, take(held, slice(len(statistics))))

    least = 1 + bool(model.duration) if model.learns_states else size
    groups = agglomerated(own * 1, evidence, least, size) if afresh else paths.states[firsts].astype(int)
    _reassign(own, groups, size, evidence, rng)
    return Paths(paths.edges, units.astype(np.int32), size, paths.offsets).renamed(groups)


def agglomerated(totals: Floats, evidence: Callable[[Floats], Floats], least: int, most: int) -> Ints:
    """Joins the best pair of groups for as long as that gains, and until there are at most `most`."""
    count = len(totals)
    own = evidence(totals)
    bonus = evidence(totals[[0]] * 0)[0] + STATE_COST
    groups = np.arange(count)
    gains = np.full((count, count), -np.inf)
    alive = np.ones(count, dtype=bool)

    def compare(one: int, others: Ints) -> None:
        if len(others):
            gains[one, others] = evidence(totals[[one]] + totals[others]) - own[one] - own[others] + bonus

    for one in range(count):
        compare(one, np.arange(one + 1, count))
    for left in range(count, least, -1):
        one, other = divmod(int(gains.argmax()), count)
        if left <= most and gains[one, other] < 0:
            break
        totals[[one]] = totals[[one]] + totals[[other]]
        groups[groups == other] = one
        alive[other] = False
        own[one] = evidence(totals[[one]])[0]
        gains[[one, other]] = gains[:, [one, other]] = -np.inf
        compare(one, np.setdiff1d(np.flatnonzero(alive), one))
    return np.unique(groups, return_inverse=True)[1]


def _reassign(own: Floats, groups: Ints, size: int, evidence: Callable[[Floats], Floats], rng: Generator) -> None:
    totals, members = own[np.zeros(size, dtype=int)] * 0, np.zeros(size, dtype=int)

    def tally(unit: int, sign: int) -> None:
        members[group := [groups[unit]]] += sign
        totals[group] = (totals[group] + own[[unit]] * sign) * bool(members[group])

    for unit in range(len(groups)):
        tally(unit, 1)
    for unit in np.tile(rng.permutation(len(groups)), PASSES):
        tally(unit, -1)
        groups[unit] = (evidence(totals + own[[unit]]) - evidence(totals) - STATE_COST * (members == 0)).argmax()
        tally(unit, 1)
