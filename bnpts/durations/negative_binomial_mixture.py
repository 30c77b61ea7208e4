"""Mixtures of negative binomial durations (thesis 4.4.3)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec, most_typical
from bnpts._random import choose, dirichlet
from bnpts._types import Floats, Ints, Values
from bnpts.durations import stages
from bnpts.durations.base import Duration, Segments
from bnpts.durations.negative_binomial import P_PRIOR, NegativeBinomial, beta_prior
from bnpts.messages import Embedding


@dataclass(frozen=True)
class NegativeBinomialMixture(Duration):
    """Durations with several typical lengths. Parameters: `weights`, `r`, `p`, each states × components.

    The weights have a flat Dirichlet prior, and each component has that of `NegativeBinomial(r, p_prior)`.
    """

    n_components: int = 2
    r: int | Sequence[int] = range(1, 11)
    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {
        "weights": Spec(("duration_component",), "probabilities that sum to 1"),
        **{name: Spec(("duration_component",), spec.rule) for name, spec in NegativeBinomial.specs.items()},
    }
    log_concave: ClassVar = False

    def __post_init__(self) -> None:
        set_frozen(self, n_components=check_int("n_components", self.n_components, 1, 100))
        set_frozen(self, r=self._part.r, p_prior=beta_prior(self.p_prior))

    @cached_property
    def _part(self) -> NegativeBinomial:
        """Every component of every state, treated as a state of its own."""
        return NegativeBinomial(self.r, self.p_prior)

    def structure(self) -> Hashable:
        return type(self), self.n_components

    def _weighted(self, parameters: Values, logs: Floats) -> Floats:
        """States × components × lengths, from the components' logs."""
        with np.errstate(divide="ignore"):
            weights = parameters.get("log_weights", np.log(parameters["weights"]))
        return np.asarray(weights[..., None] + logs.reshape(*weights.shape, -1))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return _summed(self._weighted(parameters, self._part.log_pmf(_flat(parameters), lengths)))

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return _summed(self._weighted(parameters, self._part.log_survival(_flat(parameters), lengths)))

    def mean(self, parameters: Values) -> Floats:
        return np.asarray((parameters["weights"] * self._part.mean(parameters)).sum(axis=1))

    def embedding(self, parameters: Values) -> Embedding | None:
        if "log_weights" in parameters:
            return None
        parts = [stages.embedding(r, p) for r, p in zip(parameters["r"].T, parameters["p"].T, strict=True)]
        return Embedding.side_by_side(parts, parameters["weights"].T)

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        distinct, index = np.unique(least, return_inverse=True)
        logs = self._weighted(parameters, self._part.log_survival(_flat(parameters), distinct))
        components = choose(logs[states, :, index], rng)
        return self._part.sample_censored_lengths(
            _flat(parameters), states * self.n_components + components, least, rng
        )

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        """Each segment's length and component. With no parameters yet, components go by rank."""
        distinct, index = np.unique(lengths.astype(int), return_inverse=True)
        if parameters is None:
            return np.column_stack([lengths, index * self.n_components // max(len(distinct), 1)])
        logs = self._weighted(parameters, self._part.log_pmf(_flat(parameters), distinct))
        return np.column_stack([lengths, choose(logs[states, :, index], rng)])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        parts = states * self.n_components + segments[:, 1].astype(int)
        flat = self._part.statistics(parts, segments[:, 0], n_states * self.n_components)
        return flat.reshape(n_states, self.n_components, -1)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        parts = self._part.draw(statistics.reshape(-1, statistics.shape[2]), None, rng)
        weights = dirichlet(1 + statistics[..., 0], rng)
        return {"weights": weights, **{name: value.reshape(weights.shape) for name, value in parts.items()}}

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        from scipy.special import softmax

        flat, parts, cut = _flat(parameters), self.n_components, segments.censored
        logs = segments.look_up(lambda x: self._weighted(parameters, self._part.log_pmf(flat, x)))
        logs[cut] = segments.where(cut).look_up(lambda x: self._weighted(parameters, self._part.log_survival(flat, x)))
        shared = Segments(
            (segments.states[:, None] * parts + np.arange(parts)).ravel(),
            segments.lengths.repeat(parts),
            cut.repeat(parts),
            (segments.counts[:, None] * softmax(logs, axis=1)).ravel(),
            segments.n_states * parts,
        )
        return self._part.expected_statistics(flat, shared).reshape(segments.n_states, parts, -1)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        weights, penalty = dirichlet_mode(statistics[..., 0], 1, weight)
        parts = self._part.mode(statistics.reshape(-1, statistics.shape[2]), weight)
        return _stacked({"weights": weights}, penalty, *parts)

    def mean_field(self, statistics: Floats) -> Estimate:
        weights, logs, divergence = dirichlet_factor(statistics[..., 0], 1)
        parts = self._part.mean_field(statistics.reshape(-1, statistics.shape[2]))
        return _stacked({"weights": weights, "log_weights": logs}, divergence, *parts)

    def n_free_parameters(self, parameters: Values) -> float:
        return self.n_components * (self._part.n_free_parameters(parameters) + 1) - 1

    def point_estimate(self, draws: Values) -> Values:
        lengths = np.unique(np.geomspace(1, 4 * np.median(self.mean(draws)), 12).astype(int))
        return most_typical(draws, np.exp(self.log_survival(draws, lengths)))

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        return super().check_parameters(given, sizes | {"duration_component": self.n_components})


def _flat(parameters: Values) -> Values:
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in parameters.items()}


def _stacked(values: Values, penalty: Floats, flat: Values, penalties: Floats) -> Estimate:
    """The weights' estimate together with that of all the components."""
    shape = values["weights"].shape
    parts = {name: x.reshape(*shape, *x.shape[1:]) for name, x in flat.items()}
    return values | parts, penalty + penalties.reshape(shape).sum(axis=1)


def _summed(logs: Floats) -> Floats:
    return np.asarray(np.logaddexp.reduce(logs, axis=1))
