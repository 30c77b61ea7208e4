"""What the families for real-valued rows share: a normal-inverse-Wishart prior that is scaled to the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, finite, number, per_column, settle, warn
from bnpts._kernels import gaussian
from bnpts._parameters import Spec
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.base import Emission
from bnpts.emissions.regression import covariance_matrix, draw_regression

MEAN, COVARIANCE = Spec(("column",)), Spec(("column", "other_column"), "symmetric and positive definite")
WILD = 1e4  # spreads from the centre


@dataclass(frozen=True, kw_only=True)
class Normal(Emission):
    """A state's covariance is InverseWishart(scale_dof, scale), and its mean is Normal(mean, covariance / mean_weight).

    `resolution` is the step to which the values were rounded. Log densities are averaged over that step, which is
    conjugate, and stops a state from collapsing onto one level.
    """

    mean: Numbers = None
    mean_weight: float | None = None
    scale: Numbers = None
    scale_dof: float | None = None
    resolution: Numbers = None

    linear_redundancy: ClassVar = True
    tolerates_outliers: ClassVar[bool] = False

    def __post_init__(self) -> None:
        settle(
            self,
            mean=finite("mean", self.mean),
            mean_weight=number("mean_weight", self.mean_weight, above=0),
            scale=finite("scale", self.scale),
            scale_dof=number("scale_dof", self.scale_dof, above=0),
            resolution=finite("resolution", self.resolution, least=0),
        )

    def adapt(self, data: Dataset) -> Self:
        found, columns = Scales.of(data.numbers(), data.offsets), len(data.columns)
        resolution = per_column("resolution", found.resolution if self.resolution is None else self.resolution, columns)
        noise = np.maximum(found.noise**2, resolution**2 / 12)
        for column in np.flatnonzero(noise < 1e-280):
            raise InputError(f"column {data.columns[column]!r} varies too little to square; rescale it")
        scale = covariance_matrix("scale", noise if self.scale is None else self.scale, columns)
        if self.scale_dof is not None and self.scale_dof < columns:
            raise InputError(f"scale_dof must be at least the number of columns, {columns}; got {self.scale_dof:g}")
        if not self.tolerates_outliers:
            _point_out_wild_values(data, found)
        weight = min(0.05, 0.5 * (np.diag(scale) / found.spread**2).min())  # a mean may be anywhere in the data
        return replace(
            self,
            mean=per_column("mean", found.centre if self.mean is None else self.mean, columns),
            mean_weight=self.mean_weight or weight,
            scale=scale,
            scale_dof=self.scale_dof or columns + 2,
            resolution=resolution,
        )

    def adapt_sparingly(self, data: Dataset) -> Self:
        """A mean's prior covers ten times the volume. On few columns, chance often pays for a copy of a state."""
        adapted = self.adapt(data)
        return (
            adapted
            if self.mean_weight
            else replace(adapted, mean_weight=adapted._prior_moments[0, 0] * 0.01 ** (1 / len(data.columns)))
        )

    def unrounded(self) -> Self:
        return replace(self, resolution=0)

    @cached_property
    def _centre(self) -> Floats:
        return np.array(self.mean)

    @cached_property
    def _rounding(self) -> Floats | None:
        """The variance of each column's rounding error."""
        return np.square(self.resolution) / 12 if np.any(self.resolution) else None

    @cached_property
    def _prior_moments(self) -> Floats:
        """Those of (1, row − centre), as if the prior were data."""
        moments = np.zeros((len(self.mean) + 1,) * 2)
        moments[0, 0], moments[1:, 1:] = self.mean_weight, self.scale
        return moments

    def _posterior_moments(self, moments: Floats) -> Floats:
        total = moments + self._prior_moments
        if self._rounding is not None:
            targets = np.arange(-len(self._rounding), 0)
            total[:, targets, targets] += moments[:, :1, 0] * self._rounding
        return total

    def _draw_normals(self, moments: Floats, counts: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Each state's mean and covariance."""
        offset, covariance = draw_regression(
            self._posterior_moments(moments), 1, counts + np.float64(self.scale_dof), rng
        )
        return self._centre + offset[:, :, 0], covariance

    def _densities(self, mean: Floats, covariance: Floats, dof: Floats | None = None) -> gaussian.Densities:
        centre = np.sort(mean, axis=0)[len(mean) // 2]
        return gaussian.Densities(centre, mean - centre, None, covariance, self._rounding, dof, None, None)

    def _guessed(self, rows: Floats) -> Floats:
        """For a chain's first step only: partly missing rows, filled with the centre."""
        return np.where(np.isnan(rows) & partial_rows(rows)[:, None], self._centre, rows)


def partial_rows(rows: Floats) -> Bools:
    """Those with some cells missing, but not all. A wholly missing row needs no draw: it adds no statistic."""
    missing = np.isnan(rows)
    return np.asarray(missing.any(axis=1) & ~missing.all(axis=1)) if missing.any() else np.zeros(len(rows), bool)


def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, rng: Generator | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Conditional means, deviations drawn about them, squared distances and log densities, under each row's label."""
    normals = None if rng is None else rng.standard_normal(np.count_nonzero(np.isnan(rows)) + 1)
    return gaussian.condition(np.ascontiguousarray(rows), labels.astype(np.int32), mean, covariance, normals)


def expected_columns(rows: Floats, weights: Floats, mean: Floats, covariance: Floats) -> list[Floats]:
    """The columns, with each missing cell's conditional means averaged over the Gaussians by rows × N `weights`."""
    incomplete, filled = np.isnan(rows).any(axis=1), rows.copy()
    labels = np.zeros(incomplete.sum(), dtype=int)
    filled[incomplete] = sum(
        weight[:, None] * condition(rows[incomplete], labels, mean[[k]], covariance[[k]])[0]
        for k, weight in enumerate(weights[incomplete].T)
    )
    return list(filled.T)


def draw_rows(mean: Floats, covariance: Floats, labels: Ints, rng: Generator) -> Floats:
    rows = rng.standard_normal((len(labels), mean.shape[1]))
    for label, root in enumerate(gaussian.cholesky(covariance)):
        rows[labels == label] = mean[label] + rows[labels == label] @ root.T
    return rows


def deviations(covariance: Floats) -> Floats:
    return np.asarray(np.sqrt(covariance.diagonal(0, -2, -1)))


def columns_of(mean: Any) -> int:
    """Of a given states × columns parameter, which with one column may lack that axis."""
    return np.shape(mean)[1] if np.ndim(mean) == 2 else 1


def as_matrices(given: Values, name: str, mean: str = "mean") -> Values:
    """The given parameters, with states × columns variances spread into diagonal matrices."""
    value, columns = np.asarray(given.get(name, ())), columns_of(given.get(mean))
    return {**given, name: value[..., None] * np.eye(columns)} if value.shape[1:] == (columns,) else given


def _point_out_wild_values(data: Dataset, scales: Scales) -> None:
    distances = np.nan_to_num(np.abs(data.values - scales.centre) / scales.spread)
    row, column = np.unravel_index(distances.argmax(), distances.shape)
    if distances[row, column] > WILD:
        warn(
            f"{data.place(int(row), int(column))}: {data.values[row, column]:g} is {distances[row, column]:.0e} "
            "standard deviations out, and will take up a state; if it is an error, make it missing or use StudentT"
        )
