"""Negative binomial durations, with r and p both learned (thesis 4.4.2).

`stages` has the law itself, and explains its stays, advances and ways. Given r, the Beta prior on p is conjugate. So
with R candidates for r, a state's sufficient statistics are 2 + 2R sums over its segments:

    the number of segments | the stays | the advances, under each r | the log ways, under each r
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from math import lgamma
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_finite, check_int, set_frozen
from bnpts._estimates import MIN_EXPECTED_LOG, Estimate, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor
from bnpts._kernels.stages import NegativeBinomialPart, sample_at_least, sum_over_advances
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.durations import stages
from bnpts.durations.base import Duration
from bnpts.durations.protocols import HasEmbedding, HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.messages import Embedding

# A heavy tail leaves stays of millions of rows plausible. Stays of a row or two must be earned by the data, or
# every odd value would get a state of its own.
P_PRIOR = (5.0, 0.5)
P_RANGE = (1e-12, 1 - 1e-12)
MAX_R = 1000
NEGLIGIBLE_R_PROBABILITY = 1e-16

# The columns of the statistics.
SEGMENTS_COLUMN, STAYS_COLUMN, COLUMNS_BY_R = 0, 1, slice(2, None)
# The two sides of a pair, such as (p, 1 − p), the counts of those outcomes, or the shapes (a, b) of their Beta prior.
STAY, ADVANCE = 0, 1


class StageExpectations(NamedTuple):
    """The expectations of a mean field factor, for N states and R candidates for r."""

    r_probs: Floats  # (N, R): q(r)
    geometric_means: Floats  # (N, R, 2): exp E[log p] and exp E[log(1 − p)], under each r


def check_beta_prior(pair: ArrayLike) -> tuple[float, float]:
    """Return the setting `p_prior` as the shapes (a, b) of a Beta distribution."""
    shapes = check_finite("p_prior", pair, above=0)
    if np.shape(shapes) != (2,):
        raise InputError(f"p_prior must be the pair (a, b) of a Beta prior; got {pair!r}")
    a, b = shapes
    return a, b


@dataclass(frozen=True)
class NegativeBinomial(Duration, HasMode, HasMeanField, HasMarginalLikelihood, HasEmbedding):
    """Durations whose typical length and regularity are both learned. This family suits most data.

    For each state::

        r ~ Categorical(r_weights), over the values given
        p ~ Beta(a, b)
        P(duration = d) = C(d + r − 2, d − 1) (1 − p)^r p^(d − 1),    d = 1, 2, …

    The mean duration is 1 + r·p / (1 − p). A larger r makes durations more regular, and r = 1 is geometric. The
    parameters are `duration_r` and `duration_p`, each of shape (N,) for N states.

    Parameters
    ----------
    r : int or sequence of int, default range(1, 11)
        The values that r may take, each from 1 to 1,000. A single number fixes it.
    p_prior : (float, float) or array of shape (len(r), 2), default (5, 0.5)
        The pair (a, b), or one pair for each r. The default leaves very long durations plausible, and makes the data
        earn those of a row or two.
    r_weights : array of shape (len(r),), optional
        The prior weight of each r, which need not sum to 1. By default they are equal. With these, or with a pair for
        each r, the values of `r` must be listed in rising order.

    See Also
    --------
    from_examples : Sets this prior from the lengths of some typical segments.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 10] * 5, 10))  # each level lasts 10 rows
    >>> duration = bnpts.durations.NegativeBinomial(r=[1, 3, 9])
    >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), duration, n_states=2)
    >>> parameters = bnpts.fit_em(model, rows, restarts=1, cores=1, seed=0).process().parameters
    >>> parameters["duration_r"], parameters["duration_p"].round(1)
    (array([9, 9]), array([0.5, 0.5]))
    """

    r: int | Sequence[int] = range(1, 11)
    p_prior: ArrayLike = P_PRIOR
    _: KW_ONLY
    r_weights: ArrayLike | None = field(default=None, repr=False)

    specs: ClassVar = {"r": Spec((), "a whole number from 1 to 1,000"), "p": Spec((), "at least 0 and below 1")}
    log_concave: ClassVar = True

    def __post_init__(self) -> None:
        listed_r = np.atleast_1d(self.r)
        sorted_r = sorted({check_int("r", value, 1, MAX_R) for value in listed_r.tolist()})
        if not sorted_r:
            raise InputError("r is empty; give at least one value, such as r=range(1, 11)")
        p_prior = check_finite("p_prior", self.p_prior, above=0)
        r_weights = check_finite("r_weights", self.r_weights, above=0)
        if np.ndim(p_prior) == 2 or r_weights is not None:
            weights_fit = r_weights is None or np.shape(r_weights) == (len(sorted_r),)
            if not (np.array_equal(sorted_r, listed_r) and weights_fit):
                raise InputError("with a prior for each r, list r in rising order, and give r_weights one for each")
        if np.shape(p_prior) != (len(sorted_r), 2):
            p_prior = check_beta_prior(p_prior)
        set_frozen(self, r=tuple(sorted_r), p_prior=p_prior, r_weights=r_weights)

    # The prior, as arrays over the R candidates for r.

    @cached_property
    def _r_values(self) -> Ints:
        return np.array(self.r)

    @cached_property
    def _r_prior(self) -> Floats:
        weights = np.ones(len(self._r_values)) if self.r_weights is None else np.array(self.r_weights)
        return np.asarray(weights / weights.sum())

    @cached_property
    def _beta_shapes(self) -> Floats:
        """The pair (a, b) under each r, of shape (R, 2)."""
        return np.full((len(self._r_values), 2), self.p_prior, dtype=float)

    @cached_property
    def _log_prior_constants(self) -> Floats:
        """The part of the log prior density that does not depend on p, log P(r) − log B(a, b), less its largest."""
        log_betas = [lgamma(a) + lgamma(b) - lgamma(a + b) for a, b in self._beta_shapes]
        constants = np.log(self._r_prior) - log_betas
        return np.asarray(constants - constants.max())

    # The law.

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return self._evaluate(stages.log_pmf, parameters, lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return self._evaluate(stages.log_survival, parameters, lengths)

    def _evaluate(self, log_law: Callable[..., Floats], parameters: Values, lengths: Ints) -> Floats:
        """Evaluate a function from `stages`. For a mean field factor, average it over q(r) (thesis 5.3.3)."""
        if not isinstance(parameters, Factor):
            return log_law(parameters["r"], parameters["p"], 1 - parameters["p"], lengths)
        r_probs, geometric_means = parameters.expectations
        states, r_indices = np.nonzero(r_probs > NEGLIGIBLE_R_PROBABILITY)
        stay, advance = geometric_means[states, r_indices].T
        terms = r_probs[states, r_indices][:, None] * log_law(self._r_values[r_indices], stay, advance, lengths)
        first_term_of_state = states.searchsorted(np.arange(len(r_probs)))
        return np.add.reduceat(terms, first_term_of_state)

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 + parameters["r"] * parameters["p"] / (1 - parameters["p"]))

    def embedding(self, parameters: Values) -> Embedding | None:
        """Return the law as a line of stages. A mean field factor's average over r is not one."""
        return None if isinstance(parameters, Factor) else stages.embedding(parameters["r"], parameters["p"])

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        r, p = parameters["r"][states].astype(np.int64), parameters["p"][states]
        return sample_at_least(r, p, least.astype(np.int64), rng)

    # The statistics, whose layout is at the top of this module.

    def _features(self, stays: Floats | Ints) -> Floats:
        """Return the statistics of single segments with these numbers of stays, in shape (len(stays), 2 + 2R)."""
        log_ways = stages.log_ways(stays, self._r_values[-1])[:, self._r_values - 1]
        advances = np.broadcast_to(self._r_values, log_ways.shape)
        return np.column_stack([np.ones(len(stays)), stays, advances, log_ways])

    def _unpack(self, statistics: Floats) -> tuple[Floats, Floats]:
        """Return the counts of stays and advances under each r, of shape (N, R, 2), and the log ways, (N, R)."""
        advances, log_ways = np.hsplit(statistics[:, COLUMNS_BY_R], 2)
        stays = np.broadcast_to(statistics[:, STAYS_COLUMN, None], advances.shape)
        return np.dstack([stays, advances]), log_ways

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        return self.compiled(n_states, None).statistics_of(states.astype(np.int64), np.asarray(segments, float))

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Return the expected statistics. What a censored segment hides is how many advances it has made.

        The entropy of that number counts among its log ways. Plain parameters have only one r, so each other r is
        weighed at the p that gives the same mean duration.
        """
        if isinstance(parameters, Factor):
            advance = parameters.expectations.geometric_means[..., ADVANCE]
        else:
            advance = self._r_values / (self._r_values + self.mean(parameters)[:, None] - 1)
        censored = segments.only_censored()
        censored_advance = advance[censored.states]
        log_sums, mean_advances = sum_over_advances(self._r_values[None], censored_advance, censored.lengths[:, None])
        log_ways = log_sums - mean_advances * np.log(censored_advance)

        features = self._features(segments.lengths - 1)
        features[segments.censored, COLUMNS_BY_R] = np.hstack([mean_advances, log_ways])
        return segments.sum_by_state(features)

    # The posterior.

    def compiled(self, n_states: int, previous: Values | None) -> NegativeBinomialPart:
        """Return this prior's compiled form, which starts from the `previous` parameters."""
        return NegativeBinomialPart(
            n_states, previous, self._r_values, self._r_prior, self._beta_shapes, self._log_prior_constants, P_RANGE
        )

    def _log_r_posterior(self, statistics: Floats) -> Floats:
        """Return the unnormalised log posterior of r, of shape (N, R), with p integrated out."""
        return self.compiled(len(statistics), None).log_r_posterior(statistics)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self.compiled(len(statistics), None).drawn(statistics, rng)

    def posterior(self, statistics: Floats) -> NegativeBinomial:
        """Return the posterior given one state's statistics, of shape (1, 2 + 2R), as a prior for further data."""
        counts, _ = self._unpack(statistics)
        log_weights = self._log_r_posterior(statistics)[0]
        weights = np.exp(log_weights - log_weights.max()).clip(1e-300)  # a weight must be above 0
        return NegativeBinomial(r=self.r, p_prior=self._beta_shapes + counts[0], r_weights=weights / weights.sum())

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        """Find the best p under each r, and keep the best of those pairs."""
        counts, log_ways = self._unpack(statistics)
        probabilities, penalties = dirichlet_mode(counts, self._beta_shapes, weight)
        penalties = penalties - weight * self._log_prior_constants
        log_likelihoods = log_ways + (counts * np.log(probabilities)).sum(axis=2)
        best_r = (log_likelihoods - penalties).argmax(axis=1)
        states = np.arange(len(counts))
        mode = {"r": self._r_values[best_r], "p": probabilities[states, best_r, STAY].clip(*P_RANGE)}
        return mode, penalties[states, best_r]

    def mean_field(self, statistics: Floats) -> Estimate:
        """Return the factor q(r) q(p | r). Its point estimate is the likeliest r, with the mean of p given that r."""
        from scipy.special import softmax, xlogy

        counts, _ = self._unpack(statistics)
        r_probs = softmax(self._log_r_posterior(statistics), axis=1)
        means, expected_logs, p_divergences = dirichlet_factor(counts, self._beta_shapes)
        kl_divergence = (r_probs * p_divergences + xlogy(r_probs, r_probs / self._r_prior)).sum(axis=1)
        best_r = r_probs.argmax(axis=1)
        point = {"r": self._r_values[best_r], "p": means[np.arange(len(counts)), best_r, STAY].clip(*P_RANGE)}
        return Factor(point, StageExpectations(r_probs, np.exp(expected_logs.clip(MIN_EXPECTED_LOG)))), kl_divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(np.logaddexp.reduce(self._log_r_posterior(statistics), axis=1).sum())

    # Reporting.

    def n_free_parameters(self, parameters: Values) -> float:
        return 2 if len(self._r_values) > 1 else 1

    def point_estimate(self, draws: Values) -> Values:
        """Return the commonest r, with the p that gives the median of the draws' mean durations."""
        r = np.bincount(draws["r"]).argmax()
        mean_stays = np.median(self.mean(draws)) - 1
        return {"r": np.asarray(r), "p": np.asarray(mean_stays / (r + mean_stays))}
