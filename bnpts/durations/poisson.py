"""Durations of 1 + Poisson(rate), with or without a longest one.

A segment's "count" is its duration less 1. Its probability is rate^count / (count! Z(rate)), where the normaliser Z
is exp(rate). With a longest duration Z is only part of that series, and the Gamma prior is no longer conjugate. The
log rate is then slice-sampled, maximised on a grid, or integrated by quadrature.
"""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_int, check_number, set_frozen
from bnpts._estimates import MIN_EXPECTED_LOG, Estimate, argmax, gamma_evidence, gamma_factor, gamma_mode, quadrature
from bnpts._factors import Factor, expectations_of
from bnpts._parameters import Spec
from bnpts._random import slice_step
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.base import MAX_LENGTH_SETTING, Duration
from bnpts.durations.protocols import HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.durations.table import log_survival_table, look_up

DEFAULT_MEAN_RANGE = (10, 1000)  # rows
RATE_RANGE = (1e-12, 1e8)  # what is searched where there is no closed form
MIN_RATE = 1e-300  # keeps a rate's log finite
TINY_TAIL = 1e-280  # below this, a tail probability is found in logs, from its largest term
MAX_SERIES_TERMS = 1000


class RateExpectations(NamedTuple):
    """The expectations of a factor: the expected log of the law is `offset` plus its log at the `geometric_mean`."""

    geometric_mean: Floats  # (N,): exp E[log rate]
    offset: Floats  # (N,)


@dataclass(frozen=True)
class Poisson(Duration, HasMode, HasMeanField, HasMarginalLikelihood):
    """Very regular durations, whose standard deviation is about the square root of their mean.

    For each state::

        λ ~ Gamma(shape, rate)
        duration = 1 + Poisson(λ)

    The mean duration is 1 + λ, unless `longest` cuts the law off. The one parameter is λ, named `duration_rate`, of
    shape (N,) for N states. A fixed λ may be from 0 to 1e12.

    Parameters
    ----------
    shape : float, default 1
        The shape of the Gamma prior. A larger one holds λ closer to its prior mean, which is shape / rate.
    rate : float, optional
        The rate of the Gamma prior. By default the prior mean is a tenth of the longest sequence, kept between 10 and
        1,000 rows, and no more than half of `longest`.
    longest : int, optional
        The longest duration, in rows, up to 1,000,000. The law is cut off there and renormalised.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 10] * 10, 10))  # each level lasts 10 rows
    >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), bnpts.durations.Poisson(), n_states=2)
    >>> fit = bnpts.fit_em(model, rows, restarts=1, cores=1, seed=0)
    >>> fit.process().parameters["duration_rate"].round()
    array([9., 9.])
    """

    shape: float = 1.0
    rate: float | None = None
    _: KW_ONLY
    longest: int | None = None

    specs: ClassVar = {"rate": Spec((), "from 0 to 1e12")}  # far beyond, rounding flattens the law's log
    log_concave: ClassVar = True

    def __post_init__(self) -> None:
        set_frozen(self, shape=check_number("shape", self.shape, above=0))
        set_frozen(self, rate=check_number("rate", self.rate, above=0))
        if self.longest is not None:
            set_frozen(self, longest=check_int("longest", self.longest, 1, MAX_LENGTH_SETTING))

    def adapt(self, data: Dataset) -> Self:
        if self.rate is not None:
            return self
        longest_sequence = np.diff(data.offsets).max()
        prior_mean = np.clip(longest_sequence / 10, *DEFAULT_MEAN_RANGE)
        if self.longest is not None:
            prior_mean = min(prior_mean, self.longest / 2)
        return replace(self, rate=self.shape / prior_mean)

    def structure(self) -> Hashable:
        return type(self), self.longest

    # The law.

    @property
    def max_length(self) -> int | None:
        return self.longest

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        if expected := expectations_of(parameters):
            return np.asarray(self.log_pmf({"rate": expected.geometric_mean}, lengths) + expected.offset[:, None])
        if self.longest is not None:
            return look_up(_truncated_log_pmf_table(parameters["rate"], self.longest), lengths)
        return _poisson_log_pmf(lengths - 1, parameters["rate"][:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        if expected := expectations_of(parameters):
            return np.asarray(self.log_survival({"rate": expected.geometric_mean}, lengths) + expected.offset[:, None])
        if self.longest is not None:
            return look_up(log_survival_table(_truncated_log_pmf_table(parameters["rate"], self.longest)), lengths)
        return _poisson_log_tail(lengths - 1, parameters["rate"][:, None])

    def mean(self, parameters: Values) -> Floats:
        rates = parameters["rate"]
        if self.longest is None:
            return np.asarray(1 + rates)
        max_count = self.longest - 1
        return np.asarray(
            1 + rates * np.exp(_poisson_log_cdf(max_count - 1, rates) - _poisson_log_cdf(max_count, rates))
        )

    def _log_normaliser(self, rates: Floats) -> Floats:
        """Return log Z(rate)."""
        if self.longest is None:
            return rates
        return rates + _poisson_log_cdf(self.longest - 1, rates)

    # The statistics.

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Return each state's total count and number of segments, in an array of shape (N, 2)."""
        lengths = segments if self.longest is None else np.minimum(segments, self.longest)
        total_counts = np.bincount(states, weights=lengths - 1, minlength=n_states)
        n_segments = np.bincount(states, minlength=n_states)
        return np.column_stack([total_counts, n_segments])

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Return the expected statistics, in which a censored segment has its mean count given what was seen."""
        rates = parameters.expectations.geometric_mean if isinstance(parameters, Factor) else parameters["rate"]
        counts = segments.lengths - 1.0
        counts[segments.censored] = self._mean_censored_counts(rates, segments.only_censored())
        return segments.sum_by_state(np.column_stack([counts, np.ones(len(counts))]))

    def _mean_censored_counts(self, rates: Floats, censored: Segments) -> Floats:
        """Return E[count | count ≥ c], which is rate · P(count ≥ c − 1) / P(count ≥ c), as k P(k) = rate · P(k − 1)."""
        log_survival = partial(self.log_survival, {"rate": rates})
        log_denominators = censored.evaluate(log_survival)
        log_numerators = censored.evaluate(log_survival, np.maximum(censored.lengths - 1, 1))
        if self.longest is not None:  # the largest count is nobody's k − 1, so its probability is taken out
            log_last = _truncated_log_pmf_table(rates, self.longest)[censored.states, -1]
            with np.errstate(divide="ignore"):
                log_numerators = log_numerators + np.log(-np.expm1(np.minimum(log_last - log_numerators, 0)))
        log_rates = np.log(np.maximum(rates[censored.states], MIN_RATE))
        return np.asarray(np.exp(log_rates + log_numerators - log_denominators))

    # The posterior.

    def _log_prior(self, log_rates: Floats) -> Floats:
        """Return the log prior density of the log rate, up to a constant."""
        return np.asarray(self.shape * log_rates - np.exp(log_rates) * np.float64(self.rate))

    def _log_posterior(self, statistics: Floats, prior_weight: float, log_rates: Floats) -> Floats:
        """Return the log posterior density of the log rate, up to a constant, with the prior raised to a power."""
        total_counts, n_segments = statistics.T
        log_likelihood = total_counts * log_rates - n_segments * self._log_normaliser(np.exp(log_rates))
        return np.asarray(log_likelihood + prior_weight * self._log_prior(log_rates))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        total_counts, n_segments = statistics.T
        conjugate_draw = rng.standard_gamma(total_counts + self.shape) / (n_segments + np.float64(self.rate))
        conjugate_draw = np.maximum(conjugate_draw, MIN_RATE)
        if self.longest is None or previous is None:
            return {"rate": conjugate_draw}
        log_rates = slice_step(partial(self._log_posterior, statistics, 1), np.log(previous["rate"]), rng)
        # For a state with no segments the conjugate draw is from the prior, and so is exact.
        return {"rate": np.where(n_segments > 0, np.exp(log_rates), conjugate_draw)}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        total_counts, n_segments = statistics.T
        if self.longest is None:
            rates, penalty = gamma_mode(total_counts, n_segments, self.shape, self.rate, weight)
            return {"rate": rates}, penalty
        log_rates = argmax(partial(self._log_posterior, statistics, weight), n_segments.shape, *RATE_RANGE)
        return {"rate": np.exp(log_rates)}, -weight * self._log_prior(log_rates)

    def mean_field(self, statistics: Floats) -> Estimate:
        """Return the factor of the rate, whose point estimate is its mean."""
        total_counts, n_segments = statistics.T
        if self.longest is None:
            mean_rates, mean_log_rates, kl_divergence = gamma_factor(total_counts, n_segments, self.shape, self.rate)
            mean_log_normalisers = mean_rates
        else:
            log_posterior = partial(self._log_posterior, statistics, 1)
            log_rates, probabilities, log_posterior_mass = quadrature(log_posterior, n_segments.shape, *RATE_RANGE)
            _, _, log_prior_mass = quadrature(self._log_prior, (1,), *RATE_RANGE)
            mean_rates = (probabilities * np.exp(log_rates)).sum(axis=0)
            mean_log_rates = (probabilities * log_rates).sum(axis=0)
            mean_log_normalisers = (probabilities * self._log_normaliser(np.exp(log_rates))).sum(axis=0)
            mean_log_likelihood = total_counts * mean_log_rates - n_segments * mean_log_normalisers
            kl_divergence = mean_log_likelihood - log_posterior_mass + log_prior_mass
        geometric_means = np.exp(mean_log_rates.clip(MIN_EXPECTED_LOG))
        offsets = self._log_normaliser(geometric_means) - mean_log_normalisers
        return Factor({"rate": mean_rates}, RateExpectations(geometric_means, offsets)), kl_divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        if self.longest is not None:
            return None
        total_counts, n_segments = statistics.T
        return float(gamma_evidence(total_counts, n_segments, self.shape, self.rate).sum())

    def log_base(self, lengths: Ints) -> float:
        """Return −Σ log(count!)."""
        from scipy.special import gammaln

        return float(-gammaln(lengths).sum())


def _poisson_log_pmf(counts: Ints | int, rates: Floats) -> Floats:
    """Return log P(Poisson(rate) = count). The arguments broadcast."""
    from scipy.special import gammaln, xlogy

    # xlogy copes with a rate of 0, but is slower, since it takes a log for every entry.
    log_powers = counts * np.log(rates) if rates.all() else xlogy(counts, rates)
    return np.asarray(log_powers - rates - gammaln(counts + 1))


def _truncated_log_pmf_table(rates: Floats, longest: int) -> Floats:
    """Return log P(duration = length) for the lengths 1, …, longest, renormalised over them, in shape (N, longest)."""
    log_weights = _poisson_log_pmf(np.arange(longest), rates[:, None])
    log_weights -= log_weights.max(axis=1, keepdims=True)
    return np.asarray(log_weights - np.log(np.exp(log_weights).sum(axis=1, keepdims=True)))


def _poisson_log_tail(counts: Ints, rates: Floats) -> Floats:
    """Return log P(Poisson(rate) ≥ count), even where that probability underflows. The arguments broadcast."""
    from scipy.special import gammainc, hyp1f1

    counts, rates = np.broadcast_arrays(counts, rates)
    tail = np.where(counts > 0, gammainc(counts, rates), 1)
    log_tail = np.log(np.maximum(tail, TINY_TAIL))
    is_tiny = tail < TINY_TAIL
    tail_over_first_term = hyp1f1(1, counts[is_tiny] + 1, rates[is_tiny])
    log_tail[is_tiny] = _poisson_log_pmf(counts[is_tiny], rates[is_tiny]) + np.log(tail_over_first_term)
    return np.asarray(log_tail)


def _poisson_log_cdf(count: int, rates: Floats) -> Floats:
    """Return log P(Poisson(rate) ≤ count), even where that probability underflows."""
    from scipy.special import pdtr

    if count < 0:
        return np.full_like(rates, -np.inf)
    cdf = pdtr(count, rates)
    log_cdf = np.log(np.maximum(cdf, TINY_TAIL))
    is_tiny = cdf < TINY_TAIL
    if is_tiny.any():  # there the terms fall fast, going down from the last: P(k − 1) / P(k) = k / rate
        ratios = np.arange(count, max(count - MAX_SERIES_TERMS, 0), -1) / rates[is_tiny, None]
        log_cdf[is_tiny] = _poisson_log_pmf(count, rates[is_tiny]) + np.log1p(ratios.cumprod(axis=1).sum(axis=1))
    return np.asarray(log_cdf)
