"""`init=`: a start from an earlier result, which may be of another model or of other data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts.data import Paths
from bnpts.emissions.protocols import adaptation
from bnpts.messages import sample_paths
from bnpts.models import Problem, Process, VariationalPosterior
from bnpts.results import Fit
from bnpts.transitions import TransitionParameters
from bnpts.transitions.base import among_reported


def checked_init(init: Any, problem: Problem) -> Process | None:
    if init is None:
        return None
    if not isinstance(init, Fit | Process):
        raise InputError(f"init must be a Fit or a Process; got {type(init).__name__}. For a file, use bnpts.load")
    process = init.process() if isinstance(init, Fit) else init
    try:
        process.fixed.encoder.find(problem.data)
    except InputError as error:
        raise InputError(f"init does not suit this data: {error}") from None
    size = problem.model.size
    if process.n_states <= size:
        return process
    warn(f"init has {process.n_states} states, but the model has room for {size}; starting from the most used")
    paths, _ = process.fixed.pass_messages(
        partial(sample_paths, rng=(rng := np.random.default_rng(0))), problem.subsample(rng).data
    )
    kept = np.sort(np.argsort(-paths.counts(), kind="stable")[:size])
    moves = process.fixed.parameters.transition.among(kept)
    moves = TransitionParameters(among_reported(moves.initial), among_reported(moves.matrix[None])[0])
    return Process(
        replace(
            process.fixed,
            parameters=replace(process.fixed.parameters.inherited(kept), transition=moves),
            given_shapes={},
        )
    )


def initial_belief(init: Process, problem: Problem) -> VariationalPosterior | None:
    """Its very parameters, if the model's families can take them."""
    model = problem.model
    columns = tuple(problem.data.columns[j] for j in init.fixed.encoder.find(problem.data))
    own, given = (
        (adaptation.structure(x.emission), x.duration and x.duration.structure()) for x in (model, init.fixed)
    )
    if own != given or columns != problem.columns or problem.symmetry.pinned[init.n_states :].any():
        return None
    return VariationalPosterior(init.fixed.parameters, np.arange(init.n_states))


def initial_paths(init: Process, problem: Problem, rng: Generator) -> Paths:
    labels = init.fixed.pass_messages(partial(sample_paths, rng=rng), problem.data)[0].labels()
    known = problem.constraints.labels
    labels = labels if known is None else np.where(known < 0, labels, known)
    return Paths.from_labels(labels, problem.model.size, problem.data.offsets)
