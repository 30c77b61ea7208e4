"""The `init=` argument: a start from an earlier result, which may be of another model or of other data."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts.data import Dataset, Paths
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation
from bnpts.messages import sample_paths
from bnpts.models import Problem, Process, VariationalPosterior
from bnpts.results import Fit
from bnpts.transitions import TransitionParameters
from bnpts.transitions.base import renormalise_kept_states


def checked_init(init: object, problem: Problem) -> Process | None:
    """Check a user's `init`, and return it as a Process that suits the data and has no more states than the model."""
    if init is None:
        return None
    if not isinstance(init, Fit | Process):
        raise InputError(f"init must be a Fit or a Process; got {type(init).__name__}. For a file, use bnpts.load")
    process = init.process() if isinstance(init, Fit) else init
    try:
        process.fixed.encoder.column_positions(problem.data)
    except InputError as error:
        raise InputError(f"init does not suit this data: {error}") from None
    n_states = problem.model.size
    if process.n_states <= n_states:
        return process
    warn(f"init has {process.n_states} states, but the model has room for {n_states}; starting from the most used")
    return _with_most_used_states(process, problem)


def _with_most_used_states(process: Process, problem: Problem) -> Process:
    """Keep as many states as the model has room for: those that a path through a sample of the data uses most."""
    rng = np.random.default_rng(0)
    occupancy = _sample_paths(process, problem.subsample(rng).data, rng).counts()
    most_used_first = np.argsort(-occupancy, kind="stable")
    kept = np.sort(most_used_first[: problem.model.size])

    restricted = process.fixed.parameters.transition.restricted_to(kept)
    renormalised = TransitionParameters(
        renormalise_kept_states(restricted.initial), renormalise_kept_states(restricted.matrix[None])[0]
    )
    parameters = replace(process.fixed.parameters.inherited(kept), transition=renormalised)
    return Process(replace(process.fixed, parameters=parameters, given_shapes={}))


def initial_posterior(init: Process, problem: Problem) -> VariationalPosterior | None:
    """Return the earlier result's very parameters as an estimate, or None if the model cannot take them.

    It can if its families have the same structure and the same columns, and `init` has each of its pinned states.
    """
    model, earlier = problem.model, init.fixed
    earlier_columns = tuple(problem.data.columns[column] for column in earlier.encoder.column_positions(problem.data))
    has_same_families = _structure(model.emission, model.duration) == _structure(earlier.emission, earlier.duration)
    lacks_pinned_state = problem.symmetry.pinned[init.n_states :].any()
    if not has_same_families or earlier_columns != problem.columns or lacks_pinned_state:
        return None
    return VariationalPosterior(earlier.parameters, np.arange(init.n_states))


def _structure(emission: Emission, duration: Duration | None) -> Hashable:
    """Return what two models' families must share for the parameters of one to serve the other."""
    return adaptation.structure(emission), duration.structure() if duration else None


def initial_paths(init: Process, problem: Problem, rng: Generator) -> Paths:
    """Draw the data's paths under the earlier result, and then overwrite them with any known labels."""
    labels = _sample_paths(init, problem.data, rng).labels()
    known_labels = problem.constraints.labels
    if known_labels is not None:
        labels = np.where(known_labels < 0, labels, known_labels)
    return Paths.from_labels(labels, problem.model.size, problem.data.offsets)


def _sample_paths(process: Process, data: Dataset, rng: Generator) -> Paths:
    paths, _ = process.fixed.pass_messages(partial(sample_paths, rng=rng), data)
    return paths
