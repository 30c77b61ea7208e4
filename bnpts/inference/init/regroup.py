"""Warm-up's regrouping of whole segments, with the emission parameters integrated out.

A state with many parameters fits whichever segments it has so closely that no sweep takes one away. Integrating the
parameters out judges each segment by the other segments alone. This is a greedy search, and not an MCMC move.

What is grouped are *units*: each segment that may move is one, and the other segments of a state together are one. A
grouping's score is the sum over its groups of their log marginal likelihood, less STATE_COST for each.
"""

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.protocols import adaptation, conjugacy
from bnpts.emissions.protocols.capabilities import supports
from bnpts.inference import tuning
from bnpts.inference.mcmc.agglomeration import LogMarginal, agglomerate
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.tuning import STATE_COST
from bnpts.models import Problem


def can_regroup(problem: Problem, n_state_parameters: float) -> bool:
    """Tell whether regrouping is possible and worthwhile, for states that each have this many emission parameters."""
    emission = problem.model.emission
    has_marginal_likelihood = supports(emission, conjugacy.HasMarginalLikelihood)
    has_pooled_statistics = bool(problem.candidates and problem.candidates.statistics)
    return (
        n_state_parameters >= tuning.LEAST_PARAMETERS
        and has_marginal_likelihood
        and not adaptation.shares_parameters(emission)
        and not has_pooled_statistics
        and not problem.symmetry.numbered.any()
    )


def regroup_segments(problem: Problem, draw: Draw, afresh: bool, rng: Generator) -> Paths:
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
        groups = agglomerate(copied_statistics, log_marginal, fewest_groups, n_states)
    else:
        groups = unit_states
    _reassign(unit_statistics, groups, n_states, log_marginal, rng)
    return Paths(paths.edges, segment_units, n_states, paths.offsets).relabelled(groups)


def _choose_units(paths: Paths, n_states: int, rng: Generator) -> tuple[Ints, Ints]:
    """Choose the segments that may move. Returns each segment's unit, and each unit's present state."""
    moving = rng.permutation(len(paths.states))[: tuning.MOST_SEGMENTS]
    unit_keys = paths.states.astype(int)
    unit_keys[moving] = n_states + np.arange(len(moving))
    _, first_segments, segment_units = np.unique(unit_keys, return_index=True, return_inverse=True)
    return segment_units.astype(np.int32), paths.states[first_segments].astype(int)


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
    for _ in range(tuning.REGROUP_PASSES):
        for unit in order:
            count(unit, -1)
            log_predictives = log_marginal(group_statistics + unit_statistics[[unit]]) - log_marginal(group_statistics)
            opening_costs = np.where(group_sizes == 0, STATE_COST, 0)
            groups[unit] = (log_predictives - opening_costs).argmax()
            count(unit, 1)
