"""Mixtures of negative binomial durations (thesis 4.4.3).

The work is left to a `NegativeBinomial` that treats each of the K components of each of the N states as a state of its
own. In that "flat" numbering, component k of state j is j·K + k.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor, components_of, map_arrays, mixture_factor, mixture_log_weights
from bnpts._parameters import Spec, most_typical
from bnpts._random import choose, dirichlet
from bnpts._types import Floats, Ints, Values
from bnpts.durations import stages
from bnpts.durations.base import Duration
from bnpts.durations.negative_binomial import P_PRIOR, SEGMENTS_COLUMN, NegativeBinomial, check_beta_prior
from bnpts.durations.protocols import HasEmbedding, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.messages import Embedding

MAX_COMPONENTS = 100
WEIGHT_PRIOR = 1  # the Dirichlet prior's count for each component


@dataclass(frozen=True)
class NegativeBinomialMixture(Duration, HasMode, HasMeanField, HasEmbedding):
    """Durations with several typical lengths, such as short pauses and long rests in one state.

    For each state, with K components::

        weights ~ Dirichlet(1, …, 1)
        r_k ~ uniform over the values given,    p_k ~ Beta(a, b)
        P(duration = d) = Σ_k weights_k · C(d + r_k − 2, d − 1) (1 − p_k)^r_k p_k^(d − 1),    d = 1, 2, …

    Component k has the mean 1 + r_k·p_k / (1 − p_k). The parameters are `duration_weights`, `duration_r` and
    `duration_p`, each of shape (N, K) for N states.

    Parameters
    ----------
    n_components : int, default 2
        The number of components K, from 1 to 100.
    r : int or sequence of int, default range(1, 11)
        The values that each component's r may take, each from 1 to 1,000. A larger r gives more regular durations.
    p_prior : (float, float), default (5, 0.5)
        The pair (a, b), for every component.

    Examples
    --------
    >>> lengths = [3, 10, 30, 10] * 3  # the low level lasts either 3 rows or 30
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 10] * 6, lengths))
    >>> duration = bnpts.durations.NegativeBinomialMixture(n_components=2)
    >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), duration, n_states=2)
    >>> fit = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> fit.process().parameters["duration_weights"].shape
    (2, 2)
    """

    n_components: int = 2
    r: int | Sequence[int] = range(1, 11)
    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {
        "weights": Spec(("duration_component",), "probabilities that sum to 1"),
        "r": Spec(("duration_component",), NegativeBinomial.specs["r"].rule),
        "p": Spec(("duration_component",), NegativeBinomial.specs["p"].rule),
    }

    def __post_init__(self) -> None:
        set_frozen(self, n_components=check_int("n_components", self.n_components, 1, MAX_COMPONENTS))
        set_frozen(self, r=self._component_family.r, p_prior=check_beta_prior(self.p_prior))

    @cached_property
    def _component_family(self) -> NegativeBinomial:
        return NegativeBinomial(self.r, self.p_prior)

    def structure(self) -> Hashable:
        return type(self), self.n_components

    # The law.

    def _log_joint_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        """Return log P(component, duration = length), of shape (N, K, lengths)."""
        return _weigh_components(self._component_family.log_pmf, parameters, lengths)

    def _log_joint_survival(self, parameters: Values, lengths: Ints) -> Floats:
        """Return log P(component, duration ≥ length), of shape (N, K, lengths)."""
        return _weigh_components(self._component_family.log_survival, parameters, lengths)

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._log_joint_pmf(parameters, lengths), axis=1))

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._log_joint_survival(parameters, lengths), axis=1))

    def mean(self, parameters: Values) -> Floats:
        return np.asarray((parameters["weights"] * self._component_family.mean(parameters)).sum(axis=1))

    def embedding(self, parameters: Values) -> Embedding | None:
        """Return the components' lines of stages, side by side. A mean field factor has no embedding."""
        if isinstance(parameters, Factor):
            return None
        lines = [stages.embedding(r, p) for r, p in zip(parameters["r"].T, parameters["p"].T, strict=True)]
        return Embedding.side_by_side(lines, parameters["weights"].T)

    # Gibbs sampling.

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        """Draw each censored segment's component, and then its whole duration from that component."""
        distinct_lengths, columns = np.unique(least, return_inverse=True)
        components = choose(self._log_joint_survival(parameters, distinct_lengths)[states, :, columns], rng)
        flat_states = states * self.n_components + components
        return self._component_family.sample_censored_lengths(_flatten_parameters(parameters), flat_states, least, rng)

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        """Draw each segment's component, and return rows of (length, component).

        With no parameters yet, the distinct lengths are shared among the components from the shortest to the longest.
        """
        distinct_lengths, ranks = np.unique(lengths.astype(int), return_inverse=True)
        if parameters is None:
            components = ranks * self.n_components // max(len(distinct_lengths), 1)
        else:
            components = choose(self._log_joint_pmf(parameters, distinct_lengths)[states, :, ranks], rng)
        return np.column_stack([lengths, components])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Return each component's negative binomial statistics, in an array of shape (N, K, F)."""
        lengths, components = segments.T
        flat_states = states * self.n_components + components.astype(int)
        flat_statistics = self._component_family.statistics(flat_states, lengths, n_states * self.n_components)
        return flat_statistics.reshape(n_states, self.n_components, -1)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        flat_draw = self._component_family.draw(_flatten(statistics), None, rng)
        weights = dirichlet(WEIGHT_PRIOR + statistics[..., SEGMENTS_COLUMN], rng)
        return {"weights": weights, **map_arrays(self._unflatten, flat_draw)}

    # EM and mean field.

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Share each segment among the components by their responsibilities, and take each one's statistics."""
        from scipy.special import softmax

        log_joint = segments.evaluate(partial(self._log_joint_pmf, parameters))
        log_joint[segments.censored] = segments.only_censored().evaluate(partial(self._log_joint_survival, parameters))
        responsibilities = softmax(log_joint, axis=1)

        n_components = self.n_components
        flat_segments = Segments(
            states=(segments.states[:, None] * n_components + np.arange(n_components)).ravel(),
            lengths=segments.lengths.repeat(n_components),
            censored=segments.censored.repeat(n_components),
            counts=(segments.counts[:, None] * responsibilities).ravel(),
            n_states=segments.n_states * n_components,
        )
        flat_statistics = self._component_family.expected_statistics(_flatten_parameters(parameters), flat_segments)
        return self._unflatten(flat_statistics)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        weights, weights_penalty = dirichlet_mode(statistics[..., SEGMENTS_COLUMN], WEIGHT_PRIOR, weight)
        flat_mode, flat_penalties = self._component_family.mode(_flatten(statistics), weight)
        mode = {"weights": weights, **map_arrays(self._unflatten, flat_mode)}
        return mode, weights_penalty + self._unflatten(flat_penalties).sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        weights, expected_logs, weights_divergence = dirichlet_factor(statistics[..., SEGMENTS_COLUMN], WEIGHT_PRIOR)
        flat_factor, flat_divergences = self._component_family.mean_field(_flatten(statistics))
        factor = mixture_factor(weights, expected_logs, map_arrays(self._unflatten, flat_factor))
        return factor, weights_divergence + self._unflatten(flat_divergences).sum(axis=1)

    def _unflatten(self, array: Floats) -> Floats:
        """Reshape an array from (N·K, ...) to (N, K, ...)."""
        return array.reshape(-1, self.n_components, *array.shape[1:])

    # Parameters, as a user gives and sees them.

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        return super().check_parameters(parameters, sizes | {"duration_component": self.n_components})

    def n_free_parameters(self, parameters: Values) -> float:
        n_free_weights = self.n_components - 1
        return self.n_components * self._component_family.n_free_parameters(parameters) + n_free_weights

    def point_estimate(self, draws: Values) -> Values:
        """Return the draw with the most typical survival function, since label switching rules out an average."""
        typical_mean = np.median(self.mean(draws))
        lengths = np.unique(np.geomspace(1, 4 * typical_mean, num=12).astype(int))
        return most_typical(draws, np.exp(self.log_survival(draws, lengths)))


def _flatten(array: Floats) -> Floats:
    """Reshape an array from (N, K, ...) to (N·K, ...)."""
    return array.reshape(-1, *array.shape[2:])


def _flatten_parameters(parameters: Values) -> Values:
    return map_arrays(_flatten, components_of(parameters))


def _weigh_components(log_law: Callable[[Values, Ints], Floats], parameters: Values, lengths: Ints) -> Floats:
    """Add each component's log weight to its `log_pmf` or `log_survival`, in an array of shape (N, K, lengths)."""
    log_weights = mixture_log_weights(parameters)
    flat_logs = log_law(_flatten_parameters(parameters), lengths)
    return np.asarray(log_weights[..., None] + flat_logs.reshape(*log_weights.shape, -1))
