"""The labels' step of a sweep: it sets up the compiled loop over the rows, and resumes it whenever it runs out of room.

The loop cannot grow its arrays. It pauses when no spare slot is left, or when a segment would outgrow the tables of the
duration laws. The arrays are then rebuilt larger, and it goes on from the same row with the same random numbers.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.durations.base import Duration
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import conjugacy, nesting
from bnpts.inference.mcmc.direct_assignment import predictives, sites, substates
from bnpts.inference.mcmc.direct_assignment.assignment import LEAST_BETA, Assignment, SweepInputs
from bnpts.models import Model, Parameters, Problem
from bnpts.transitions import HDP

N_ADDED_SLOTS = 8  # each time that none is spare


def resample_labels(
    problem: Problem, augmented: Rows, paths: Paths, parameters: Parameters, rng: Generator
) -> tuple[Paths, Parameters]:
    """Redraw each row's label in turn given all the others, and any substate in `augmented` with it, in place.

    Returns the new paths, in which some slot is spare, and the parameters with the new β and any added slots.
    The transition rows and conjugate emission parameters among those are stale.
    """
    model, n_rows = problem.model, len(problem.data)
    blocks = predictives.pack(
        conjugacy.predictive_blocks(model.emission, augmented, parameters.emission), problem.likelihood_weight
    )
    log_beta, log_concentrations = cast(HDP, model.transitions).hyperparameters(parameters.transition)
    inputs = _sweep_inputs(problem, log_concentrations, rng)

    labels = paths.labels().astype(np.int64)
    is_spare = paths.counts() == 0
    slot_order = np.argsort(is_spare, kind="stable")
    beta = np.append(np.exp(log_beta), max(np.exp(log_beta[is_spare]).sum(), LEAST_BETA))

    next_row = 0
    while next_row < n_rows or not is_spare.any():
        if not is_spare.any():
            slot_order = np.append(slot_order, len(slot_order) + np.arange(N_ADDED_SLOTS))
            beta = np.insert(beta, -1, np.zeros(N_ADDED_SLOTS))
            parameters = _with_added_slots(model, parameters, rng)
            paths = Paths.from_labels(labels, len(slot_order), paths.offsets)
        if model.duration:
            inputs = inputs._replace(duration_tables=_duration_tables(model.duration, parameters.duration, paths))
        nested = substates.substate_assignment(model.emission, parameters.emission, augmented, paths)
        totals = predictives.state_totals(blocks, nested.leaf_labels(labels), len(slot_order) * nested.n_substates)
        assignment = _counted(model, paths, labels, slot_order, beta, totals)

        next_row = sites.relabel_rows(blocks, assignment, inputs, nested, next_row)

        paths = Paths.from_labels(labels, len(slot_order), paths.offsets)
        is_spare = paths.counts() == 0

    beta_of_slots = np.where(is_spare, beta[-1] / is_spare.sum(), beta[:-1])
    transition = replace(parameters.transition, shared_weights=np.log(np.maximum(beta_of_slots, LEAST_BETA)))
    return paths, replace(parameters, transition=transition)


def _sweep_inputs(problem: Problem, log_concentrations: Floats, rng: Generator) -> SweepInputs:
    """Draw the sweep's random numbers, and gather the loop's other inputs. The duration tables are left empty."""
    n_rows, known_labels = len(problem.data), problem.constraints.labels
    n_uniforms = 3 if nesting.has_substates(problem.model.emission) else 2
    alpha, gamma, kappa = np.exp(log_concentrations).tolist()
    return SweepInputs(
        is_boundary=np.isin(np.arange(n_rows + 1), problem.data.offsets),
        is_free=np.full(n_rows, True) if known_labels is None else known_labels < 0,
        uniforms=1 - rng.random((n_rows, n_uniforms)),
        alpha=alpha,
        gamma=gamma,
        kappa=kappa,
        is_semi_markov=bool(problem.model.duration),
        duration_tables=np.zeros((2, 0, 0)),
    )


def _counted(model: Model, paths: Paths, labels: Ints, slot_order: Ints, beta: Floats, totals: Floats) -> Assignment:
    """Count the paths' rows and transitions. The other arrays are not copied, so the caller sees the loop's changes."""
    transition_counts = paths.transition_counts(stays=not model.duration)
    return Assignment(
        labels=labels,
        slot_order=slot_order,
        occupancy=paths.counts(),
        transition_counts=transition_counts,
        departures=transition_counts.sum(axis=1),
        beta=beta,
        totals=totals,
    )


def _duration_tables(duration: Duration, parameters: Values, paths: Paths) -> Floats:
    """Tabulate each slot's log pmf and log survival function, from a length of 0.

    A row can join two segments, so the tables reach to three times the longest. That seldom makes the loop pause.
    """
    tables = duration.law(parameters).tables(3 * int(paths.lengths.max()) + 2)
    return np.pad(tables, ((0, 0), (0, 0), (1, 0)))


def _with_added_slots(model: Model, parameters: Parameters, rng: Generator) -> Parameters:
    """Add N_ADDED_SLOTS spare slots. Their parameters come from the prior, unless they are integrated out or shared."""
    copies_of_first = take(parameters.emission, np.zeros(N_ADDED_SLOTS, dtype=int))
    added_emissions = substates.with_hyperparameters_from_prior(model.emission, copies_of_first, N_ADDED_SLOTS, rng)
    added_durations = _durations_from_prior(model.duration, N_ADDED_SLOTS, rng) if model.duration else {}
    return Parameters(
        parameters.transition,
        _concatenated(parameters.emission, added_emissions),
        _concatenated(parameters.duration, added_durations),
    )


def _durations_from_prior(duration: Duration, n_states: int, rng: Generator) -> Values:
    """Draw duration parameters from the prior, as the posterior given no segments."""
    no_states, no_lengths = np.zeros(0, dtype=int), np.zeros(0)
    no_segments = duration.sample_hidden(None, no_states, no_lengths, rng)
    return duration.draw(duration.statistics(no_states, no_segments, n_states), None, rng)


def _concatenated(existing: Values, added: Values) -> Values:
    return {name: np.concatenate([existing[name], added[name]]) for name in existing}
