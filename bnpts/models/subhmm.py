"""An emission family in which each state emits from a hidden Markov model of its own (thesis chapter 6).

Parameters are states × substates × …. The substates' own family sees them flattened, as one long axis of leaves.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._estimates import Estimate
from bnpts._parameters import Spec, checked, most_typical, take
from bnpts._random import choose
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.bundle import Bundle, grouped, ungrouped
from bnpts.emissions.densities import Densities, Fill, Rows
from bnpts.emissions.predictive import Block
from bnpts.emissions.protocols import (
    adaptation,
    conjugacy,
    hidden_variables,
    likelihood,
    nesting,
    prediction,
    reporting,
)
from bnpts.emissions.quantities import Axes, Quantities
from bnpts.messages import Substates
from bnpts.models.model import Model
from bnpts.models.substate_averages import described, signatures
from bnpts.transitions import HDP, TransitionParameters
from bnpts.transitions.hdp import HYPERPRIORS

MOVES = {
    "initial": Spec(("substate",), "probabilities that sum to 1"),
    "transitions": Spec(("substate", "next_substate"), "probabilities that sum to 1"),
}
HYPERPARAMETERS = ("log_beta", *HYPERPRIORS)
CHAIN = (*MOVES, *HYPERPARAMETERS, "move_weights", "sticks")  # the last two are a mean field factor's
USUAL_SUBSTATES = 3  # of an HDP-HMM, for what a state costs a search


@dataclass(frozen=True)
class SubHMM(Emission):
    """Each state runs its own copy of `hmm`, an HMM or HDPHMM, which starts afresh with each of its segments.

    Parameters: `initial`, `transitions`, and those of the substates' family, each states × substates × ….
    """

    hmm: Model

    def __post_init__(self) -> None:
        if not isinstance(self.hmm, Model) or self.hmm.duration:
            raise InputError(
                f"SubHMM takes an HMM or HDPHMM, as in SubHMM(HMM(Gaussian(), n_states=3)); got {self.hmm!r}"
            )
        if nesting.has_substates(self.hmm.emission) or self.hmm.state_emissions:
            raise InputError("the substates of a SubHMM must all have one prior, which is not another SubHMM")

    @property
    def family(self) -> Emission:
        return self.hmm.emission

    def leaves(self, parameters: Values) -> Values:
        return {name: ungrouped(value) for name, value in parameters.items() if name not in CHAIN}

    def stacked(self, moves: Sequence[TransitionParameters], leaves: Values) -> Values:
        """From each state's moves, and the parameters of all leaves."""
        values = {
            "initial": np.array([own.initial for own in moves]),
            "transitions": np.array([own.matrix for own in moves]),
        }
        if self.hmm.learns_states:
            logs = np.array([own.shared_weights for own in moves])[:, : self.hmm.size]
            values["log_beta"] = logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)
            values |= {name: np.array([own.concentrations[name] for own in moves]) for name in moves[0].concentrations}
        return values | {name: grouped(value, len(moves)) for name, value in leaves.items()}

    def moves_of(self, parameters: Values | None, state: int, weights: str = "log_beta") -> TransitionParameters | None:
        if not parameters or weights not in parameters:
            return None
        own = take(parameters, state)
        learned = {name: float(own[name]) for name in HYPERPRIORS if name in own}
        return TransitionParameters(own["initial"], own["transitions"], own[weights], learned)

    # The prior.

    def named_columns(self) -> tuple[str | int, ...]:
        return adaptation.named_columns(self.family)

    def choose_columns(self, data: Dataset) -> tuple[Self, tuple[str, ...]]:
        family, columns = adaptation.choose_columns(self.family, data)
        return replace(self, hmm=replace(self.hmm, emission=family)), columns

    def adapt(self, data: Dataset) -> Self:
        if hidden_variables.samples_missing(self.family):
            data.refuse(np.isnan(data.values), "is missing, which autoregressive substates cannot be; fill it in first")
        return replace(self, hmm=self.hmm.adapt(data))

    def unrounded(self) -> Self:
        return replace(self, hmm=self.hmm.unrounded())

    def structure(self) -> Hashable:
        return type(self), self.hmm.size, adaptation.structure(self.family)

    def shares_parameters(self) -> bool:
        return adaptation.shares_parameters(self.family)

    def family_without(self, method: str) -> str | None:
        ruled_out = {"mode": self.hmm.learns_states, "mean_field": self.hmm.reversible}
        ruled_out["predictive_blocks"] = self.hmm.symmetry.allowed is not None or self.hmm.reversible
        if ruled_out.get(method, True):
            return f"SubHMM({'reversible ' * self.hmm.reversible}{type(self.hmm).__name__})"
        return conjugacy.family_without(self.family, method)

    # The local step.

    def encode(self, data: Dataset) -> Rows:
        return likelihood.encode(self.family, data)

    def substates(self, parameters: Values) -> Substates:
        if "move_weights" in parameters:
            return Substates(parameters["move_weights"][:, -1], parameters["move_weights"][:, :-1])
        return Substates(parameters["initial"], parameters["transitions"])

    def log_potentials(self, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
        return likelihood.log_potentials(self.family, self.leaves(parameters), rows, offsets)

    def densities(self, parameters: Values) -> Densities:
        """Only guesses use these: each row's density given the rows before it, with no regard to segments."""
        chains = Substates(*(0.98 * parameters[name] + 0.02 / self.hmm.size for name in MOVES))
        return lambda rows, out: chains.predict(self.log_potentials(parameters, rows, np.array([0, len(rows)])), out)

    def path_within(self, parameters: Values, rows: Rows, paths: Paths, rng: Generator | None) -> Ints:
        """Each row's substate given the paths: drawn, or with no generator the likeliest."""
        return self.substates(parameters).within(self.log_potentials(parameters, rows, paths.offsets), paths, rng)

    def leaf_paths(self, paths: Paths, substates: Ints) -> Paths:
        return Paths.from_labels(
            paths.labels() * self.hmm.size + substates, paths.n_states * self.hmm.size, paths.offsets
        )

    def sample_hidden(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Bundle:
        substates = self.path_within(parameters, rows, paths, rng) if parameters else self.guess(rows, paths, rng)
        leaves = self.leaves(parameters) if parameters else None
        return Bundle(
            (
                hidden_variables.sample_hidden(self.family, leaves, rows, self.leaf_paths(paths, substates), rng),
                substates,
            )
        )

    def guess(self, rows: Rows, paths: Paths, rng: Generator) -> Ints:
        """Equal slices of each segment's time, if the substates are in order; or else of each state's values."""
        size = min(self.hmm.size, 2 * USUAL_SUBSTATES) if self.hmm.learns_states else self.hmm.size
        if self.hmm.left_to_right:
            position = np.arange(len(rows)) - np.repeat(paths.edges[:-1], paths.lengths)
            lengths = paths.lengths
            return np.asarray(position * size // np.repeat(np.maximum(lengths, size), lengths))
        cells = np.nan_to_num(np.reshape(rows.parts[0] if isinstance(rows, Bundle) else rows, (len(rows), -1)))
        return paths.slices(cells / (cells.std(axis=0) + 1e-300) @ rng.standard_normal(cells.shape[1]), size)

    def statistics(self, rows: Bundle, paths: Paths) -> Any:
        found = likelihood.statistics(self.family, rows.parts[0], self.leaf_paths(paths, rows.parts[1]))
        return Bundle((grouped(found, paths.n_states), self.step_counts(rows.parts[1], paths)))

    def step_counts(self, substates: Ints, paths: Paths) -> Floats:
        origins, size = np.roll(substates, 1), self.hmm.size
        origins[paths.edges[:-1]] = size
        return paths.histogram((origins * size + substates)[:, None], (size + 1) * size).reshape(-1, size + 1, size)

    def prior_shapes(self, parameters: Values) -> Floats:
        """Of each state's Dirichlet rows, in the form of those counts."""
        if not isinstance(prior := self.hmm.transitions, HDP):
            return prior.allowed * 1.0
        return np.array([prior.shapes(self.moves_of(parameters, state)) for state in range(len(parameters["initial"]))])

    def predictive_blocks(self, rows: Bundle, parameters: Values) -> list[Block]:
        return conjugacy.predictive_blocks(self.family, rows.parts[0], self.leaves(parameters))

    def expected_statistics(self, parameters: Values, rows: Rows, weights: Any) -> Any:
        found = hidden_variables.expected_statistics(self.family, self.leaves(parameters), rows, weights.leaves)
        return Bundle((grouped(found, weights.n_states), weights.transition_counts))

    def weighted(self, statistics: Any, weight: float) -> Any:
        return Bundle((statistics.parts[0] * weight, statistics.parts[1]))

    # The global step.

    def draw(self, statistics: Any, previous: Values | None, rng: Generator) -> Values:
        (found, counts), prior = statistics.parts, self.hmm.transitions
        moves = [prior.draw(own, self.moves_of(previous, state), rng) for state, own in enumerate(counts)]
        return self.stacked(moves, self.family.draw(ungrouped(found), self.leaves(previous) if previous else None, rng))

    def mode(self, statistics: Any, weight: float) -> Estimate:
        moves = [self.hmm.transitions.mode(own, weight) for own in statistics.parts[1]]
        return self._estimate(moves, conjugacy.mode(self.family, ungrouped(statistics.parts[0]), weight))

    def mean_field_after(self, statistics: Any, previous: Values | None, refit: bool) -> Estimate:
        (found, counts), prior = statistics.parts, self.hmm.transitions
        moves = [prior.mean_field(own, self.moves_of(previous, k, "sticks"), refit) for k, own in enumerate(counts)]
        values, penalty = self._estimate(moves, conjugacy.mean_field(self.family, ungrouped(found)))
        values["move_weights"] = np.concatenate([values["transitions"], values["initial"][:, None]], axis=1)
        means = (shapes := np.array([own.shapes for own, _ in moves])) / shapes.sum(axis=2, keepdims=True)
        sticks = {"sticks": np.array([own.shared_weights for own, _ in moves])} if self.hmm.learns_states else {}
        return values | {"initial": means[:, -1], "transitions": means[:, :-1], **sticks}, penalty

    def _estimate(self, moves: list[tuple[TransitionParameters, float]], leaves: Estimate) -> Estimate:
        penalty = grouped(leaves[1], len(moves)).sum(axis=1) + [own for _, own in moves]
        return self.stacked([own for own, _ in moves], leaves[0]), penalty

    def n_free_parameters(self, parameters: Values) -> float:
        each = adaptation.n_free_parameters(self.family, self.leaves(parameters))
        size = min(self.hmm.size, USUAL_SUBSTATES)
        if self.hmm.learns_states:
            return size * (each + size) - 1
        return self.hmm.size * each + self.hmm.n_transition_parameters

    def n_shared_parameters(self, parameters: Values) -> float:
        return adaptation.n_shared_parameters(self.family, self.leaves(parameters))

    def n_scored_rows(self, data: Dataset) -> int:
        return likelihood.n_scored_rows(self.family, data)

    # Reporting, and fixed parameters.

    def axes(self, columns: Sequence[str]) -> Axes:
        own: Axes = {
            "initial": {},
            "log_beta": {},
            "transitions": {"next_substate": ()},
            **reporting.axes(self.family, columns),
        }
        return {name: {"substate": (), **axes} for name, axes in own.items()}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return described(parameters, reporting.describe(self.family, self.leaves(parameters), columns))

    def point_estimate(self, draws: Values) -> Values:
        return most_typical(draws, signatures(draws, [x for name, x in draws.items() if name not in CHAIN]))

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        return reporting.normal_scores(
            self.family, self.leaves(parameters), data, self._leaves_of(parameters, data, states, rng), rng
        )

    def _leaves_of(self, parameters: Values, data: Dataset, states: Ints, rng: Generator | None) -> Ints:
        paths = Paths.from_labels(states, len(parameters["initial"]), data.offsets)
        return states * self.hmm.size + self.path_within(parameters, self.encode(data), paths, rng)

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        chains = self.substates(parameters)
        substates = chains.within(lambda first, last, out: out.fill(0), Paths.single(states, len(chains.initial)), rng)
        return self.family.simulate(self.leaves(parameters), states * chains.initial.shape[1] + substates, rng)

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        """The past's last segment goes on from its likeliest substate."""
        before = self._leaves_of(parameters, past, past_states, None)
        size = parameters["initial"].shape[1]
        leaves, last = np.empty_like(states), np.full(len(states), before[-1])
        for step, own in enumerate(states.T):
            going_on = (own == last // size)[:, None]
            chances = np.where(going_on, ungrouped(parameters["transitions"])[last], parameters["initial"][own])
            leaves[:, step] = last = own * size + choose(np.log(chances + 1e-300), rng)
        return prediction.continuations(self.family, self.leaves(parameters), past, before, leaves, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return prediction.impute(self.family, self.leaves(parameters), data, probabilities, method)

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return prediction.decode(self.family, rows)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return prediction.forecast_summary(self.family, draws, columns, levels)

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        sizes |= {} if self.hmm.learns_states else {"substate": self.hmm.size}
        values = checked(MOVES, {name: given[name] for name in MOVES if name in given}, "emission_", sizes)
        lead = values["initial"].shape
        own = {name: np.asarray(x) for name, x in given.items() if name not in CHAIN}
        for name in (name for name, value in own.items() if value.shape[:2] != lead):
            raise InputError(
                f"emission_{name} has shape {own[name].shape}; it must start with states × substates, {lead}"
            )
        inner = {"state": values["initial"].size}
        family, leaves = adaptation.check_parameters(self.family, self.leaves(own), inner)
        sizes |= {name: size for name, size in inner.items() if name != "state"}
        values |= {name: np.asarray(given[name]) for name in HYPERPARAMETERS if name in given}
        hmm = replace(self.hmm.resized(lead[1]), emission=family)
        return replace(self, hmm=hmm), values | {name: grouped(value, lead[0]) for name, value in leaves.items()}
