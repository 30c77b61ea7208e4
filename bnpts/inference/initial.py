"""`init=`: a start from an earlier result, which may be of another model or of other data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts.data import Paths
from bnpts.messages import sample_paths
from bnpts.models import Belief, Problem, Process
from bnpts.results import Fit
from bnpts.results.pooling import among_reported
from bnpts.transitions import Moves


def checked_init(init: Any, problem: Problem) -> Process | None:
    if init is None:
        return None
    if not isinstance(init, Fit | Process):
        raise InputError(f"init must be a Fit or a Process; got {type(init).__name__}. For a file, use bnpts.load")
    process = init.process() if isinstance(init, Fit) else init
    try:
        process._encoder.find(problem.data)
    except InputError as error:
        raise InputError(f"init does not suit this data: {error}") from None
    size = problem.model.size
    if process.n_states <= size:
        return process
    warn(f"init has {process.n_states} states, but the model has room for {size}; starting from the most used")
    paths, _ = process._ask(partial(sample_paths, rng=(rng := np.random.default_rng(0))), problem.sample(rng).data)
    kept = np.sort(np.argsort(-paths.counts(), kind="stable")[:size])
    moves = process._values.moves.among(kept)
    moves = Moves(among_reported(moves.initial), among_reported(moves.transitions[None])[0])
    return replace(process, _values=replace(process._values.inherited(kept), moves=moves), _shapes={})


def initial_belief(init: Process, problem: Problem) -> Belief | None:
    """Its very parameters, if the model's families can take them."""
    model = problem.model
    columns = tuple(problem.data.columns[j] for j in init._encoder.find(problem.data))
    own, given = ([x and x.structure() for x in parts] for parts in ((model.emission, model.duration), init._parts))
    if own != given or columns != problem.columns or problem.symmetry.pinned[init.n_states :].any():
        return None
    return Belief(init._values, np.arange(init.n_states))


def initial_paths(init: Process, problem: Problem, rng: Generator) -> Paths:
    labels = init._ask(partial(sample_paths, rng=rng), problem.data)[0].labels()
    known = problem.knowledge.labels
    labels = labels if known is None else np.where(known < 0, labels, known)
    return Paths.from_labels(labels, problem.model.size, problem.data.offsets)
