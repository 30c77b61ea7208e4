"""The manual's example of a user's own family. A test checks that the manual shows this very code."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaln

import bnpts


@dataclass(frozen=True)
class Exponential(bnpts.emissions.Emission):
    """Waiting times in one column. A state's rate is Gamma(1, typical)."""

    typical: float | None = None
    shapes: ClassVar = {"rate": ()}

    def allows(self, rows):
        return rows >= 0

    def adapt(self, data):
        return replace(self, typical=self.typical or float(np.nanmedian(data.values)))

    def log_density(self, parameters, rows):
        log_rate = parameters.get("log_rate", np.log(parameters["rate"]))  # mean_field supplies E[log rate]
        return log_rate - parameters["rate"] * rows

    def features(self, rows):
        return np.column_stack([np.ones(len(rows)), rows])

    def draw(self, statistics, previous, rng):
        count, total = statistics.T
        return {"rate": rng.gamma(1 + count) / (self.typical + total)}

    def simulate(self, parameters, states, rng):
        return rng.exponential(1 / parameters["rate"][states])[:, None]

    def mode(self, statistics, weight):  # only for fit_em and fit_moments
        count, total = statistics.T
        rate = (count + weight) / (total + weight * self.typical)
        return {"rate": rate}, weight * (self.typical * rate - np.log(rate))

    def mean_field(self, statistics):  # only for fit_variational
        count, total = statistics.T
        alpha, beta = 1 + count, self.typical + total  # the posterior is Gamma(alpha, beta)
        divergence = count * digamma(alpha) - gammaln(alpha) + np.log(beta / self.typical) - total * alpha / beta
        return {"rate": alpha / beta, "log_rate": digamma(alpha) - np.log(beta)}, divergence

    def log_evidence(self, statistics, parameters):  # only for split-merge moves
        count, total = statistics.T
        return gammaln(1 + count) - (1 + count) * np.log(self.typical + total)
