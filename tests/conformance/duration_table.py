"""Every duration family, beside a twin written with SciPy. A new family is tested by adding a row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from bnpts import durations
from bnpts.durations.base import Duration
from tests.conformance.emission_table import each_state

LENGTHS = np.arange(500)


class Law:
    """A duration law, from its probabilities at 0, 1, 2, …, with the methods of a SciPy distribution."""

    def __init__(self, pmf):
        self.pmf = np.pad(pmf, (0, len(LENGTHS) - len(pmf))) / np.sum(pmf)
        at_least = np.cumsum(self.pmf[::-1])[::-1]
        # Entry d is P(duration > d). The last one, which is 1, serves the index −1.
        self.tail = np.append(at_least[1:], [0, 1])

    def logpmf(self, lengths):
        with np.errstate(divide="ignore"):
            return np.log(self.pmf[lengths])

    def logsf(self, lengths):
        with np.errstate(divide="ignore"):
            return np.log(self.tail[lengths])

    def mean(self):
        return self.pmf @ LENGTHS


@dataclass
class Row:
    """A family, with an independent statement of its law and its prior."""

    default: Duration  # the family with its default prior
    truth: dict  # the parameters of three states
    pmf: Callable  # one state's parameters → the probabilities at LENGTHS
    family: Duration  # the family with a fixed prior
    prior: Callable  # (number of states, rng) → parameters drawn from that prior

    def _pmf_of_state(self, values, state):
        return self.pmf({name: value[state] for name, value in values.items()})

    def laws(self, values=None):
        """Return each state's law under these parameters, which by default are the true ones."""
        values = values or self.truth
        n_states = len(next(iter(values.values())))
        return [Law(self._pmf_of_state(values, state)) for state in range(n_states)]

    def simulate(self, values, state, rng):
        """Draw one duration of a state."""
        pmf = self._pmf_of_state(values, state)
        return min(np.searchsorted(np.cumsum(pmf), rng.random()), len(pmf))


def negative_binomial_pmf(state, minimum=1):
    return stats.nbinom.pmf(LENGTHS, state["r"], 1 - state["p"], loc=minimum)


def negative_binomial_prior(rng, size=None):
    return {"r": rng.choice([1, 2, 4], size), "p": rng.beta(2, 4, size)}


def mixture_pmf(state):
    return state["weights"] @ stats.nbinom.pmf(LENGTHS, state["r"][:, None], 1 - state["p"][:, None], loc=1)


def poisson_pmf(state, longest):
    log_pmf = stats.poisson.logpmf(np.arange(longest), state["rate"])
    return np.append(0, np.exp(log_pmf - np.logaddexp.reduce(log_pmf)))


def realization_row(family, unnormalised_pmf):
    """Return the row of a family that learns nothing, so that every state has the family's own law."""

    def parameters(n_states, rng=None):
        return {name: np.array([getattr(family, name)] * n_states) for name in ("A", "b", "c")}

    pmf = unnormalised_pmf / unnormalised_pmf.sum()
    return Row(default=family, truth=parameters(3), pmf=lambda state: pmf, family=family, prior=parameters)


NEGATIVE_BINOMIAL = durations.NegativeBinomial(r=[1, 2, 4], p_prior=(2, 4))
R_AND_P = {"r": np.array([1, 4, 10]), "p": np.array([0.7, 0.3, 0.5])}
RATES = {"rate": np.array([0.7, 3, 6])}
RATE_PRIOR = each_state(lambda rng: {"rate": rng.gamma(2)})
LOOP = np.array([[0.2, 0.5], [0.4, 0.1]])  # two stages that lead to each other

DURATIONS = {
    "Geometric": Row(
        default=durations.Geometric(),
        truth={"p": np.array([0.2, 0.6, 0.9])},
        pmf=lambda state: stats.geom.pmf(LENGTHS, 1 - state["p"]),
        family=durations.Geometric(p_prior=(2, 2)),
        prior=each_state(lambda rng: {"p": rng.beta(2, 2)}),
    ),
    "NegativeBinomial": Row(
        default=durations.NegativeBinomial(),
        truth=R_AND_P,
        pmf=negative_binomial_pmf,
        family=NEGATIVE_BINOMIAL,
        prior=each_state(negative_binomial_prior),
    ),
    "NegativeBinomialMixture": Row(
        default=durations.NegativeBinomialMixture(2),
        truth={
            "weights": np.array([[0.5, 0.5], [0.2, 0.8], [0.7, 0.3]]),
            "r": np.array([[1, 9], [2, 1], [3, 5]]),
            "p": np.array([[0.3, 0.7], [0.1, 0.8], [0.4, 0.6]]),
        },
        pmf=mixture_pmf,
        family=durations.NegativeBinomialMixture(2, r=[1, 2, 4], p_prior=(2, 4)),
        prior=each_state(lambda rng: {"weights": rng.dirichlet([1, 1]), **negative_binomial_prior(rng, 2)}),
    ),
    "Poisson": Row(
        default=durations.Poisson(),
        truth=RATES,
        pmf=partial(poisson_pmf, longest=499),
        family=durations.Poisson(2, 1),
        prior=RATE_PRIOR,
    ),
    "Poisson with a longest": Row(
        default=durations.Poisson(longest=4),
        truth=RATES,
        pmf=partial(poisson_pmf, longest=4),
        family=durations.Poisson(2, 1, longest=4),
        prior=RATE_PRIOR,
    ),
    "AtLeast, embedded": Row(
        default=durations.AtLeast(3, durations.NegativeBinomial()),
        truth=R_AND_P,
        pmf=partial(negative_binomial_pmf, minimum=3),
        family=durations.AtLeast(3, NEGATIVE_BINOMIAL),
        prior=each_state(negative_binomial_prior),
    ),
    "AtLeast, tabled": Row(
        default=durations.AtLeast(2, durations.Poisson()),
        truth=RATES,
        pmf=lambda state: np.append(0, poisson_pmf(state, longest=498)),
        family=durations.AtLeast(2, durations.Poisson(2, 1)),
        prior=RATE_PRIOR,
    ),
    "Table": Row(
        default=durations.Table(4),
        truth={"probs": np.array([[0.4, 0, 0.1, 0.5], [0.2, 0.8, 0, 0], [0, 0.3, 0.3, 0.4]])},
        pmf=lambda state: np.append(0, state["probs"]),
        family=durations.Table(4, concentration=[1, 0.5, 1, 2]),
        prior=each_state(lambda rng: {"probs": rng.dirichlet([1, 0.5, 1, 2])}),
    ),
    "Realization, signed": realization_row(
        durations.Realization.damped_cosine(2.0),
        (1 + np.cos((LENGTHS - 1) * 2.0)) * np.exp(-1.0 * LENGTHS) * (LENGTHS > 0),
    ),
    "Realization, of stages": realization_row(
        durations.Realization(LOOP, [0.3, 0.5], [0.9, 0.1]),
        np.append(0, [[0.9, 0.1] @ np.linalg.matrix_power(LOOP, power) @ [0.3, 0.5] for power in LENGTHS[:-1]]),
    ),
}
