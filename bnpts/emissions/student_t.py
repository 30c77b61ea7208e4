"""Student's t emissions: a Gaussian whose precision is scaled at each row by a Gamma(dof/2, dof/2) weight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_number, set_frozen
from bnpts._estimates import Estimate, argmax, log_normal_mass, quadrature
from bnpts._parameters import Spec
from bnpts._random import log_normal, slice_step
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions import normal
from bnpts.emissions.densities import Densities, tabulated
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Quantities, by_column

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
        set_frozen(self, dof=check_number("dof", self.dof, above=0))

    def densities(self, parameters: Values) -> Densities:
        return self._densities(parameters | {"covariance": parameters["scale"]})

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """The rows with their weights in a last column: the weight given the seen cells, then the missing cells."""
        seen = (~np.isnan(rows)).sum(axis=1)
        if parameters is None:  # one wild row must not set the first scale
            distance = np.nansum((rows - self._centre) ** 2 / np.diag(self.scale), axis=1) * self.mean_weight
            return np.column_stack([self._guessed(rows), 1 / (1 + distance / np.maximum(seen, 1) / 100)])
        labels, scale = paths.labels(), parameters["scale"]
        filled, noise, distance, _ = normal.condition(rows, labels, parameters["mean"], scale, rng)
        distance += self._rounding_distances(scale)[labels]
        dof = parameters["dof"][labels]
        weights = np.maximum(2 * rng.standard_gamma((dof + seen) / 2) / (dof + distance), 1e-300)[:, None]
        return np.hstack([np.where(seen[:, None] > 0, filled + noise / np.sqrt(weights), np.nan), weights])

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        """The weighted moments, flattened; then the rows seen, and the sum of log weight − weight."""
        seen, weights = ~np.isnan(rows[:, 0]), rows[:, -1]
        moments = paths.moments(rows[:, :-1], self._centre, weights).reshape(paths.n_states, -1)
        return np.hstack([moments, paths.sums(np.column_stack([seen, seen * (np.log(weights) - weights)]))])

    def expected_statistics(self, parameters: Values, rows: Floats, weights: Responsibilities) -> Floats:
        from scipy.special import digamma

        mean, scale, dof = parameters["mean"], parameters["scale"], parameters["dof"]
        seen = (~np.isnan(rows)).sum(axis=1, keepdims=True)
        # Doubling a Gaussian's covariance halves the squared distance of the seen cells, and so reveals it.
        near, far = (
            tabulated(self._densities({"mean": mean, "covariance": x * scale}), rows, len(dof)) for x in (1, 2)
        )
        distance = (4 * (far - near) + 2 * np.log(2) * seen).clip(0) + parameters.get("spread", 0)
        scales = (dof + seen) / (dof + distance)
        possible = np.arange(rows.shape[1] + 1)[:, None]
        logs = digamma((dof + possible) / 2)[seen[:, 0]] - np.log((dof + distance) / 2)
        moments = self._expected_moments(rows, weights, (mean - self._centre)[..., None], scale, weights.times(scales))
        own = weights.values * (seen > 0)
        return np.column_stack([moments.reshape(len(dof), -1), own.sum(axis=0), (own * (logs - scales)).sum(axis=0)])

    def _unpacked(self, statistics: Floats) -> tuple[Floats, Floats, Floats]:
        return statistics[:, :-2].reshape(-1, *self._prior_moments.shape), statistics[:, -2], statistics[:, -1]

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        moments, counts, tails = self._unpacked(statistics)
        mean, scale = self._draw_normals(moments, counts, rng)
        dof = np.full(len(counts), self.dof or DOF_PRIOR[0])
        if previous and not self.dof:
            start = np.log(previous["dof"].clip(*DOF_PRIOR[2:]))
            dof = np.exp(slice_step(partial(_log_posterior, counts, tails, 1), start, rng))
        return {"mean": mean, "scale": scale, "dof": dof}

    def _estimate(self, statistics: Floats, weight: float | None) -> Estimate:
        moments, counts, tails = self._unpacked(statistics)
        values, penalty = self._estimate_normals(moments, counts, weight)
        values["scale"], limits = values.pop("covariance"), DOF_PRIOR[2:]
        if self.dof:
            return values | {"dof": np.full(len(counts), self.dof)}, penalty
        if weight is not None:
            logs = argmax(partial(_log_posterior, counts, tails, weight), counts.shape, *limits)
            return values | {"dof": np.exp(logs)}, penalty - weight * log_normal(logs, *DOF_PRIOR)
        nodes, masses, evidence = quadrature(partial(_log_posterior, counts, tails, 1), counts.shape, *limits)
        dof = (masses * np.exp(nodes)).sum(axis=0)
        constant = (masses * _log_constant(np.exp(nodes))).sum(axis=0)
        values |= {"dof": dof, "offset": values["offset"] + constant - _log_constant(dof)}
        return values, penalty + counts * constant + dof / 2 * tails - evidence + log_normal_mass(*DOF_PRIOR)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        moments, counts, tails = self._unpacked(statistics)
        weights = _log_posterior(counts, tails, 0, np.log(parameters["dof"])) if not self.dof else np.zeros(1)
        return self._regression.log_evidence(self._blurred(moments), counts) + weights

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        noise = normal.draw_rows(0 * parameters["mean"], parameters["scale"], states, rng)
        dof = parameters["dof"][states]
        return np.asarray(parameters["mean"][states] + noise * np.sqrt(dof / rng.chisquare(dof))[:, None])

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return self._imputed(parameters | {"covariance": parameters["scale"]}, data.values, probabilities, method)

    def n_free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[1]
        return columns * (columns + 3) / 2 + (self.dof is None)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        table = by_column(columns, mean=parameters["mean"], scale=normal.deviations(parameters["scale"]))
        return table | {("", "dof"): parameters["dof"]}

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        values = {**({"dof": np.full(sizes["state"], self.dof)} if self.dof else {}), **given}
        return default_of(adaptation.check_parameters)(self, normal.as_matrices(values, "scale"), sizes)


def _log_constant(dof: Floats) -> Floats:
    """Of the density of a row's weight."""
    from scipy.special import gammaln

    return np.asarray(dof / 2 * np.log(dof / 2) - gammaln(dof / 2))


def _log_posterior(counts: Floats, tails: Floats, weight: float, logs: Floats) -> Floats:
    """Of the log of the degrees of freedom."""
    dof = np.exp(logs)
    prior = weight * log_normal(logs, *DOF_PRIOR) if weight else 0
    return np.asarray(counts * _log_constant(dof) + dof / 2 * tails + prior)
