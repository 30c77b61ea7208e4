"""Negative binomial durations, with r and p both learned (thesis 4.4.2)."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_finite, check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec
from bnpts._random import choose
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.durations import stages
from bnpts.durations.base import Duration, Segments
from bnpts.messages import Embedding

# A heavy tail leaves stays of millions of rows plausible. Stays of a row or two must be earned by the data, or
# every odd value would get a state of its own.
P_PRIOR = (5.0, 0.5)
P_RANGE = (1e-12, 1 - 1e-12)
LARGEST_R = 1000


def beta_prior(pair: Any) -> tuple[float, float]:
    checked = check_finite("p_prior", pair, above=0)
    if np.shape(checked) != (2,):
        raise InputError(f"p_prior must be the pair (a, b) of a Beta prior; got {pair!r}")
    return checked[0], checked[1]


@dataclass(frozen=True)
class NegativeBinomial(Duration):
    """Durations with mean 1 + r·p/(1 − p). A larger r makes them more regular, and r = 1 is geometric.

    The prior is over the values in `r`, uniform unless `r_weights` is given, and Beta(*p_prior) on p. `p_prior` may
    have a pair for each r. Parameters: `r`, `p`.
    """

    r: int | Sequence[int] = range(1, 11)
    p_prior: Numbers = P_PRIOR
    _: KW_ONLY
    r_weights: Numbers = field(default=None, repr=False)

    specs: ClassVar = {"r": Spec((), "a whole number from 1 to 1,000"), "p": Spec((), "at least 0 and below 1")}

    def __post_init__(self) -> None:
        values = sorted({check_int("r", value, 1, LARGEST_R) for value in np.atleast_1d(self.r).tolist()})
        if not values:
            raise InputError("r is empty; give at least one value, such as r=range(1, 11)")
        pairs = check_finite("p_prior", self.p_prior, above=0)
        weights = check_finite("r_weights", self.r_weights, above=0)
        if np.ndim(pairs) == 2 or weights is not None:
            is_ordered = np.array_equal(values, np.atleast_1d(self.r))
            if not is_ordered or (weights is not None and np.shape(weights) != (len(values),)):
                raise InputError("with a prior for each r, list r in rising order, and give r_weights one for each")
        pairs = pairs if np.shape(pairs) == (len(values), 2) else beta_prior(pairs)
        set_frozen(self, r=tuple(values), p_prior=pairs, r_weights=weights)

    @cached_property
    def _pairs(self) -> Floats:
        return np.broadcast_to(self.p_prior, (len(self._choices), 2))

    @cached_property
    def _r_prior(self) -> Floats:
        weights = np.array(self.r_weights or np.ones(len(self._choices)))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _log_constants(self) -> Floats:
        """Of each r's prior density, less the largest."""
        from scipy.special import betaln

        logs = np.log(self._r_prior) - betaln(*self._pairs.T)
        return np.asarray(logs - logs.max())

    @cached_property
    def _choices(self) -> Ints:
        return np.array(self.r)

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return self._averaged(stages.log_pmf, parameters, lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return self._averaged(stages.log_survival, parameters, lengths)

    def _averaged(self, law: Callable[..., Floats], parameters: Values, lengths: Ints) -> Floats:
        """Over r, for a mean field factor (thesis 5.3.3)."""
        if "r_probs" not in parameters:
            return law(parameters["r"], parameters["p"], 1 - parameters["p"], lengths)
        states, choices = kept = np.nonzero(parameters["r_probs"] > 1e-16)
        logs = law(self._choices[choices], *parameters["chances"][kept].T, lengths)
        firsts = states.searchsorted(np.arange(len(parameters["r"])))
        return np.add.reduceat(parameters["r_probs"][kept][:, None] * logs, firsts)

    def embedding(self, parameters: Values) -> Embedding | None:
        return None if "r_probs" in parameters else stages.embedding(parameters["r"], parameters["p"])

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return stages.extend(parameters["r"][states], parameters["p"][states], least, rng)

    def _features(self, stays: Floats | Ints) -> Floats:
        """1 and the stays; then for each r, the advances; then for each r, the log of the ways to order those."""
        ways = stages.log_ways(stays, self._choices[-1])[:, self._choices - 1]
        return np.column_stack([np.ones(len(stays)), stays, np.broadcast_to(self._choices, ways.shape), ways])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        if len(self._choices) == 1:
            count = np.bincount(states, None, n_states)
            stays = np.bincount(states, segments - 1, n_states)
            ways = np.bincount(states, stages.log_ways(segments - 1, self._choices[0])[:, -1], n_states)
            return np.array([count, stays, count * self._choices[0], ways], dtype=float).T
        distinct, index = np.unique(segments - 1, return_inverse=True)
        counts = np.bincount(states * len(distinct) + index, minlength=n_states * len(distinct))
        return np.asarray(counts.reshape(n_states, -1) @ self._features(distinct))

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """What a censored segment hides is the advances that it has made. Their entropy counts among its ways.

        Parameters have one r. Each other r is weighed at the p that gives the same mean.
        """
        if "chances" in parameters:
            advance = parameters["chances"][..., 1]
        else:
            advance = self._choices / (self._choices + self.mean(parameters)[:, None] - 1)
        features = self._features(segments.lengths - 1)
        cut = segments.where(segments.censored)
        logs, made = stages.log_progress(self._choices, advance[cut.states], cut.lengths[:, None])
        features[segments.censored, 2:] = np.hstack([made, logs - made * np.log(advance[cut.states])])
        return segments.sums(features)

    def _unpacked(self, statistics: Floats) -> tuple[Floats, Floats]:
        """The stays and the advances, states × r × 2; and the log ways."""
        advances, ways = np.hsplit(statistics[:, 2:], 2)
        return np.dstack([np.broadcast_to(statistics[:, 1:2], advances.shape), advances]), ways

    def _log_r_posterior(self, counts: Floats, ways: Floats) -> Floats:
        from scipy.special import betaln

        shapes = counts + self._pairs
        return np.asarray(ways + betaln(shapes[..., 0], shapes[..., 1]) + self._log_constants)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """r with p integrated out, and then p."""
        if len(self._choices) == 1:
            p = rng.beta(statistics[:, 1] + self._pairs[0, 0], statistics[:, 2] + self._pairs[0, 1])
            return {"r": self._choices.repeat(len(p)), "p": np.clip(p, *P_RANGE)}
        counts, ways = self._unpacked(statistics)
        chosen = choose(self._log_r_posterior(counts, ways), rng)
        shapes = counts[np.arange(len(chosen)), chosen] + self._pairs[chosen]
        return {"r": self._choices[chosen], "p": np.clip(rng.beta(*shapes.T), *P_RANGE)}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        counts, ways = self._unpacked(statistics)
        chances, penalties = dirichlet_mode(counts, self._pairs, weight)
        penalties = penalties - weight * self._log_constants
        best = np.arange(len(ways)), (ways + (counts * np.log(chances)).sum(axis=2) - penalties).argmax(axis=1)
        return {"r": self._choices[best[1]], "p": chances[best][:, 0].clip(*P_RANGE)}, penalties[best]

    def mean_field(self, statistics: Floats) -> Estimate:
        """q(r) q(p | r). The point estimate is the likeliest r, with the mean of its p."""
        from scipy.special import softmax, xlogy

        counts, ways = self._unpacked(statistics)
        r_probs = softmax(self._log_r_posterior(counts, ways), axis=1)
        means, logs, divergences = dirichlet_factor(counts, self._pairs)
        best = np.arange(len(ways)), r_probs.argmax(axis=1)
        point = {"r": self._choices[best[1]], "p": means[best][:, 0].clip(*P_RANGE)}
        divergence = (r_probs * divergences + xlogy(r_probs, r_probs / self._r_prior)).sum(axis=1)
        return point | {"r_probs": r_probs, "chances": np.exp(logs.clip(-600))}, divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(np.logaddexp.reduce(self._log_r_posterior(*self._unpacked(statistics)), axis=1).sum())

    def n_free_parameters(self, parameters: Values) -> float:
        return 1 + (len(self._choices) > 1)

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 + parameters["r"] * parameters["p"] / (1 - parameters["p"]))

    def point_estimate(self, draws: Values) -> Values:
        """The commonest r, with the p that gives the median of the mean durations."""
        r, stays = np.bincount(draws["r"]).argmax(), np.median(self.mean(draws)) - 1
        return {"r": np.asarray(r), "p": np.asarray(stays / (r + stays))}
