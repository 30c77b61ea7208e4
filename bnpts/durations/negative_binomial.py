"""Negative binomial durations, with r and p both learned (thesis 4.4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, finite, settle, whole
from bnpts._parameters import Spec
from bnpts._random import choose
from bnpts._types import Floats, Ints, Values
from bnpts.durations import stages
from bnpts.durations.base import Duration
from bnpts.messages import Embedding

# A heavy tail leaves stays of millions of rows plausible. Stays of a row or two must be earned by the data, or
# every odd value would get a state of its own.
P_PRIOR = (5.0, 0.5)
P_RANGE = (1e-12, 1 - 1e-12)
LARGEST_R = 1000


def beta_prior(pair: Any) -> tuple[float, float]:
    checked = finite("p_prior", pair, above=0)
    if np.shape(checked) != (2,):
        raise InputError(f"p_prior must be the pair (a, b) of a Beta prior; got {pair!r}")
    return checked[0], checked[1]


@dataclass(frozen=True)
class NegativeBinomial(Duration):
    """Durations with mean 1 + r·p/(1 − p). A larger r makes them more regular, and r = 1 is geometric.

    The prior is uniform over the values in `r`, and Beta(*p_prior) on p. Parameters: `r`, `p`.
    """

    r: int | Sequence[int] = range(1, 11)
    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {"r": Spec((), "a whole number from 1 to 1,000"), "p": Spec((), "at least 0 and below 1")}

    def __post_init__(self) -> None:
        values = sorted({whole("r", value, 1, LARGEST_R) for value in np.atleast_1d(self.r).tolist()})
        if not values:
            raise InputError("r is empty; give at least one value, such as r=range(1, 11)")
        settle(self, r=tuple(values), p_prior=beta_prior(self.p_prior))

    @cached_property
    def _choices(self) -> Ints:
        return np.array(self.r)

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return stages.log_pmf(parameters["r"], parameters["p"], lengths)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return stages.log_survival(parameters["r"], parameters["p"], lengths)

    def embedding(self, parameters: Values) -> Embedding:
        return stages.embedding(parameters["r"], parameters["p"])

    def extend(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return stages.extend(parameters["r"][states], parameters["p"][states], least, rng)

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """The segments, Σ(d − 1), and Σ log C(d + r − 2, d − 1) for each r."""
        distinct, index = np.unique(segments - 1, return_inverse=True)
        counts = np.bincount(states * len(distinct) + index, minlength=n_states * len(distinct))
        ways = stages.log_ways(distinct, self._choices[-1])[:, self._choices - 1]
        return np.asarray(counts.reshape(n_states, -1) @ np.column_stack([np.ones(len(distinct)), distinct, ways]))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """r with p integrated out, and then p."""
        from scipy.special import betaln

        segments, a, b = statistics[:, 0], self.p_prior[0] + statistics[:, 1], self.p_prior[1]
        logs = statistics[:, 2:] + betaln(a[:, None], b + segments[:, None] * self._choices)
        r = self._choices[choose(logs, rng)]
        return {"r": r, "p": rng.beta(a, b + segments * r).clip(*P_RANGE)}

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 + parameters["r"] * parameters["p"] / (1 - parameters["p"]))

    def estimate(self, draws: Values) -> Values:
        """The commonest r, with the p that gives the median of the mean durations."""
        r, stays = np.bincount(draws["r"]).argmax(), np.median(self.mean(draws)) - 1
        return {"r": np.asarray(r), "p": np.asarray(stays / (r + stays))}
