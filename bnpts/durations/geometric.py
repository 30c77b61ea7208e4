"""Geometric durations: the negative binomial with r = 1."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._checks import settle
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.durations.base import Duration
from bnpts.durations.negative_binomial import P_PRIOR, P_RANGE, beta_prior
from bnpts.messages import Embedding


@dataclass(frozen=True)
class Geometric(Duration):
    """A segment goes on at each row with chance p, as in a Markov chain; p ~ Beta(*p_prior). Parameter: `p`."""

    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {"p": Spec((), "at least 0 and below 1")}

    def __post_init__(self) -> None:
        settle(self, p_prior=beta_prior(self.p_prior))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return np.asarray(self.log_survival(parameters, lengths) + np.log1p(-parameters["p"])[:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        from scipy.special import xlogy

        return np.asarray(xlogy(lengths - 1, parameters["p"][:, None]))

    def embedding(self, parameters: Values) -> Embedding:
        p = parameters["p"][None]
        return Embedding(np.ones_like(p), {0: p}, 1 - p)

    def extend(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return least - 1.0 + rng.geometric(1 - parameters["p"][states])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """The stays and the exits."""
        return np.column_stack([np.bincount(states, segments - 1, n_states), np.bincount(states, None, n_states)])

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return {"p": rng.beta(*(statistics + self.p_prior).T).clip(*P_RANGE)}

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 / (1 - parameters["p"]))
