"""The manual's example of a user's own family. A test checks that the manual shows this very code."""

from dataclasses import dataclass, replace

import numpy as np

import bnpts


@dataclass(frozen=True)
class Exponential(bnpts.emissions.Emission):
    """Waiting times in one column. A state's rate is Gamma(1, typical)."""

    typical: float | None = None

    def adapt(self, data):
        return replace(self, typical=self.typical or float(np.nanmedian(data.values)))

    def log_density(self, parameters, rows):
        return np.log(parameters["rate"]) - parameters["rate"] * rows

    def features(self, rows):
        return np.column_stack([np.ones(len(rows)), rows])

    def draw(self, statistics, previous, rng):
        count, total = statistics.T
        return {"rate": rng.gamma(1 + count) / (self.typical + total)}

    def simulate(self, parameters, states, rng):
        return rng.exponential(1 / parameters["rate"][states])[:, None]
