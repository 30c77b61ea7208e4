"""Gaussian emissions, under a normal-inverse-Wishart prior."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, finite, number, per_column, settle
from bnpts._kernels import gaussian
from bnpts._types import Floats, Numbers, Values
from bnpts.data import Dataset, Paths
from bnpts.emissions.base import Axes, Densities, Emission
from bnpts.emissions.regression import covariance_matrix, draw_regression
from bnpts.emissions.scales import Scales


@dataclass(frozen=True)
class Gaussian(Emission):
    """Real-valued rows. Parameters: `mean`, `covariance`.

    A state's covariance is InverseWishart(dof, scale), and its mean is Normal(mean, covariance / mean_weight).
    `resolution` is the step to which the values were rounded. Whatever is left at None is set from the data.
    """

    _: KW_ONLY
    mean: Numbers = None
    mean_weight: float | None = None
    scale: Numbers = None
    dof: float | None = None
    resolution: Numbers = None

    def __post_init__(self) -> None:
        settle(
            self,
            mean=finite("mean", self.mean),
            mean_weight=number("mean_weight", self.mean_weight, above=0),
            scale=finite("scale", self.scale),
            dof=number("dof", self.dof, above=0),
            resolution=finite("resolution", self.resolution, least=0),
        )

    def adapt(self, data: Dataset) -> Self:
        found, columns = Scales.of(data.numbers(), data.offsets), len(data.columns)
        scale = covariance_matrix("scale", found.noise**2 if self.scale is None else self.scale, columns)
        if self.dof is not None and self.dof < columns:
            raise InputError(f"dof must be at least the number of columns, {columns}; got {self.dof:g}")
        return replace(
            self,
            mean=per_column("mean", found.centre if self.mean is None else self.mean, columns),
            mean_weight=self.mean_weight or min(0.05, 0.5 * (np.diag(scale) / found.spread**2).min()),
            scale=scale,
            dof=self.dof or columns + 2,
            resolution=per_column(
                "resolution", found.resolution if self.resolution is None else self.resolution, columns
            ),
        )

    @cached_property
    def _centre(self) -> Floats:
        return np.array(self.mean)

    @cached_property
    def _prior_moments(self) -> Floats:
        moments = np.zeros((len(self.mean) + 1,) * 2)
        moments[0, 0], moments[1:, 1:] = self.mean_weight, self.scale
        return moments

    def densities(self, parameters: Values) -> Densities:
        mean = parameters["mean"]
        centre = np.sort(mean, axis=0)[len(mean) // 2]
        return gaussian.Densities(centre, mean - centre, None, parameters["covariance"])

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        return paths.moments(rows, self._centre)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        dof = statistics[:, 0, 0] + np.float64(self.dof)
        offset, covariance = draw_regression(statistics + self._prior_moments, 1, dof, rng)
        return {"mean": self._centre + offset[:, :, 0], "covariance": covariance}

    def free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[1]
        return columns * (columns + 3) / 2

    def axes(self, columns: Sequence[str]) -> Axes:
        return {"mean": {"column": columns}, "covariance": {"column": columns, "other_column": columns}}

    def describe(self, parameters: Values, columns: Sequence[str]) -> dict[tuple[str, str], Floats]:
        table = {"mean": parameters["mean"], "sd": np.sqrt(parameters["covariance"].diagonal(0, 1, 2))}
        return {(column, name): values[:, j] for j, column in enumerate(columns) for name, values in table.items()}
