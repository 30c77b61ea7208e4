"""Measurements taken as symbols, for the method of moments: each row stands for the nearest of a few centres."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, check_finite, set_frozen
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.windows import SAMPLE_ROWS
from bnpts.emissions.categorical import Categorical
from bnpts.emissions.containers.quantities import Axes, Quantities, by_column
from bnpts.emissions.protocols import prediction
from bnpts.emissions.protocols.overriding import default_of

KMEANS_TOLERANCE = 1e-4  # k-means stops when the mean distance to a centre changes by less than this


@dataclass(frozen=True)
class Quantised(Categorical):
    """A Categorical family whose one symbol at each row is the number of the centre that is nearest to that row.

    `fit_moments` makes it for data that is not already one column of symbols. Its parameter is `probs`, of shape
    (N, K) for K centres, under a flat Dirichlet prior. A row with any missing cell counts as wholly missing.

    Parameters
    ----------
    bins : int, default 16
        The greatest number of centres.
    centres : array of shape (K, D)
        `adapt` finds them by k-means. Data with at most `bins` distinct rows has those as its centres.
    scale : array of shape (D,)
        `adapt` sets it to each column's standard deviation, by which distances in that column are divided.
    """

    _: KW_ONLY
    bins: int = 16
    centres: Numbers = None
    scale: Numbers = None

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(
            self, centres=check_finite("centres", self.centres), scale=check_finite("scale", self.scale, above=0)
        )

    def adapt(self, data: Dataset) -> Self:
        complete_rows = data.values[~np.isnan(data.values).any(axis=1)]
        if not len(complete_rows):
            raise InputError("no row is complete, so none can be turned into a symbol; use fit_em, or fewer columns")
        stride = len(complete_rows) // SAMPLE_ROWS + 1
        rows = complete_rows[::stride]
        deviations = rows.std(axis=0)
        scale = np.where(deviations > 0, deviations, 1)
        centres = self._find_centres(rows, scale)
        return replace(self, categories=range(len(centres)), concentration=1, centres=centres, scale=scale)

    def _find_centres(self, rows: Floats, scale: Floats) -> Floats:
        """Run k-means from some of the distinct rows: evenly spread ones for one column, and else random ones."""
        from scipy.cluster.vq import kmeans

        distinct_rows = np.unique(rows, axis=0)
        if len(distinct_rows) <= self.bins:
            return distinct_rows
        if rows.shape[1] == 1:
            edges_and_middles = np.linspace(0, len(distinct_rows) - 1, 2 * self.bins + 1).astype(int)
            start = distinct_rows[edges_and_middles[1::2]]
        else:
            start = np.random.default_rng(0).permutation(distinct_rows)[: self.bins]
        scaled_centres, _ = kmeans(rows / scale, start / scale, thresh=KMEANS_TOLERANCE)
        return np.asarray(np.unique(scaled_centres, axis=0) * scale)

    def structure(self) -> Hashable:
        return type(self), self.centres

    def encode(self, data: Dataset) -> Ints:
        """Return a column with the number of each row's nearest centre, or K for a row with a missing cell."""
        from scipy.cluster.vq import vq

        centres = np.array(self.centres)
        origin = centres.mean(axis=0)
        scaled_rows = np.nan_to_num((data.values - origin) / self.scale)
        nearest, _ = vq(scaled_rows, (centres - origin) / self.scale)
        is_incomplete = np.isnan(data.values).any(axis=1)
        return np.where(is_incomplete, len(centres), nearest).astype(int)[:, None]

    def _centres_of(self, codes: Floats) -> Floats:
        """Replace a last axis that holds one code by the D columns of that centre."""
        return np.asarray(np.array(self.centres)[codes[..., 0].astype(int)])

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return list(self._centres_of(rows).T)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """Give the expected centre, whatever the method."""
        return list((probabilities @ parameters["probs"] @ np.array(self.centres)).T)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return default_of(prediction.forecast_summary)(self, self._centres_of(draws), columns, levels)

    def axes(self, columns: Sequence[str]) -> Axes:
        return super().axes(columns[:1])  # However many columns the data has, they make one column of symbols.

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, mean=parameters["probs"] @ np.array(self.centres))
