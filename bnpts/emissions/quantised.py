"""Measurements taken as symbols: each row stands for the nearest of a few centres."""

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
from bnpts.emissions.protocols import prediction
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Axes, Quantities, by_column


@dataclass(frozen=True)
class Quantised(Categorical):
    """The centres are those of k-means, with each column divided by its deviation, its `scale`.

    Data with at most `bins` distinct rows has those as its centres. A row with a missing cell is a gap.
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
        from scipy.cluster.vq import kmeans

        if not len(rows := data.values[~np.isnan(data.values).any(axis=1)]):
            raise InputError("no row is complete, so none can be turned into a symbol; use fit_em, or fewer columns")
        rows, rng = rows[:: len(rows) // SAMPLE_ROWS + 1], np.random.default_rng(0)
        scale = np.where(rows.std(axis=0) > 0, rows.std(axis=0), 1)
        centres = np.unique(rows, axis=0)
        if len(centres) > self.bins:
            ranked = centres[np.linspace(0, len(centres) - 1, 2 * self.bins + 1).astype(int)[1::2]]
            start = ranked if rows.shape[1] == 1 else rng.permutation(centres)[: self.bins]
            centres = np.unique(kmeans(rows / scale, start / scale, thresh=1e-4)[0], axis=0) * scale
        return replace(self, categories=range(len(centres)), concentration=1, centres=centres, scale=scale)

    def structure(self) -> Hashable:
        return type(self), self.centres

    def encode(self, data: Dataset) -> Ints:
        from scipy.cluster.vq import vq

        centres, gaps = np.array(self.centres), np.isnan(data.values).any(axis=1)
        middle = centres.mean(axis=0)
        rows = np.nan_to_num((data.values - middle) / self.scale)
        return np.where(gaps, len(centres), vq(rows, (centres - middle) / self.scale)[0]).astype(int)[:, None]

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        return list(np.array(self.centres)[rows[:, 0].astype(int)].T)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return list((probabilities @ parameters["probs"] @ np.array(self.centres)).T)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return default_of(prediction.forecast_summary)(
            self, np.array(self.centres)[draws[..., 0].astype(int)], columns, levels
        )

    def axes(self, columns: Sequence[str]) -> Axes:
        return super().axes(columns[:1])

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, mean=parameters["probs"] @ np.array(self.centres))
