"""Durations from a free table of probabilities."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_finite, check_int, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec
from bnpts._random import dirichlet
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.durations.base import Duration, Segments

LONGEST = 1_000_000


def look_up(logs: Floats, lengths: Ints) -> Floats:
    """Columns of a table of logs that starts at length 1, with −inf past its end."""
    return np.where(lengths <= logs.shape[1], logs.take(lengths - 1, axis=1, mode="clip"), -np.inf)


def tails(log_pmf: Floats) -> Floats:
    return np.asarray(np.logaddexp.accumulate(log_pmf[:, ::-1], axis=1)[:, ::-1])


@dataclass(frozen=True)
class Table(Duration):
    """Any law on 1 … `longest`. Parameter: `probs`, with a Dirichlet prior.

    `concentration` is the prior's count for every length, or for each. By default they total at most 20.
    """

    longest: int
    concentration: Numbers = None

    specs: ClassVar = {"probs": Spec(("extra_row",), "probabilities that sum to 1")}
    log_concave: ClassVar = False

    def __post_init__(self) -> None:
        set_frozen(self, longest=check_int("longest", self.longest, 1, LONGEST))
        set_frozen(self, concentration=check_finite("concentration", self.concentration, above=0))
        if np.shape(self.concentration) not in ((), (self.longest,)):
            raise InputError(f"concentration must be one number, or one for each of the {self.longest} lengths")

    def structure(self) -> Hashable:
        return type(self), self.longest

    def _logs(self, parameters: Values) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(parameters.get("logs", np.log(parameters["probs"])))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return look_up(self._logs(parameters), lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return look_up(tails(self._logs(parameters)), lengths)

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(parameters["probs"] @ np.arange(1.0, self.longest + 1))

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        cells = states.astype(int) * self.longest + np.minimum(segments, self.longest).astype(int) - 1
        return np.bincount(cells, minlength=n_states * self.longest).reshape(n_states, -1).astype(float)

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """A censored segment is shared among the lengths that it may have."""
        logs, table = self._logs(parameters), np.zeros((2, segments.n_states, self.longest))
        np.add.at(table, (segments.censored.astype(int), segments.states, segments.lengths - 1), segments.counts)
        with np.errstate(divide="ignore"):
            reaching = np.logaddexp.accumulate(np.log(table[1]) - np.where(table[1] > 0, tails(logs), 0), axis=1)
        return np.asarray(table[0] + np.exp(logs + reaching))

    @property
    def _prior(self) -> Numbers:
        return self.concentration or min(1, 20 / self.longest)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return {"probs": dirichlet(statistics + self._prior, rng)}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probs, penalty = dirichlet_mode(statistics, self._prior, weight)
        return {"probs": probs}, penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        probs, logs, divergence = dirichlet_factor(statistics, self._prior)
        return {"probs": probs, "logs": logs}, divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(dirichlet_evidence(statistics, self._prior).sum())

    def log_base(self, lengths: Ints) -> float:
        return 0 if (lengths <= self.longest).all() else -np.inf

    def n_free_parameters(self, parameters: Values) -> float:
        return self.longest - 1

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        return super().check_parameters(given, sizes | {"extra_row": self.longest})
