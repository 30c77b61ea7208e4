"""One sweep of direct assignment: the labels one at a time, and then everything else given them.

Transition rows and emission parameters are integrated out of the labels' updates. They are drawn afterwards, for the
record and for any missing cells. Duration parameters are kept, which lets the last segments be censored.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._parameters import take
from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import conjugacy, hidden_variables, nesting
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem, SubHMM
from bnpts.transitions import HDP

MORE_SLOTS = 8


def refusal(model: Model) -> str | None:
    if not model.learns_states:
        return "it is for HDPHMM and HDPHSMM, whose number of states is learned"
    if family := conjugacy.family_without(model.emission, "predictive_blocks"):
        return f"it cannot integrate out the parameters of {family}"
    if model.state_emissions or model.state_durations:
        return "its states must all have one prior"
    if model.duration and not model.duration.allows_any_length:
        return f"it changes a row at a time, which these {type(model.duration).__name__} durations can rule out"
    return None


def direct_sweep(problem: Problem, paths: Paths, previous: Parameters, workspace: Workspace, rng: Generator) -> Draw:
    """The draw has at least as many slots as `paths`, and some are spare. Those share the rest of β."""
    model = problem.model
    rows = hidden_variables.sample_missing(model.emission, previous.emission, problem.rows, paths, rng)
    augmented = problem.sample_hidden(rows, paths, previous, rng)
    paths, previous = _relabelled(problem, augmented, paths, previous, rng)
    model = model.resized(paths.n_states)
    statistics = model.statistics(problem.emission_statistics(augmented, paths), paths, previous, rng)
    parameters = Parameters(
        replace(_hierarchy(model), truncated=False).draw(statistics.transition, previous.transition, rng),
        model.sample_emission(statistics.emission, previous.emission, rng),
        model.sample_duration(statistics.duration, previous.duration, rng),
    )
    totals = messages.log_likelihoods(
        parameters.chain(model.duration), problem.log_potentials(parameters, rows), workspace
    )
    return Draw(parameters, paths, float(totals.sum()), rows)


def _hierarchy(model: Model) -> HDP:
    assert isinstance(model.transitions, HDP)
    return model.transitions


def _relabelled(
    problem: Problem, augmented: Rows, paths: Paths, previous: Parameters, rng: Generator
) -> tuple[Paths, Parameters]:
    """Any substates are changed in place."""
    from bnpts.inference.mcmc.direct_assignment import predictives, sites, substates  # numba takes a while to load

    model = problem.model
    length = len(problem.data)
    known = problem.constraints.labels
    family = problem.model.emission
    blocks = predictives.packed(
        conjugacy.predictive_blocks(family, augmented, previous.emission), problem.likelihood_weight
    )
    log_beta, logs = _hierarchy(model).hyperparameters(previous.transition)
    labels, used = paths.labels().astype(np.int64), paths.counts() > 0
    slots = np.argsort(~used, kind="stable")
    beta = np.append(np.exp(log_beta), max(np.exp(log_beta[~used]).sum(), 1e-300))
    opens = np.isin(np.arange(length + 1), paths.offsets)
    free = np.full(length, True) if known is None else known < 0
    uniforms, row = 1 - rng.random((length, 2 + nesting.has_substates(family))), 0
    while row < length or paths.counts().all():
        if paths.counts().all():
            slots = np.append(slots, len(slots) + np.arange(MORE_SLOTS))
            beta = np.insert(beta, -1, np.zeros(MORE_SLOTS))
            previous = _with_more_slots(model, previous, rng)
        paths, leaves = Paths.from_labels(labels, len(slots), paths.offsets), labels
        nest = substates.Nest.of(np.empty(0, np.int32), np.empty((0, 2, 1)))
        if isinstance(family, SubHMM):
            shapes = family.step_counts(augmented.parts[1], paths) + family.prior_shapes(previous.emission)
            nest = substates.Nest.of(augmented.parts[1], shapes)
            leaves = labels * family.hmm.size + augmented.parts[1]
        moves = paths.transition_counts(stays=not model.duration)
        totals = np.tile(blocks.prior, (len(slots) * len(nest.leaves), 1))
        predictives.tally(blocks, leaves, totals)
        seating = sites.Seating(labels, slots, paths.counts(), moves, moves.sum(axis=1), beta, totals)
        given = sites.Given(opens, free, uniforms, *np.exp(logs).tolist(), _laws(model, previous.duration, paths))  # type: ignore[call-arg]
        row = sites.relabel(blocks, seating, given, nest, row)
        paths = Paths.from_labels(labels, len(slots), paths.offsets)
    spare = paths.counts() == 0
    log_beta = np.log(np.maximum(np.where(spare, beta[-1] / spare.sum(), beta[:-1]), 1e-300))
    return paths, replace(previous, transition=replace(previous.transition, shared_weights=log_beta))


def _with_more_slots(model: Model, parameters: Parameters, rng: Generator) -> Parameters:
    """What is not integrated out comes from the prior."""
    emission, durations = take(parameters.emission, np.zeros(MORE_SLOTS, dtype=int)), {}
    if isinstance(family := model.emission, SubHMM) and family.hmm.learns_states:
        emission = family.stacked(
            [_hierarchy(family.hmm).from_prior(rng) for _ in range(MORE_SLOTS)], family.leaves(emission)
        )
    if model.duration:
        nothing = np.zeros(0, dtype=int)
        empty = model.duration.statistics(
            nothing, model.duration.sample_hidden(None, nothing, nothing * 1.0, rng), MORE_SLOTS
        )
        durations = model.duration.draw(empty, None, rng)
    pairs = (parameters.emission, emission), (parameters.duration, durations)
    return Parameters(
        parameters.transition, *({name: np.concatenate([old[name], new[name]]) for name in old} for old, new in pairs)
    )


def _laws(model: Model, durations: Values, paths: Paths) -> Floats:
    """A row can join two segments. Should they outgrow these tables, the sweep pauses for longer ones."""
    if not model.duration:
        return np.zeros((2, paths.n_states, 0))
    tables = model.duration.dwell(durations).tables(3 * int(paths.lengths.max()) + 2)
    return np.pad(tables, ((0, 0), (0, 0), (1, 0)))
