"""Student's t emissions: a Gaussian whose precision is scaled at each row by a Gamma(dof/2, dof/2) weight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import number, settle
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._parameters import Spec
from bnpts._random import log_normal, slice_step
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.emissions import normal
from bnpts.emissions.base import Densities, Quantities, by_column

DOF_PRIOR = (5.0, 0.6, 1.0, 100.0)  # log-normal: the median, the deviation of the log, and where it is cut off


@dataclass(frozen=True)
class StudentT(normal.Normal):
    """Real-valued rows with heavy tails, so an outlier needs no state. Parameters: `mean`, `scale`, `dof`.

    Each state learns its degrees of freedom unless `dof` is given. The priors on its mean and its scale matrix are
    those of `Gaussian`.
    """

    dof: float | None = None

    specs: ClassVar = {"mean": normal.MEAN, "scale": normal.COVARIANCE, "dof": Spec((), "above 0")}
    tolerates_outliers: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, dof=number("dof", self.dof, above=0))

    def densities(self, parameters: Values) -> Densities:
        return self._densities(parameters["mean"], parameters["scale"], parameters["dof"])

    def augment(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """The rows with their weights in a last column: the weight given the seen cells, then the missing cells."""
        seen = (~np.isnan(rows)).sum(axis=1)
        if parameters is None:  # one wild row must not set the first scale
            distance = np.nansum((rows - self._centre) ** 2 / np.diag(self.scale), axis=1) * self.mean_weight
            return np.column_stack([self._guessed(rows), 1 / (1 + distance / np.maximum(seen, 1) / 100)])
        labels, scale = paths.labels(), parameters["scale"]
        filled, noise, distance, _ = normal.condition(rows, labels, parameters["mean"], scale, rng)
        if self._rounding is not None:
            distance += ((invert_lower(cholesky(scale)) ** 2).sum(axis=1) @ self._rounding)[labels]
        dof = parameters["dof"][labels]
        weights = np.maximum(2 * rng.standard_gamma((dof + seen) / 2) / (dof + distance), 1e-300)[:, None]
        return np.hstack([np.where(seen[:, None] > 0, filled + noise / np.sqrt(weights), np.nan), weights])

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        """The weighted moments, flattened; then the rows seen, and the sum of log weight − weight."""
        seen, weights = ~np.isnan(rows[:, 0]), rows[:, -1]
        moments = paths.moments(rows[:, :-1], self._centre, weights).reshape(paths.n_states, -1)
        return np.hstack([moments, paths.sums(np.column_stack([seen, seen * (np.log(weights) - weights)]))])

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        from scipy.special import gammaln

        counts, tails = statistics[:, -2:].T
        mean, scale = self._draw_normals(statistics[:, :-2].reshape(-1, *self._prior_moments.shape), counts, rng)

        def log_density(logs: Floats) -> Floats:
            half = np.exp(logs) / 2
            return np.asarray(
                counts * (half * np.log(half) - gammaln(half)) + half * tails + log_normal(logs, *DOF_PRIOR)
            )

        dof = np.full(len(counts), self.dof or DOF_PRIOR[0])
        if previous and not self.dof:
            dof = np.exp(slice_step(log_density, np.log(previous["dof"].clip(*DOF_PRIOR[2:])), rng))
        return {"mean": mean, "scale": scale, "dof": dof}

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        noise, dof = (
            normal.draw_rows(0 * parameters["mean"], parameters["scale"], states, rng),
            parameters["dof"][states],
        )
        return np.asarray(parameters["mean"][states] + noise * np.sqrt(dof / rng.chisquare(dof))[:, None])

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats) -> list[NDArray[Any]]:
        return normal.expected_columns(data.values, probabilities, parameters["mean"], parameters["scale"])

    def free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[1]
        return columns * (columns + 3) / 2 + (self.dof is None)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        table = by_column(columns, mean=parameters["mean"], scale=normal.deviations(parameters["scale"]))
        return table | {("", "dof"): parameters["dof"]}

    def fixed(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        values = {**({"dof": np.full(sizes["state"], self.dof)} if self.dof else {}), **given}
        return super().fixed(normal.as_matrices(values, "scale"), sizes)
