"""What the families for real-valued rows share: a normal-inverse-Wishart prior that is scaled to the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_finite, check_number, per_column, set_frozen, warn
from bnpts._estimates import Estimate
from bnpts._kernels import gaussian, weighted
from bnpts._parameters import Spec, take
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Responsibilities
from bnpts.data.scales import Scales
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import tabulated
from bnpts.emissions.imputation import shares
from bnpts.emissions.predictive import Block, Kind
from bnpts.emissions.regression import covariance_matrix, draw_regression
from bnpts.emissions.regression_estimates import RegressionPrior, residual_map

MEAN = Spec(("column",))
COVARIANCE = Spec(("column", "other_column"), "symmetric and positive definite")
COLLAPSED = 1e-8  # of the noise variance
WILD = 1e4  # spreads from the centre


@dataclass(frozen=True, kw_only=True)
class Normal(Emission):
    """A state's covariance is InverseWishart(scale_dof, scale), and its mean is Normal(mean, covariance / mean_weight).

    `resolution` is the step to which the values were rounded. Log densities are averaged over that step, which is
    conjugate, and stops a state from collapsing onto one level. EM takes the plain density, and keeps every
    variance above `least_variance` instead.
    """

    mean: Numbers = None
    mean_weight: float | None = None
    scale: Numbers = None
    scale_dof: float | None = None
    resolution: Numbers = None
    least_variance: Numbers = None

    linear_redundancy: ClassVar = True
    tolerates_outliers: ClassVar[bool] = False

    def __post_init__(self) -> None:
        set_frozen(
            self,
            mean=check_finite("mean", self.mean),
            mean_weight=check_number("mean_weight", self.mean_weight, above=0),
            scale=check_finite("scale", self.scale),
            scale_dof=check_number("scale_dof", self.scale_dof, above=0),
            resolution=check_finite("resolution", self.resolution, least=0),
            least_variance=check_finite("least_variance", self.least_variance, above=0),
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
        least = np.maximum(resolution**2 / 12, COLLAPSED * noise)
        return replace(
            self,
            mean=per_column("mean", found.centre if self.mean is None else self.mean, columns),
            mean_weight=self.mean_weight or weight,
            scale=scale,
            scale_dof=self.scale_dof or columns + 2,
            resolution=resolution,
            least_variance=per_column("least_variance", self.least_variance or least, columns),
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

    @property
    def _kind(self) -> str:
        return "full"

    @cached_property
    def _centre(self) -> Floats:
        return np.array(self.mean)

    @cached_property
    def _rounding(self) -> Floats | None:
        """The variance of each column's rounding error."""
        return np.square(self.resolution) / 12 if np.any(self.resolution) else None

    def _rounding_distances(self, covariance: Floats) -> Floats:
        """What rounding adds, on average, to a squared distance under each covariance."""
        if self._rounding is None:
            return np.zeros(len(covariance))
        return np.asarray((gaussian.invert_lower(gaussian.cholesky(covariance)) ** 2).sum(axis=1) @ self._rounding)

    @cached_property
    def _prior_moments(self) -> Floats:
        """Those of (1, row − centre), as if the prior were data."""
        moments = np.zeros((len(self.mean) + 1,) * 2)
        moments[0, 0], moments[1:, 1:] = self.mean_weight, self.scale
        return moments

    def _blurred(self, moments: Floats) -> Floats:
        """Averaged over the rounding."""
        if self._rounding is None:
            return moments
        blurred, targets = moments.copy(), np.arange(-len(self._rounding), 0)
        blurred[:, targets, targets] += moments[:, :1, 0] * self._rounding
        return blurred

    def _posterior_moments(self, moments: Floats) -> Floats:
        return self._blurred(moments) + self._prior_moments

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        return self._estimate(statistics, weight)

    def mean_field(self, statistics: Floats) -> Estimate:
        return self._estimate(statistics, None)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return self._regression.log_evidence(self._blurred(statistics), statistics[:, 0, 0])

    @cached_property
    def _regression(self) -> RegressionPrior:
        return RegressionPrior(self._prior_moments, np.array(self.scale), float(self.scale_dof or 0), self._kind)

    def _estimate(self, statistics: Floats, weight: float | None) -> Estimate:
        """The mode or, with no weight, the mean field factor."""
        return self._estimate_normals(statistics, statistics[:, 0, 0], weight)

    def _estimate_regression(self, moments: Floats, counts: Floats, weight: float | None) -> Estimate:
        """A factor's `spread` is what doubt about the intercept adds to every squared distance."""
        if weight is not None:
            return self._regression.mode(self._blurred(moments), counts, weight, np.array(self.least_variance))
        values, divergence = self._regression.factor(self._blurred(moments), counts)
        return values | {"spread": len(self.mean) / values["root"][:, 0, 0] ** 2}, divergence

    def _estimate_normals(self, moments: Floats, counts: Floats, weight: float | None) -> Estimate:
        values, penalty = self._estimate_regression(moments, counts, weight)
        return {"mean": self._centre + values.pop("slopes")[..., 0], **values}, penalty

    def _expected_moments(
        self,
        rows: Floats,
        weights: Responsibilities,
        slopes: Floats,
        covariance: Floats,
        scaled: Responsibilities | None = None,
    ) -> Floats:
        """With missing cells at their expectations, given that a row less the centre is slopes · (1, lags) + noise.

        A row that lacks a lag is left out. `scaled` has the weights times the expected scale of the row's precision.
        """
        columns, scaled = len(self.mean), scaled or weights
        centre = np.tile(self._centre, rows.shape[1] // columns)
        moments, skipped = scaled.moments(rows, centre)
        if not skipped:
            return moments
        partial = partial_rows(rows[:, -columns:]) & ~np.isnan(rows[:, :-columns]).any(axis=1)
        cells = np.insert(rows[partial] - centre, 0, 1, axis=1)
        residual = residual_map(slopes, covariance)
        own = weights.padded[partial], scaled.padded[partial]
        return moments + weighted.completed_moments(*own, np.ascontiguousarray(cells), residual.mT @ residual)

    def _regression_block(self, rows: Floats) -> Block:
        cells = np.insert(rows - np.tile(self._centre, rows.shape[1] // len(self.mean)), 0, 1, axis=1)
        prior = np.append(self._prior_moments, np.float64(self.scale_dof))
        return Block(Kind.REGRESSION, cells, prior, cells.shape[1] - len(self.mean), self._rounding)

    def _draw_normals(self, moments: Floats, counts: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Each state's mean and covariance."""
        offset, covariance = draw_regression(
            self._posterior_moments(moments), 1, counts + np.float64(self.scale_dof), rng
        )
        return self._centre + offset[:, :, 0], covariance

    def _densities(self, parameters: Values) -> gaussian.Densities:
        """From `mean` and `covariance`; Student's t with `dof`; a factor's with `spread` and `offset`."""
        mean = parameters["mean"]
        dof, spread, offset = map(parameters.get, ("dof", "spread", "offset"))
        centre, covariance = np.sort(mean, axis=0)[len(mean) // 2], parameters["covariance"]
        return gaussian.Densities(centre, mean - centre, None, covariance, self._rounding, dof, spread, offset)

    def _imputed(
        self, parts: Values, rows: Floats, probabilities: Floats, method: str, components: int = 1
    ) -> list[Floats]:
        """The columns, given rows × parts probabilities. `parts` is as for `_densities`."""
        incomplete, filled = np.isnan(rows).any(axis=1), rows.copy()
        gappy = rows[incomplete]
        each = [take(parts, [k]) for k in range(probabilities.shape[1])]

        def means(part: Values) -> Floats:
            return condition(gappy, np.zeros(len(gappy), int), part["mean"], part["covariance"])[0]

        def log_height(part: Values) -> Floats:
            return tabulated(self._densities(part), means(part), 1) - tabulated(self._densities(part), gappy, 1)

        if len(gappy):
            counts = shares(method, probabilities[incomplete], lambda: np.hstack([*map(log_height, each)]), components)
            filled[incomplete] = sum(count[:, None] * means(part) for count, part in zip(counts.T, each, strict=True))
        return list(filled.T)

    def _guessed(self, rows: Floats) -> Floats:
        """For a chain's first step only: partly missing rows, filled with the centre."""
        return np.where(np.isnan(rows) & partial_rows(rows)[:, None], self._centre, rows)


def partial_rows(rows: Floats) -> Bools:
    """Those with some cells missing, but not all. A wholly missing row needs no draw: it adds no statistic."""
    if not np.isnan(rows.max(initial=0)):
        return np.zeros(len(rows), bool)
    missing = np.isnan(rows)
    return np.asarray(missing.any(axis=1) & ~missing.all(axis=1))


def condition(
    rows: Floats, labels: Ints, mean: Floats, covariance: Floats, rng: Generator | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Conditional means, deviations drawn about them, squared distances and log densities, under each row's label."""
    normals = None if rng is None else rng.standard_normal(np.count_nonzero(np.isnan(rows)) + 1)
    return gaussian.condition(np.ascontiguousarray(rows), labels.astype(np.int32), mean, covariance, normals)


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
