"""An emission family in which each state emits from a hidden Markov model of its own (thesis chapter 6).

With N states of S substates each, the parameters have the leading shape (N, S). The substates' own family sees them as
one axis of N · S leaves. Augmented rows are a Bundle of the leaves' rows and each row's substate. Statistics are a
Bundle of the leaves' statistics, grouped by state, and each state's counts of transitions between its substates.

`HasSubstates` documents the methods that generic code and the nested samplers use.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts import transitions
from bnpts._checks import InputError
from bnpts._estimates import Estimate
from bnpts._factors import Factor, expectations_of, map_arrays, with_expectations
from bnpts._parameters import Spec, check_parameter_values, most_typical, take
from bnpts._random import choose
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.data.responsibilities import NestedResponsibilities
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.bundle import ArrayOrBundle, Bundle, first_part, grouped, ungrouped
from bnpts.emissions.containers.densities import Densities, Fill, Rows
from bnpts.emissions.containers.predictive import Block
from bnpts.emissions.containers.quantities import Axes, Quantities
from bnpts.emissions.protocols import (
    adaptation,
    capabilities,
    conjugacy,
    hidden_variables,
    likelihood,
    nesting,
    prediction,
    reporting,
)
from bnpts.messages import Substates
from bnpts.models.catalogue import HDPHMM, HMM
from bnpts.models.compositions.substate_averages import average_over_substates, order_free_summaries
from bnpts.models.model import Model
from bnpts.transitions import HDP, TransitionParameters
from bnpts.transitions.hdp import HYPERPRIORS

TRANSITION_SPECS = {
    "initial": Spec(("substate",), "probabilities that sum to 1"),
    "transitions": Spec(("substate", "next_substate"), "probabilities that sum to 1"),
}
HYPERPARAMETERS = ("log_beta", *HYPERPRIORS)  # Each state's inner HDPHMM has these.

CHAIN_ENTRIES = (*TRANSITION_SPECS, *HYPERPARAMETERS)  # All other parameters are the leaves'.

USUAL_SUBSTATES = 3  # Warm-up charges a state for this many substates of an HDPHMM, and first guesses twice as many.
GUIDE_SMOOTHING = 0.02  # The densities that guide guesses mix this share of uniform transitions into each chain.
TINY = 1e-300  # This is added to what might be zero, before dividing by it or taking its log.


class SubHMMExpectations(NamedTuple):
    """The expectations of a mean field factor, for N states with S substates each."""

    transition_weights: Floats  # (N, S + 1, S): exp E[log p] of the inner transitions, and then of the first substate
    log_sticks: Floats | None  # (N, S + 1): an inner HDPHMM's log β, whose last entry is for all further substates
    leaves: Any  # those of the inner family, with the leading shape (N, S)


@dataclass(frozen=True)
class SubHMM(
    Emission,
    nesting.HasSubstates,
    likelihood.EncodesRows,
    hidden_variables.HasHiddenVariables,
    conjugacy.HasMode,
    conjugacy.HasMeanField,
    conjugacy.Collapsible,
):
    """An emission family in which each state runs a hidden Markov model of its own.

    It finds regimes that differ only in their inner dynamics. Every state has its own copy of the parameters of `hmm`,
    drawn from that model's prior, and its chain of substates starts afresh with each of its segments. For row t of a
    segment of state k::

        s_t ~ initial[k]                 at the segment's first row
        s_t ~ transitions[k, s_{t−1}]    at each later row
        y_t ~ p(y | θ[k, s_t])           under the emission family of `hmm`

    With N states and S substates, the parameters are `initial`, of shape (N, S), `transitions`, of shape (N, S, S), and
    those of the inner family (θ), each with the leading shape (N, S). An inner HDPHMM adds `log_beta`, of shape (N, S),
    and each concentration that it learns, of shape (N,).

    Parameters
    ----------
    hmm : HMM or HDPHMM
        The model that each state runs. It cannot have `state_emissions`, or a SubHMM as its own family. If that family
        is autoregressive, the data can have no missing cell.

    Examples
    --------
    Both states visit the levels 0 and 6, but state 0 lingers at each, and state 1 alternates:

    >>> inner = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> process = bnpts.HMM(bnpts.SubHMM(inner), n_states=2).with_parameters(
    ...     initial=[0.5, 0.5],
    ...     transitions=[[0.95, 0.05], [0.05, 0.95]],
    ...     emission_initial=[[0.5, 0.5], [0.5, 0.5]],
    ...     emission_transitions=[[[0.9, 0.1], [0.1, 0.9]], [[0.1, 0.9], [0.9, 0.1]]],
    ...     emission_mean=[[0, 6], [0, 6]],
    ...     emission_covariance=[[1, 1], [1, 1]],
    ... )
    >>> rows = np.array([0, 0, 0, 0, 6, 6, 6, 6, 0, 6, 0, 6, 0, 6, 0, 6], dtype=float)
    >>> process.smooth(rows).argmax(axis=1)[[1, -2]]
    array([0, 1])
    """

    hmm: Model

    def __post_init__(self) -> None:
        if not isinstance(self.hmm, Model) or self.hmm.duration:
            raise InputError(
                f"SubHMM takes an HMM or HDPHMM, as in SubHMM(HMM(Gaussian(), n_states=3)); got {self.hmm!r}"
            )
        if not isinstance(self.hmm, HMM | HDPHMM):
            raise InputError(
                f"SubHMM takes an HMM or HDPHMM, and not a {type(self.hmm).__name__}; use a plain HMM with as many "
                f"states, as in SubHMM(HMM({type(self.hmm.emission).__name__}(...), n_states={self.hmm.size}))"
            )
        if nesting.has_substates(self.hmm.emission) or self.hmm.state_emissions:
            raise InputError("the substates of a SubHMM must all have one prior, which is not another SubHMM")

    @property
    def family(self) -> Emission:
        """The family that the substates emit from."""
        return self.hmm.emission

    @property
    def n_substates(self) -> int:
        """The number of substates in each state, which for an HDPHMM is its `max_states`."""
        return self.hmm.size

    def family_lacking(self, protocol: capabilities.Capability[object]) -> str | None:
        """Name what lacks a capability. An estimate or a collapsed sampler needs it of the whole inner model."""
        hmm = self.hmm
        transitions_allow: dict[object, bool] = {
            conjugacy.HasMode: not hmm.learns_states,
            conjugacy.HasMeanField: not hmm.reversible,
            conjugacy.Collapsible: not hmm.reversible and hmm.symmetry.allowed is None,
        }
        if not capabilities.defines(self, protocol) or not transitions_allow.get(protocol, True):
            return f"SubHMM(reversible {type(hmm).__name__})" if hmm.reversible else f"SubHMM({type(hmm).__name__})"
        return capabilities.family_lacking(self.family, protocol) if protocol in transitions_allow else None

    # The layout of the parameters.

    def leaves(self, parameters: Values) -> Values:
        point = {name: ungrouped(value) for name, value in parameters.items() if name not in CHAIN_ENTRIES}
        expected = expectations_of(parameters)
        return with_expectations(point, map_arrays(ungrouped, expected.leaves) if expected else None)

    def stacked(self, transitions: Sequence[TransitionParameters], leaves: Values) -> Values:
        parameters = {
            "initial": np.array([chain.initial for chain in transitions]),
            "transitions": np.array([chain.matrix for chain in transitions]),
        }
        if self.hmm.learns_states:
            log_beta = np.array([chain.shared_weights for chain in transitions])[:, : self.n_substates]
            parameters["log_beta"] = log_beta - np.logaddexp.reduce(log_beta, axis=1, keepdims=True)
            for name in transitions[0].concentrations:
                parameters[name] = np.array([chain.concentrations[name] for chain in transitions])
        return parameters | {name: grouped(value, len(transitions)) for name, value in leaves.items()}

    def substates(self, parameters: Values) -> Substates:
        if isinstance(parameters, Factor):
            weights = parameters.expectations.transition_weights
            return Substates(weights[:, -1], weights[:, :-1])
        return Substates(parameters["initial"], parameters["transitions"])

    # The prior.

    def named_columns(self) -> tuple[str | int, ...]:
        return adaptation.named_columns(self.family)

    def choose_columns(self, data: Dataset) -> tuple[Self, tuple[str, ...]]:
        family, columns = adaptation.choose_columns(self.family, data)
        return replace(self, hmm=replace(self.hmm, emission=family)), columns

    def adapt(self, data: Dataset) -> Self:
        if hidden_variables.samples_missing(self.family):
            data.refuse(
                np.isnan(data.values),
                "is missing, which autoregressive substates cannot be; fill it in first or, if its row was added for a "
                "gap in time, take the rows as they come with read(..., time=False) or --time none",
            )
        return replace(self, hmm=self.hmm.adapt(data))

    def unrounded(self) -> Self:
        return replace(self, hmm=self.hmm.unrounded())

    def structure(self) -> Hashable:
        return type(self), self.n_substates, adaptation.structure(self.family)

    def shares_parameters(self) -> bool:
        return adaptation.shares_parameters(self.family)

    def prior_shapes(self, parameters: Values) -> Floats:
        if not self.hmm.learns_states:
            return self.hmm.transitions.allowed.astype(float)
        prior = cast(HDP, self.hmm.transitions)
        n_states = len(parameters["initial"])
        return np.array([prior.prior_shapes(_hdp_parameters(parameters, state)) for state in range(n_states)])

    def n_free_parameters(self, parameters: Values) -> float:
        per_leaf = adaptation.n_free_parameters(self.family, self.leaves(parameters))
        if not self.hmm.learns_states:
            return self.n_substates * per_leaf + self.hmm.n_transition_parameters
        n_used = min(self.n_substates, USUAL_SUBSTATES)
        # The initial distribution and the n rows of the transition matrix have (n + 1)(n − 1) = n² − 1 free numbers.
        return n_used * (per_leaf + n_used) - 1

    def n_shared_parameters(self, parameters: Values) -> float:
        return adaptation.n_shared_parameters(self.family, self.leaves(parameters))

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. An inner HDPHMM takes its number of substates from them."""
        if not self.hmm.learns_states:
            sizes["substate"] = self.n_substates
        transitions = {name: parameters[name] for name in TRANSITION_SPECS if name in parameters}
        values = check_parameter_values(TRANSITION_SPECS, transitions, "emission_", sizes)
        leading_shape = values["initial"].shape
        n_states, n_substates = leading_shape
        emissions = {name: np.asarray(value) for name, value in parameters.items() if name not in CHAIN_ENTRIES}
        for name, value in emissions.items():
            if value.shape[:2] != leading_shape:
                raise InputError(
                    f"emission_{name} has shape {value.shape}; it must start with states × substates, {leading_shape}"
                )
        leaf_sizes = {"state": n_states * n_substates}
        family, leaves = adaptation.check_parameters(self.family, self.leaves(emissions), leaf_sizes)
        sizes.update({axis: size for axis, size in leaf_sizes.items() if axis != "state"})
        values |= {name: np.asarray(parameters[name]) for name in HYPERPARAMETERS if name in parameters}
        values |= {name: grouped(value, n_states) for name, value in leaves.items()}
        return replace(self, hmm=replace(self.hmm.resized(n_substates), emission=family)), values

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Rows:
        return likelihood.encode(self.family, data)

    def rows_are_independent(self) -> bool:
        return False

    def n_scored_rows(self, data: Dataset) -> int:
        return likelihood.n_scored_rows(self.family, data)

    def log_potentials(self, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
        return likelihood.log_potentials(self.family, self.leaves(parameters), rows, offsets)

    def densities(self, parameters: Values) -> Densities:
        """Prepare each row's density given the rows before it, with no regard to segments. Only guesses use these."""

        def smoothed(probabilities: Floats) -> Floats:
            return (1 - GUIDE_SMOOTHING) * probabilities + GUIDE_SMOOTHING / self.n_substates

        chains = Substates(smoothed(parameters["initial"]), smoothed(parameters["transitions"]))

        def write_log_densities(rows: Rows, out: Floats) -> None:
            one_sequence = np.array([0, len(rows)])
            chains.fill_log_predictive(self.log_potentials(parameters, rows, one_sequence), out)

        return write_log_densities

    def path_within(self, parameters: Values, rows: Rows, paths: Paths, rng: Generator | None) -> Ints:
        return self.substates(parameters).sample_given_paths(
            self.log_potentials(parameters, rows, paths.offsets), paths, rng
        )

    def guess(self, rows: Rows, paths: Paths, rng: Generator) -> Ints:
        """Guess the substates as equal slices: of each segment's time if they are in order, or else of the values."""
        n_slices = min(self.n_substates, 2 * USUAL_SUBSTATES) if self.hmm.learns_states else self.n_substates
        if self.hmm.left_to_right:
            lengths = paths.lengths
            position_in_segment = np.arange(len(rows)) - np.repeat(paths.edges[:-1], lengths)
            # A segment with fewer rows than slices advances by one substate at each row.
            return np.asarray(position_in_segment * n_slices // np.repeat(np.maximum(lengths, n_slices), lengths))
        cells = np.nan_to_num(np.reshape(first_part(rows), (len(rows), -1)))
        projections = cells / (cells.std(axis=0) + TINY) @ rng.standard_normal(cells.shape[1])
        return paths.quantile_groups(projections, n_slices)

    def _leaf_paths(self, paths: Paths, substates: Ints) -> Paths:
        leaves = paths.labels() * self.n_substates + substates
        return Paths.from_labels(leaves, paths.n_states * self.n_substates, paths.offsets)

    def sample_hidden(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Bundle:
        """Draw the substates given the states, and then whatever the leaves' family hides."""
        substates = self.path_within(parameters, rows, paths, rng) if parameters else self.guess(rows, paths, rng)
        leaves = self.leaves(parameters) if parameters else None
        leaf_rows = hidden_variables.sample_hidden(self.family, leaves, rows, self._leaf_paths(paths, substates), rng)
        return Bundle((leaf_rows, substates))

    def drawn_substates(self, augmented: Bundle) -> Ints:
        _, substates = augmented.parts
        return np.asarray(substates)

    def statistics(self, rows: Bundle, paths: Paths) -> ArrayOrBundle:
        leaf_rows, substates = rows.parts
        leaf_statistics = likelihood.statistics(self.family, leaf_rows, self._leaf_paths(paths, substates))
        return Bundle((grouped(leaf_statistics, paths.n_states), self.step_counts(substates, paths)))

    def step_counts(self, substates: Ints, paths: Paths) -> Floats:
        n_substates = self.n_substates
        origins = np.roll(substates, 1)
        origins[paths.edges[:-1]] = n_substates  # A segment's first substate is counted in the extra row.
        pair_codes = origins * n_substates + substates
        counts = paths.histogram(pair_codes[:, None], (n_substates + 1) * n_substates)
        return counts.reshape(-1, n_substates + 1, n_substates)

    def expected_statistics(self, parameters: Values, rows: Rows, responsibilities: Responsibilities) -> ArrayOrBundle:
        nested = cast(NestedResponsibilities, responsibilities)  # The E-step gives these wherever there are substates.
        of_leaves = hidden_variables.expected_statistics(self.family, self.leaves(parameters), rows, nested.leaves)
        return Bundle((grouped(of_leaves, nested.n_states), nested.transition_counts))

    def weighted(self, statistics: ArrayOrBundle, weight: float) -> ArrayOrBundle:
        """Apply a likelihood weight to the leaves' statistics. The inner transitions belong to the prior on paths."""
        leaf_statistics, transition_counts = statistics.parts
        return Bundle((leaf_statistics * weight, transition_counts))

    def predictive_blocks(self, rows: Bundle, parameters: Values) -> list[Block]:
        leaf_rows, _ = rows.parts
        return conjugacy.predictive_blocks(self.family, leaf_rows, self.leaves(parameters))

    # The global step: from statistics to parameters.

    def draw(self, statistics: ArrayOrBundle, previous: Values | None, rng: Generator) -> Values:
        leaf_statistics, transition_counts = statistics.parts
        transitions = [
            self.hmm.transitions.draw(counts, _hdp_parameters(previous, state), rng)
            for state, counts in enumerate(transition_counts)
        ]
        leaves = self.family.draw(ungrouped(leaf_statistics), self.leaves(previous) if previous else None, rng)
        return self.stacked(transitions, leaves)

    def mode(self, statistics: ArrayOrBundle, weight: float) -> Estimate:
        leaf_statistics, transition_counts = statistics.parts
        chain_modes = [
            cast(transitions.HasMode, self.hmm.transitions).mode(counts, weight) for counts in transition_counts
        ]
        return self._join_estimates(chain_modes, conjugacy.mode(self.family, ungrouped(leaf_statistics), weight))

    def mean_field(self, statistics: ArrayOrBundle) -> Estimate:
        return self.mean_field_after(statistics, previous=None, refit=True)

    def mean_field_after(self, statistics: ArrayOrBundle, previous: Values | None, refit: bool) -> Estimate:
        leaf_statistics, transition_counts = statistics.parts
        if isinstance(previous, Factor) and self.hmm.learns_states:
            previous = {**previous, "log_beta": previous.expectations.log_sticks}
        chain_factors = [
            cast(transitions.HasMeanField, self.hmm.transitions).mean_field(
                counts, _hdp_parameters(previous, state), refit
            )
            for state, counts in enumerate(transition_counts)
        ]
        leaf_factor, leaf_divergences = conjugacy.mean_field(self.family, ungrouped(leaf_statistics))
        stacked, divergence = self._join_estimates(chain_factors, (leaf_factor, leaf_divergences))

        # The chains' factors hold exp E[log p], for message passing. The point estimate has the posterior means.
        chains = [chain for chain, _ in chain_factors]
        expectations = SubHMMExpectations(
            transition_weights=np.concatenate([stacked["transitions"], stacked["initial"][:, None]], axis=1),
            log_sticks=np.array([chain.shared_weights for chain in chains]) if self.hmm.learns_states else None,
            leaves=map_arrays(lambda values: grouped(values, len(chains)), expectations_of(leaf_factor)),
        )
        shapes = np.array([chain.shapes for chain in chains])
        means = shapes / shapes.sum(axis=2, keepdims=True)
        return Factor({**stacked, "initial": means[:, -1], "transitions": means[:, :-1]}, expectations), divergence

    def _join_estimates(self, of_chains: list[tuple[TransitionParameters, float]], of_leaves: Estimate) -> Estimate:
        """Stack the estimates of each state's chain and of the leaves, and add up each state's penalties."""
        transitions, chain_penalties = zip(*of_chains, strict=True)
        leaves, leaf_penalties = of_leaves
        penalties = grouped(leaf_penalties, len(transitions)).sum(axis=1) + np.array(chain_penalties)
        return self.stacked(transitions, leaves), penalties

    # Prediction and reporting.

    def _leaf_labels(self, parameters: Values, data: Dataset, states: Ints, rng: Generator | None) -> Ints:
        """Draw each row's leaf given its state. With no generator, find the likeliest leaves."""
        paths = Paths.from_labels(states, len(parameters["initial"]), data.offsets)
        return states * self.n_substates + self.path_within(parameters, self.encode(data), paths, rng)

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        def fill_with_no_data(first: int, last: int, out: Floats) -> None:
            out.fill(0)

        n_states, n_substates = parameters["initial"].shape
        substates = self.substates(parameters).sample_given_paths(
            fill_with_no_data, Paths.single(states, n_states), rng
        )
        return self.family.simulate(self.leaves(parameters), states * n_substates + substates, rng)

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        """Simulate on from the past, whose last segment goes on from its likeliest substate."""
        n_substates = parameters["initial"].shape[1]
        transitions_by_leaf = ungrouped(parameters["transitions"])
        past_leaves = self._leaf_labels(parameters, past, past_states, rng=None)
        leaves = np.empty_like(states)
        last_leaf = np.full(len(states), past_leaves[-1])
        for step, state in enumerate(states.T):
            is_same_segment = (state == last_leaf // n_substates)[:, None]
            probabilities = np.where(is_same_segment, transitions_by_leaf[last_leaf], parameters["initial"][state])
            last_leaf = state * n_substates + choose(np.log(probabilities + TINY), rng)
            leaves[:, step] = last_leaf
        return prediction.continuations(self.family, self.leaves(parameters), past, past_leaves, leaves, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return prediction.impute(self.family, self.leaves(parameters), data, probabilities, method)

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return prediction.decode(self.family, rows)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return prediction.forecast_summary(self.family, draws, columns, levels)

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        leaves = self._leaf_labels(parameters, data, states, rng)
        return reporting.normal_scores(self.family, self.leaves(parameters), data, leaves, rng)

    def axes(self, columns: Sequence[str]) -> Axes:
        chain_axes: Axes = {"initial": {}, "log_beta": {}, "transitions": {"next_substate": ()}}
        later_axes = chain_axes | reporting.axes(self.family, columns)
        return {name: {"substate": (), **axes} for name, axes in later_axes.items()}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return average_over_substates(parameters, reporting.describe(self.family, self.leaves(parameters), columns))

    def point_estimate(self, draws: Values) -> Values:
        """Pick the most typical draw, since label switching among the substates rules out an average."""
        leaf_draws = [values for name, values in draws.items() if name not in CHAIN_ENTRIES]
        return most_typical(draws, order_free_summaries(draws, leaf_draws))


def _hdp_parameters(parameters: Values | None, state: int) -> TransitionParameters | None:
    """Return one state's inner transitions with their hyperparameters, or None if there are no hyperparameters."""
    if not parameters or "log_beta" not in parameters:
        return None
    of_state = take(parameters, state)
    concentrations = {name: float(of_state[name]) for name in HYPERPRIORS if name in of_state}
    return TransitionParameters(of_state["initial"], of_state["transitions"], of_state["log_beta"], concentrations)
