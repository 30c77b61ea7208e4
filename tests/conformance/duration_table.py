"""Every duration family, beside a twin written with SciPy. A new family is tested by adding a row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bnpts import durations
from tests.conformance.emission_table import each_state

LENGTHS = np.arange(500)


class Law:
    """A law from its probabilities at 0, 1, 2, …, with the methods of SciPy's."""

    def __init__(self, pmf):
        self.pmf = np.pad(pmf, (0, len(LENGTHS) - len(pmf))) / np.sum(pmf)
        self.tail = np.append(np.cumsum(self.pmf[::-1])[::-1][1:], [0, 1])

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
    default: object  # with its default prior
    truth: dict  # three states
    pmf: Callable  # one state's parameters → probabilities at LENGTHS
    family: object  # with a fixed prior
    prior: Callable  # (states, rng) → parameters from that prior

    def laws(self, values=None):
        values = values or self.truth
        return [
            Law(self.pmf({name: x[state] for name, x in values.items()}))
            for state in range(len(next(iter(values.values()))))
        ]

    def simulate(self, values, state, rng):
        pmf = self.pmf({name: x[state] for name, x in values.items()})
        return min(np.searchsorted(np.cumsum(pmf), rng.random()), len(pmf))


def negative_binomial(p, shift=1):
    return stats.nbinom.pmf(LENGTHS, p["r"], 1 - p["p"], loc=shift)


def negative_binomial_prior(rng, size=None):
    return {"r": rng.choice([1, 2, 4], size), "p": rng.beta(2, 4, size)}


def poisson(p, longest):
    logs = stats.poisson.logpmf(np.arange(longest), p["rate"])
    return np.append(0, np.exp(logs - np.logaddexp.reduce(logs)))


def realization(family, pmf):
    truth = {name: np.array([getattr(family, name)] * 3) for name in "Abc"}
    return Row(
        family, truth, lambda p: pmf / pmf.sum(), family, lambda size, rng: {k: x[[0] * size] for k, x in truth.items()}
    )


NEGATIVE_BINOMIAL = durations.NegativeBinomial(r=[1, 2, 4], p_prior=(2, 4))
R_AND_P = {"r": np.array([1, 4, 10]), "p": np.array([0.7, 0.3, 0.5])}
RATES, RATE_PRIOR = {"rate": np.array([0.7, 3, 6])}, each_state(lambda rng: {"rate": rng.gamma(2)})
LOOP = np.array([[0.2, 0.5], [0.4, 0.1]])  # two stages that lead to each other

DURATIONS = {
    "Geometric": Row(
        durations.Geometric(),
        {"p": np.array([0.2, 0.6, 0.9])},
        lambda p: stats.geom.pmf(LENGTHS, 1 - p["p"]),
        durations.Geometric(p_prior=(2, 2)),
        each_state(lambda rng: {"p": rng.beta(2, 2)}),
    ),
    "NegativeBinomial": Row(
        durations.NegativeBinomial(), R_AND_P, negative_binomial, NEGATIVE_BINOMIAL, each_state(negative_binomial_prior)
    ),
    "NegativeBinomialMixture": Row(
        durations.NegativeBinomialMixture(2),
        {
            "weights": np.array([[0.5, 0.5], [0.2, 0.8], [0.7, 0.3]]),
            "r": np.array([[1, 9], [2, 1], [3, 5]]),
            "p": np.array([[0.3, 0.7], [0.1, 0.8], [0.4, 0.6]]),
        },
        lambda p: p["weights"] @ stats.nbinom.pmf(LENGTHS, p["r"][:, None], 1 - p["p"][:, None], loc=1),
        durations.NegativeBinomialMixture(2, r=[1, 2, 4], p_prior=(2, 4)),
        each_state(lambda rng: {"weights": rng.dirichlet([1, 1]), **negative_binomial_prior(rng, 2)}),
    ),
    "Poisson": Row(durations.Poisson(), RATES, lambda p: poisson(p, 499), durations.Poisson(2, 1), RATE_PRIOR),
    "Poisson with a longest": Row(
        durations.Poisson(longest=4), RATES, lambda p: poisson(p, 4), durations.Poisson(2, 1, longest=4), RATE_PRIOR
    ),
    "AtLeast, embedded": Row(
        durations.AtLeast(3, durations.NegativeBinomial()),
        R_AND_P,
        lambda p: negative_binomial(p, 3),
        durations.AtLeast(3, NEGATIVE_BINOMIAL),
        each_state(negative_binomial_prior),
    ),
    "AtLeast, tabled": Row(
        durations.AtLeast(2, durations.Poisson()),
        RATES,
        lambda p: np.append(0, poisson(p, 498)),
        durations.AtLeast(2, durations.Poisson(2, 1)),
        RATE_PRIOR,
    ),
    "Table": Row(
        durations.Table(4),
        {"probs": np.array([[0.4, 0, 0.1, 0.5], [0.2, 0.8, 0, 0], [0, 0.3, 0.3, 0.4]])},
        lambda p: np.append(0, p["probs"]),
        durations.Table(4, concentration=[1, 0.5, 1, 2]),
        each_state(lambda rng: {"probs": rng.dirichlet([1, 0.5, 1, 2])}),
    ),
    "Realization, signed": realization(
        durations.Realization.damped_cosine(2.0),
        (1 + np.cos((LENGTHS - 1) * 2.0)) * np.exp(-1.0 * LENGTHS) * (LENGTHS > 0),
    ),
    "Realization, of stages": realization(
        durations.Realization(LOOP, [0.3, 0.5], [0.9, 0.1]),
        np.array([0] + [[0.9, 0.1] @ np.linalg.matrix_power(LOOP, d) @ [0.3, 0.5] for d in LENGTHS[:-1]]),
    ),
}
