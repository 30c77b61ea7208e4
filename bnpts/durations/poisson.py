"""Durations of 1 + Poisson(rate), with or without a longest one."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import number, settle, whole
from bnpts._parameters import Spec
from bnpts._random import slice_step
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.base import Duration
from bnpts.durations.table import LONGEST, look_up, tails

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

    specs: ClassVar = {"rate": Spec((), "0 or more")}

    def __post_init__(self) -> None:
        settle(self, shape=number("shape", self.shape, above=0), rate=number("rate", self.rate, above=0))
        if self.longest is not None:
            settle(self, longest=whole("longest", self.longest, 1, LONGEST))

    def adapt(self, data: Dataset) -> Self:
        typical = min(np.clip(np.diff(data.offsets).max() / 10, 10, 1000), (self.longest or np.inf) / 2)
        return replace(self, rate=self.rate or self.shape / typical)

    def structure(self) -> Hashable:
        return type(self), self.longest

    def _table(self, parameters: Values, longest: int) -> Floats:
        logs = _log_pmf(np.arange(longest), parameters["rate"][:, None])
        return np.asarray(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        if self.longest:
            return look_up(self._table(parameters, self.longest), lengths)
        return _log_pmf(lengths - 1, parameters["rate"][:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        from scipy.special import gammainc, hyp1f1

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

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        shape, rate = (statistics + np.array([self.shape, self.rate])).T
        drawn = np.maximum(rng.standard_gamma(shape) / rate, 1e-300)
        if self.longest is None or previous is None:
            return {"rate": drawn}
        segments, most = statistics[:, 1], self.longest - 1

        def log_density(logs: Floats) -> Floats:
            """The normaliser breaks conjugacy."""
            return np.asarray(shape * logs - rate * np.exp(logs) - segments * _log_cdf(most, np.exp(logs)))

        return {"rate": np.where(segments > 0, np.exp(slice_step(log_density, np.log(previous["rate"]), rng)), drawn)}


def _log_pmf(counts: Ints | int, rates: Floats) -> Floats:
    from scipy.special import gammaln, xlogy

    return np.asarray(xlogy(counts, rates) - rates - gammaln(counts + 1))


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
