"""Durations of 1 + Poisson(rate), with or without a longest one."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_int, check_number, set_frozen
from bnpts._estimates import Estimate, argmax, gamma_evidence, gamma_factor, gamma_mode, quadrature
from bnpts._parameters import Spec
from bnpts._random import slice_step
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.base import Duration, Segments
from bnpts.durations.table import LONGEST, look_up, tails

RATES = (1e-12, 1e8)  # the range that is searched where there is no closed form
TINY = 1e-280  # below this, a tail probability is found from its first term


@dataclass(frozen=True)
class Poisson(Duration):
    """Very regular durations. Parameter: `rate`, with a Gamma(shape, rate) prior.

    By default the prior's mean is a tenth of the longest sequence, kept between 10 and 1,000 rows. With `longest`,
    the law is cut off there and renormalised.
    """

    shape: float = 1.0
    rate: float | None = None
    _: KW_ONLY
    longest: int | None = None

    specs: ClassVar = {"rate": Spec((), "from 0 to 1e12")}  # far beyond, rounding flattens the law's log

    def __post_init__(self) -> None:
        set_frozen(
            self, shape=check_number("shape", self.shape, above=0), rate=check_number("rate", self.rate, above=0)
        )
        if self.longest is not None:
            set_frozen(self, longest=check_int("longest", self.longest, 1, LONGEST))

    def adapt(self, data: Dataset) -> Self:
        typical = min(np.clip(np.diff(data.offsets).max() / 10, 10, 1000), (self.longest or np.inf) / 2)
        return replace(self, rate=self.rate or self.shape / typical)

    def structure(self) -> Hashable:
        return type(self), self.longest

    def _table(self, parameters: Values, longest: int) -> Floats:
        logs = _log_pmf(np.arange(longest), parameters["rate"][:, None])
        logs -= logs.max(axis=1, keepdims=True)
        return np.asarray(logs - np.log(np.exp(logs).sum(axis=1, keepdims=True)))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        if "like" in parameters:
            return self.log_pmf({"rate": parameters["like"]}, lengths) + parameters["offset"][:, None]
        if self.longest:
            return look_up(self._table(parameters, self.longest), lengths)
        return _log_pmf(lengths - 1, parameters["rate"][:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        from scipy.special import gammainc, hyp1f1

        if "like" in parameters:
            return self.log_survival({"rate": parameters["like"]}, lengths) + parameters["offset"][:, None]
        if self.longest:
            return look_up(tails(self._table(parameters, self.longest)), lengths)
        counts, rates = np.broadcast_arrays(lengths - 1, parameters["rate"][:, None])
        tail = np.where(counts > 0, gammainc(counts, rates), 1)
        logs, far = np.log(np.maximum(tail, TINY)), tail < TINY
        logs[far] = _log_pmf(counts[far], rates[far]) + np.log(hyp1f1(1, counts[far] + 1, rates[far]))
        return logs

    def mean(self, parameters: Values) -> Floats:
        rate = parameters["rate"]
        if self.longest:
            rate = rate * np.exp(_log_cdf(self.longest - 2, rate) - _log_cdf(self.longest - 1, rate))
        return np.asarray(1 + rate)

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Σ(d − 1), and the segments."""
        counts = np.minimum(segments, self.longest or np.inf) - 1
        return np.column_stack([np.bincount(states, counts, n_states), np.bincount(states, None, n_states)])

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Since k·P(k) = rate·P(k − 1), the mean of a tail is a ratio of two tails."""
        plain = {"rate": parameters.get("like", parameters["rate"])}
        cut = segments.where(segments.censored)
        survival = partial(self.log_survival, plain)
        tail = cut.look_up(survival)
        earlier = cut.look_up(survival, np.maximum(cut.lengths - 1, 1))
        if self.longest:
            last = self._table(plain, self.longest)[cut.states, -1]
            with np.errstate(divide="ignore"):
                earlier = earlier + np.log(-np.expm1(np.minimum(last - earlier, 0)))
        counts = segments.lengths - 1.0
        counts[segments.censored] = np.exp(np.log(np.maximum(plain["rate"][cut.states], 1e-300)) + earlier - tail)
        return segments.sums(np.column_stack([counts, np.ones(len(counts))]))

    def _log_normaliser(self, rates: Floats) -> Floats:
        return rates + _log_cdf(self.longest - 1, rates) if self.longest else rates

    def _log_posterior(self, statistics: Floats, weight: float, logs: Floats) -> Floats:
        """Of the log rate. With a longest duration, the normaliser breaks conjugacy."""
        total, segments = statistics.T
        return np.asarray(total * logs - segments * self._log_normaliser(np.exp(logs)) + weight * self._log_prior(logs))

    def _log_prior(self, logs: Floats) -> Floats:
        return np.asarray(self.shape * logs - np.exp(logs) * np.float64(self.rate))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        shape, rate = (statistics + np.array([self.shape, self.rate])).T
        drawn = np.maximum(rng.standard_gamma(shape) / rate, 1e-300)
        if self.longest is None or previous is None:
            return {"rate": drawn}
        stepped = slice_step(partial(self._log_posterior, statistics, 1), np.log(previous["rate"]), rng)
        return {"rate": np.where(statistics[:, 1] > 0, np.exp(stepped), drawn)}

    def log_evidence(self, statistics: Floats) -> float | None:
        return (
            None
            if self.longest
            else float(gamma_evidence(statistics[:, 0], statistics[:, 1], self.shape, self.rate).sum())
        )

    def log_base(self, lengths: Ints) -> float:
        from scipy.special import gammaln

        return float(-gammaln(lengths).sum())

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        if self.longest is None:
            rate, penalty = gamma_mode(statistics[:, 0], statistics[:, 1], self.shape, self.rate, weight)
            return {"rate": rate}, penalty
        logs = argmax(partial(self._log_posterior, statistics, weight), (len(statistics),), *RATES)
        return {"rate": np.exp(logs)}, -weight * self._log_prior(logs)

    def mean_field(self, statistics: Floats) -> Estimate:
        """The expected log law is `offset` plus the log of the law whose rate is `like`."""
        total, segments = statistics.T
        rate, logs, divergence = gamma_factor(total, segments, self.shape, self.rate)
        normaliser = rate
        if self.longest:
            nodes, masses, evidence = quadrature(partial(self._log_posterior, statistics, 1), rate.shape, *RATES)
            terms = np.exp(nodes), nodes, self._log_normaliser(np.exp(nodes))
            rate, logs, normaliser = ((masses * term).sum(axis=0) for term in terms)
            divergence = total * logs - segments * normaliser - evidence + quadrature(self._log_prior, (1,), *RATES)[2]
        like = np.exp(logs.clip(-600))
        return {"rate": rate, "like": like, "offset": self._log_normaliser(like) - normaliser}, divergence


def _log_pmf(counts: Ints | int, rates: Floats) -> Floats:
    from scipy.special import gammaln, xlogy

    powers = counts * np.log(rates) if rates.all() else xlogy(counts, rates)  # which takes a log for every entry
    return np.asarray(powers - rates - gammaln(counts + 1))


def _log_cdf(count: int, rates: Floats) -> Floats:
    from scipy.special import pdtr

    if count < 0:
        return np.full_like(rates, -np.inf)
    head = pdtr(count, rates)
    logs, far = np.log(np.maximum(head, TINY)), head < TINY
    if far.any():  # there the terms fall fast, going down from the last
        ratios = np.arange(count, max(count - 1000, 0), -1) / rates[far, None]
        logs[far] = _log_pmf(count, rates[far]) + np.log1p(ratios.cumprod(axis=1).sum(axis=1))
    return np.asarray(logs)
