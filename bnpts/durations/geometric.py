"""Geometric durations: the negative binomial with r = 1."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._checks import set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.durations.base import Duration, Segments
from bnpts.durations.negative_binomial import P_PRIOR, P_RANGE, beta_prior
from bnpts.messages import Embedding


@dataclass(frozen=True)
class Geometric(Duration):
    """A segment goes on at each row with chance p, as in a Markov chain; p ~ Beta(*p_prior). Parameter: `p`."""

    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {"p": Spec((), "at least 0 and below 1")}

    def __post_init__(self) -> None:
        set_frozen(self, p_prior=beta_prior(self.p_prior))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return np.asarray(self.log_survival(parameters, lengths) + np.log(_chances(parameters)[1])[:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        from scipy.special import xlogy

        return np.asarray(xlogy(lengths - 1, _chances(parameters)[0][:, None]))

    def embedding(self, parameters: Values) -> Embedding:
        stay, leave = _chances(parameters)[:, None]
        return Embedding(np.ones_like(stay), {0: stay}, leave)

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return least - 1.0 + rng.geometric(1 - parameters["p"][states])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """The stays and the exits."""
        return np.column_stack([np.bincount(states, segments - 1, n_states), np.bincount(states, None, n_states)])

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return {"p": rng.beta(*(statistics + self.p_prior).T).clip(*P_RANGE)}

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        return segments.sums(np.column_stack([segments.lengths - 1.0, ~segments.censored]))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        chances, penalty = dirichlet_mode(statistics, self.p_prior, weight)
        return {"p": chances[:, 0].clip(*P_RANGE)}, penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        chances, logs, divergence = dirichlet_factor(statistics, self.p_prior)
        return {"p": chances[:, 0].clip(*P_RANGE), "chances": np.exp(logs.clip(-600))}, divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(dirichlet_evidence(statistics, self.p_prior).sum())

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 / (1 - parameters["p"]))


def _chances(parameters: Values) -> Floats:
    """Those of staying and of leaving: 2 × states."""
    return parameters["chances"].T if "chances" in parameters else np.array([parameters["p"], 1 - parameters["p"]])
