"""Geometric durations: the negative binomial with r = 1."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._checks import set_frozen
from bnpts._estimates import MIN_EXPECTED_LOG, Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.durations.base import Duration
from bnpts.durations.negative_binomial import P_PRIOR, P_RANGE, STAY, check_beta_prior
from bnpts.durations.protocols import HasEmbedding, HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.messages import Embedding


@dataclass(frozen=True)
class Geometric(Duration, HasMode, HasMeanField, HasMarginalLikelihood, HasEmbedding):
    """Durations without memory: at each row a segment goes on with probability p, as in a Markov chain.

    For each state::

        p ~ Beta(a, b)
        P(duration = d) = p^(d − 1) (1 − p),    d = 1, 2, …

    The mean duration is 1 / (1 − p). The one parameter is `duration_p`, of shape (N,) for N states.

    Parameters
    ----------
    p_prior : (float, float), default (5, 0.5)
        The pair (a, b), as if a stays and b exits had been seen. The default leaves very long durations plausible, and
        makes the data earn those of a row or two.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 10] * 5, 10))  # each level lasts 10 rows
    >>> model = bnpts.HSMM(bnpts.emissions.Gaussian(), bnpts.durations.Geometric(), n_states=2)
    >>> fit = bnpts.fit_em(model, rows, restarts=1, cores=1, seed=0)
    >>> fit.process().parameters["duration_p"].round(1)
    array([0.9, 0.9])
    """

    p_prior: tuple[float, float] = P_PRIOR

    specs: ClassVar = {"p": Spec((), "at least 0 and below 1")}
    log_concave: ClassVar = True

    def __post_init__(self) -> None:
        set_frozen(self, p_prior=check_beta_prior(self.p_prior))

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        _, leave = _stay_and_leave(parameters)
        return np.asarray(self.log_survival(parameters, lengths) + np.log(leave)[:, None])

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        from scipy.special import xlogy

        stay, _ = _stay_and_leave(parameters)
        return np.asarray(xlogy(lengths - 1, stay[:, None]))

    def mean(self, parameters: Values) -> Floats:
        return np.asarray(1 / (1 - parameters["p"]))

    def embedding(self, parameters: Values) -> Embedding:
        """Return the law as a single stage that leads back to itself."""
        stay, leave = _stay_and_leave(parameters)
        return Embedding(enter=np.ones((1, len(stay))), diagonals={0: stay[None]}, leave=leave[None])

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        """Draw each censored segment's whole duration. The law has no memory, so what remains is geometric again."""
        return least - 1.0 + rng.geometric(1 - parameters["p"][states])

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Count each state's stays and exits, in an array of shape (N, 2)."""
        stays = np.bincount(states, weights=segments - 1, minlength=n_states)
        exits = np.bincount(states, minlength=n_states)
        return np.column_stack([stays, exits])

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        a, b = (statistics + self.p_prior).T
        return {"p": rng.beta(a, b).clip(*P_RANGE)}

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Count the expected stays and exits. A censored segment has its stays, and no exit."""
        return segments.sum_by_state(np.column_stack([segments.lengths - 1.0, ~segments.censored]))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        probabilities, penalty = dirichlet_mode(statistics, self.p_prior, weight)
        return {"p": probabilities[:, STAY].clip(*P_RANGE)}, penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        """Return the Beta factor of p. Its expectations, of shape (N, 2), are exp E[log p] and exp E[log(1 − p)]."""
        means, expected_logs, kl_divergence = dirichlet_factor(statistics, self.p_prior)
        factor = Factor({"p": means[:, STAY].clip(*P_RANGE)}, np.exp(expected_logs.clip(MIN_EXPECTED_LOG)))
        return factor, kl_divergence

    def log_evidence(self, statistics: Floats) -> float | None:
        return float(dirichlet_evidence(statistics, self.p_prior).sum())


def _stay_and_leave(parameters: Values) -> tuple[Floats, Floats]:
    """Return each state's p and 1 − p, or for a mean field factor their geometric means."""
    if isinstance(parameters, Factor):
        stay, leave = parameters.expectations.T
        return stay, leave
    return parameters["p"], 1 - parameters["p"]
