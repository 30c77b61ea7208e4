"""Poisson emissions, under a Gamma prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_finite, per_column, set_frozen
from bnpts._estimates import Estimate, gamma_evidence, gamma_factor, gamma_mode
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.emissions.densities import Densities
from bnpts.emissions.linear import Linear, stacked_features
from bnpts.emissions.predictive import Block, Kind
from bnpts.emissions.protocols import prediction
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Quantities, by_column


@dataclass(frozen=True)
class Poisson(Linear):
    """Counts, independent across columns. Parameter: `rate`.

    A state's rate is Gamma(shape, rate). Whatever is left at None is set from the data.
    """

    shape: Numbers = None
    rate: Numbers = None

    specs: ClassVar = {"rate": Spec(("column",), "0 or more")}

    def __post_init__(self) -> None:
        set_frozen(
            self, shape=check_finite("shape", self.shape, above=0), rate=check_finite("rate", self.rate, above=0)
        )

    def adapt(self, data: Dataset) -> Self:
        counts, columns = _counts(data), len(data.columns)
        # The mean count at an event, unlike that at a row, is not dragged down by long silences.
        typical = np.maximum(np.nansum(counts**2, axis=0), 1) / np.maximum(np.nansum(counts, axis=0), 1)
        shape = per_column("shape", self.shape or 0.5, columns)
        return replace(self, shape=shape, rate=per_column("rate", self.rate or shape / typical, columns))

    def encode(self, data: Dataset) -> Floats:
        from scipy.special import gammaln

        counts = _counts(data)
        return stacked_features(counts, [counts, np.ones_like(counts), gammaln(counts + 1)])

    def natural(self, parameters: Values) -> Floats:
        rate = parameters["rate"]
        return np.hstack([np.log(np.where(rate > 0, rate, 1)), -rate, -np.ones_like(rate)])

    def densities(self, parameters: Values) -> Densities:
        return self._ruling_out(parameters, 0, parameters["rate"] == 0)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        totals, seen, _ = np.hsplit(statistics, 3)
        return {"rate": np.maximum(rng.standard_gamma(totals + self.shape) / (seen + self.rate), 1e-300)}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        totals, seen, _ = np.hsplit(statistics, 3)
        rate, penalty = gamma_mode(totals, seen, self.shape, self.rate, weight)
        return {"rate": rate}, penalty.sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        totals, seen, _ = np.hsplit(statistics, 3)
        rate, logs, divergence = gamma_factor(totals, seen, self.shape, self.rate)
        return {"rate": rate, "natural": np.hstack([logs, -rate, -np.ones_like(rate)])}, divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        totals, seen, _ = np.hsplit(statistics, 3)
        return np.asarray(gamma_evidence(totals, seen, self.shape, self.rate).sum(axis=1))

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        counts, seen, _ = np.hsplit(rows, 3)
        columns = zip(np.where(seen > 0, counts, np.nan).T, self.shape, self.rate, strict=True)
        return [Block(Kind.POISSON, cells[:, None], np.array(prior)) for cells, *prior in columns]

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        return np.asarray(rng.poisson(parameters["rate"][states]), dtype=float)

    def means(self, parameters: Values) -> Floats:
        return parameters["rate"]

    def imputation_weights(
        self, parameters: Values, data: Dataset, probabilities: Floats, method: str, means: Floats
    ) -> Floats:
        return default_of(prediction.imputation_weights)(
            self, parameters, data, probabilities, method, np.floor(means)
        )  # the likeliest count

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return list(rows.astype(int).T)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, rate=parameters["rate"])


def _counts(data: Dataset) -> Floats:
    counts = data.numbers()
    cure = "but Poisson emissions need whole counts of 0 or more; correct it, or use Gaussian emissions"
    data.refuse(counts < 0, f"is negative, {cure}")
    data.refuse(counts > np.floor(counts), f"is fractional, {cure}")
    return counts
