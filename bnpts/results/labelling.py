"""The states of rows and the clusters of sequences, given back in the form in which the user gave the data."""

from functools import singledispatch
from typing import Protocol, cast, runtime_checkable

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats, Ints, PerSequence, Values
from bnpts.data import Dataset, Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import likelihood, nesting
from bnpts.results import streaming
from bnpts.results.caching import once_per_result
from bnpts.results.estimate import point_estimates, weighted_estimates
from bnpts.results.posterior import FactorialResult, Result, StreamedResult


def as_given(data: Dataset, values: Floats | Ints) -> PerSequence:
    """Turn a value for each row of a Dataset into one for each of the user's rows, as one array or a list of them."""
    return cast(PerSequence, data.split(values))


@singledispatch
def states(result: Result) -> PerSequence:
    """Return each row's likeliest state."""
    return as_given(result.data, result.labels.copy())


@states.register(StreamedResult)
def _streamed_states(result: StreamedResult) -> PerSequence:
    return streaming.for_each_input_row(result, lambda marginals: marginals.probabilities.argmax(axis=1))


@singledispatch
def state_probabilities(result: Result) -> PerSequence:
    """Return the probability of each state at each row."""
    return as_given(result.data, result.posterior.probabilities.copy())


@state_probabilities.register(StreamedResult)
def _streamed_state_probabilities(result: StreamedResult) -> PerSequence:
    return streaming.for_each_input_row(result, lambda marginals: marginals.probabilities)


@singledispatch
def change_probabilities(result: Result) -> PerSequence:
    """Return the probability that each row's state differs from that of the user's row before it."""
    return as_given(
        result.data, result.data.input_row_map.changes_above_rows(result.posterior.changes, result.data.offsets)
    )


@change_probabilities.register(StreamedResult)
def _streamed_change_probabilities(result: StreamedResult) -> PerSequence:
    return streaming.for_each_input_row(result, lambda marginals: marginals.changes, is_of_changes=True)


def smooth(result: Result, data: Dataset) -> Floats:
    """Return the (T, K) smoothed state probabilities of encoded data, averaged over the point estimates."""
    each = [fixed.pass_messages(messages.smoothed, data) for fixed in weighted_estimates(result)]
    return np.asarray(np.mean(each, axis=0))


class NestedFamily(Protocol):
    """An emission family whose states each hold a chain of substates, as those of `SubHMM` do."""

    def path_within(self, parameters: Values, rows: Rows, paths: Paths, rng: Generator | None) -> Ints:
        """Return each row's substate given the states: a draw, or with no generator the likeliest."""


@singledispatch
@once_per_result
def substate_labels(result: Result) -> Ints | None:
    """Return the likeliest substate at each row of `result.data`, or None if the states have no substates."""
    family = result.setup.model.emission
    if result.is_streamed or not nesting.has_substates(family):
        return None
    rows = likelihood.encode(family, result.encoder.modelled(result.data))
    parameters = point_estimates(result)[0].fixed.parameters.emission
    return cast(NestedFamily, family).path_within(parameters, rows, result.paths, None).astype(int)


@substate_labels.register(FactorialResult)
def _factorial_substate_labels(result: FactorialResult) -> Ints | None:
    return None


@runtime_checkable
class ClusteringModel(Protocol):
    """A model that keeps each sequence in one of `n_components` equal blocks of its states, as `Mixture` does."""

    @property
    def n_components(self) -> int: ...


def cluster_probabilities(result: Result) -> Floats | None:
    """Return the probability of each component for each recording, or None if the model does not cluster them.

    A sequence never leaves its component, so the states at its first row tell which that is.
    """
    if not isinstance(result.model, ClusteringModel):
        return None
    first_rows = _first_row_probabilities(result)
    by_component = first_rows.reshape(len(first_rows), result.model.n_components, -1)
    return np.asarray(by_component.sum(axis=2))


def clusters(result: Result) -> Ints | None:
    """Return each recording's likeliest component, or None if the model does not cluster them."""
    probabilities = cluster_probabilities(result)
    return None if probabilities is None else probabilities.argmax(axis=1)


@singledispatch
def _first_row_probabilities(result: Result) -> Floats:
    """Return the state probabilities at each recording's first row.

    Where long gaps have cut a recording into several sequences, theirs are averaged in proportion to their lengths.
    """
    data = result.data
    recordings = data.recording_numbers()
    lengths = np.diff(data.offsets)
    shares = lengths / np.bincount(recordings, lengths)[recordings]
    weighted = shares[:, None] * result.posterior.probabilities[data.offsets[:-1]]
    first_sequences = np.flatnonzero(np.diff(recordings, prepend=-1))
    return np.add.reduceat(weighted, first_sequences)


@_first_row_probabilities.register(StreamedResult)
def _streamed_first_row_probabilities(result: StreamedResult) -> Floats:
    window_starts = streaming.for_each_sequence(result, lambda marginals: marginals.probabilities[:1])
    return np.array([starts[0] for starts in window_starts])
