"""Warm-up's regrouping of whole segments, with the emission parameters integrated out.

A state with many parameters fits whichever segments it has so closely that no sweep takes one away. Integrating the
parameters out judges each segment by the other segments alone. This is a greedy search, and not an MCMC move.

What is grouped are *units*: each segment that may move is one, and the other segments of a state together are one. A
grouping's score is the sum over its groups of their log marginal likelihood, less STATE_COST for each.
"""

from collections.abc import Callable
from typing import TypeAlias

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
N_PASSES = 2  # over the units, in which each goes to its best group

LogMarginal: TypeAlias = Callable[[Floats], Floats]
"""Takes groups' sufficient statistics, along the first axis, and returns each one's log marginal likelihood."""


def can_regroup(problem: Problem, n_state_parameters: float) -> bool:
    """Tell whether regrouping is possible and worthwhile, for states that each have this many emission parameters."""
    emission = problem.model.emission
    has_marginal_likelihood = not conjugacy.family_without(emission, "log_evidence")
    has_pooled_statistics = bool(problem.candidates and problem.candidates.statistics)
    return (
        n_state_parameters >= LEAST_PARAMETERS
        and has_marginal_likelihood
        and not adaptation.shares_parameters(emission)
        and not has_pooled_statistics
        and not problem.symmetry.numbered.any()
    )


def regrouped(problem: Problem, draw: Draw, afresh: bool, rng: Generator) -> Paths:
    """Give each segment to the state that predicts it best. If `afresh`, first build the states anew from the units."""
    model, paths, n_states = problem.model, draw.paths, problem.model.size
    segment_units, unit_states = _choose_units(paths, n_states, rng)
    n_units = len(unit_states)
    augmented = problem.sample_hidden(draw.rows, paths, draw.parameters, rng)
    unit_paths = Paths(paths.edges, segment_units, n_units, paths.offsets)
    unit_statistics = problem.emission_statistics(augmented, unit_paths)[0]

    # Any parameter that cannot be integrated out is held, for every group, at its value in the largest state.
    largest_state = paths.counts().argmax()
    held_parameters = take(draw.parameters.emission, np.full(n_units + n_states, largest_state))

    def log_marginal(statistics: Floats) -> Floats:
        return conjugacy.log_evidence(model.emission, statistics, take(held_parameters, slice(len(statistics))))

    if afresh:
        fewest_learned = 2 if model.duration else 1  # a semi-Markov chain needs another state to go to
        fewest_groups = fewest_learned if model.learns_states else n_states
        copied_statistics = unit_statistics * 1  # they may be a Bundle, which has no `copy`
        groups = agglomerated(copied_statistics, log_marginal, fewest_groups, n_states)
    else:
        groups = unit_states
    _reassign(unit_statistics, groups, n_states, log_marginal, rng)
    return Paths(paths.edges, segment_units, n_states, paths.offsets).renamed(groups)


def _choose_units(paths: Paths, n_states: int, rng: Generator) -> tuple[Ints, Ints]:
    """Choose the segments that may move. Returns each segment's unit, and each unit's present state."""
    moving = rng.permutation(len(paths.states))[:MOST_SEGMENTS]
    unit_keys = paths.states.astype(int)
    unit_keys[moving] = n_states + np.arange(len(moving))
    _, first_segments, segment_units = np.unique(unit_keys, return_index=True, return_inverse=True)
    return segment_units.astype(np.int32), paths.states[first_segments].astype(int)


def agglomerated(statistics: Floats, log_marginal: LogMarginal, least: int, most: int) -> Ints:
    """Cluster units bottom-up, and return each one's group, numbered from 0. `statistics` is overwritten.

    The pair of groups that gains most is joined, for as long as that gains or there are more than `most` groups. At
    least `least` are left.
    """
    n_units = len(statistics)
    groups = np.arange(n_units)  # a group goes by the number of one of its units
    is_alive = np.ones(n_units, dtype=bool)
    log_marginals = log_marginal(statistics)
    # A join leaves one group empty, whose log marginal likelihood need not be 0, and saves the cost of a state.
    saving = log_marginal(statistics[[0]] * 0)[0] + STATE_COST
    gains = np.full((n_units, n_units), -np.inf)

    def compute_gains(group: int, partners: Ints) -> None:
        if len(partners):
            log_marginals_joined = log_marginal(statistics[[group]] + statistics[partners])
            gains[group, partners] = log_marginals_joined - log_marginals[group] - log_marginals[partners] + saving

    for unit in range(n_units):
        compute_gains(unit, np.arange(unit + 1, n_units))
    for n_groups in range(n_units, least, -1):
        kept, absorbed = divmod(int(gains.argmax()), n_units)
        if n_groups <= most and gains[kept, absorbed] < 0:
            break
        statistics[[kept]] = statistics[[kept]] + statistics[[absorbed]]
        log_marginals[kept] = log_marginal(statistics[[kept]])[0]
        groups[groups == absorbed] = kept
        is_alive[absorbed] = False
        gains[[kept, absorbed], :] = -np.inf
        gains[:, [kept, absorbed]] = -np.inf
        compute_gains(kept, np.setdiff1d(np.flatnonzero(is_alive), kept))
    return np.unique(groups, return_inverse=True)[1]


def _reassign(unit_statistics: Floats, groups: Ints, n_groups: int, log_marginal: LogMarginal, rng: Generator) -> None:
    """Take each unit out in turn, and put it in the group under which it is likeliest. `groups` is changed in place."""
    group_statistics = unit_statistics[np.zeros(n_groups, dtype=int)] * 0
    group_sizes = np.zeros(n_groups, dtype=int)

    def count(unit: int, sign: int) -> None:
        group = groups[unit]
        group_sizes[group] += sign
        updated = group_statistics[[group]] + unit_statistics[[unit]] * sign
        group_statistics[[group]] = updated if group_sizes[group] else updated * 0  # rounding would leave a remainder

    for unit in range(len(groups)):
        count(unit, 1)
    order = rng.permutation(len(groups))
    for _ in range(N_PASSES):
        for unit in order:
            count(unit, -1)
            log_predictives = log_marginal(group_statistics + unit_statistics[[unit]]) - log_marginal(group_statistics)
            opening_costs = np.where(group_sizes == 0, STATE_COST, 0)
            groups[unit] = (log_predictives - opening_costs).argmax()
            count(unit, 1)
