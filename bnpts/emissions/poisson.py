"""Poisson emissions, under a Gamma prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import finite, per_column, settle
from bnpts._types import Floats, Numbers, Values
from bnpts.data import Dataset, Paths
from bnpts.emissions.base import Axes, Densities, Emission


@dataclass(frozen=True)
class Poisson(Emission):
    """Counts, independent across columns. Parameter: `rate`.

    A state's rate is Gamma(shape, rate). Whatever is left at None is set from the data.
    """

    shape: Numbers = None
    rate: Numbers = None

    def __post_init__(self) -> None:
        settle(self, shape=finite("shape", self.shape, above=0), rate=finite("rate", self.rate, above=0))

    def adapt(self, data: Dataset) -> Self:
        counts, columns = _counts(data), len(data.columns)
        # The mean count at an event, unlike that at a row, is not dragged down by long silences.
        typical = np.maximum(np.nansum(counts**2, axis=0), 1) / np.maximum(np.nansum(counts, axis=0), 1)
        shape = per_column("shape", self.shape or 0.5, columns)
        return replace(self, shape=shape, rate=per_column("rate", self.rate or shape / typical, columns))

    def encode(self, data: Dataset) -> Floats:
        """The counts, whether each was seen, and −Σ log count!, in which the log density is linear."""
        from scipy.special import gammaln

        counts = _counts(data)
        filled = np.nan_to_num(counts)
        return np.column_stack([filled, ~np.isnan(counts), -gammaln(filled + 1).sum(axis=1)])

    def densities(self, parameters: Values) -> Densities:
        rate = parameters["rate"].T
        weights = np.vstack([np.log(rate), -rate, np.ones(rate.shape[1])])

        def fill(rows: Floats, out: Floats) -> None:
            np.matmul(rows, weights, out=out[:, : weights.shape[1]])

        return fill

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        return paths.sums(rows)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        totals, seen = np.hsplit(statistics[:, :-1], 2)
        return {"rate": np.maximum(rng.standard_gamma(totals + self.shape) / (seen + self.rate), 1e-300)}

    def axes(self, columns: Sequence[str]) -> Axes:
        return {"rate": {"column": columns}}

    def describe(self, parameters: Values, columns: Sequence[str]) -> dict[tuple[str, str], Floats]:
        return {(column, "rate"): parameters["rate"][:, j] for j, column in enumerate(columns)}


def _counts(data: Dataset) -> Floats:
    counts = data.numbers()
    cure = "but Poisson emissions need whole counts of 0 or more; correct it, or use Gaussian emissions"
    data.refuse(counts < 0, f"is negative, {cure}")
    data.refuse(counts > np.floor(counts), f"is fractional, {cure}")
    return counts
