"""Vector autoregressive emissions, under a matrix-normal-inverse-Wishart prior."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_finite, check_int, check_number, per_column, set_frozen
from bnpts._estimates import Estimate
from bnpts._kernels import gaussian
from bnpts._parameters import Spec
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.data.scales import Scales
from bnpts.emissions import gaps, normal
from bnpts.emissions.densities import Densities, Fill, tabulated
from bnpts.emissions.predictive import Block
from bnpts.emissions.protocols import adaptation, likelihood, reporting
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Axes, Quantities, by_column
from bnpts.emissions.regression import draw_regression


@dataclass(frozen=True)
class AutoRegressive(normal.Normal):
    """yₜ = intercept + Σₖ coefficients[k − 1] · yₜ₋ₖ + Normal(0, covariance). Those are its parameters.

    `coefficients` is states × lags × columns × columns. The first `lags` rows of a sequence are conditioned on. The
    prior is that of `Gaussian`, with the coefficients centred on each column keeping `persistence` of its last
    deviation from `mean`. It is worth `coefficient_weight` rows.
    """

    lags: int = 1
    _: KW_ONLY
    persistence: Numbers = None
    coefficient_weight: float = 4.0

    specs: ClassVar = {
        "intercept": normal.MEAN,
        "coefficients": Spec(("lag", "column", "other_column")),
        "covariance": normal.COVARIANCE,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(
            self, lags=check_int("lags", self.lags, 1, 1000), persistence=check_finite("persistence", self.persistence)
        )
        set_frozen(self, coefficient_weight=check_number("coefficient_weight", self.coefficient_weight, above=0))

    def adapt(self, data: Dataset) -> Self:
        if np.diff(data.offsets).max() <= self.lags:
            raise InputError(f"no sequence is longer than lags={self.lags}, so nothing is left to fit; use fewer lags")
        found = Scales.of(data.numbers(), data.offsets)
        persistence = 1 - (found.noise / found.spread) ** 2 if self.persistence is None else self.persistence
        return replace(super().adapt(data), persistence=per_column("persistence", persistence, len(data.columns)))

    def structure(self) -> Hashable:
        return type(self), self.lags

    @cached_property
    def _prior_moments(self) -> Floats:
        """Those of (1, the lags, the row), each less the centre."""
        columns, variances = len(self.mean), np.diag(self.scale)
        weights = np.diag([self.mean_weight, *np.tile(self.coefficient_weight * variances, self.lags)])
        expected = np.eye(columns, len(weights), len(weights) - columns) * np.array(self.persistence)[:, None]
        joint = np.vstack([np.eye(len(weights)), expected])
        moments = joint @ weights @ joint.T
        moments[-columns:, -columns:] += self.scale
        return np.asarray(moments)

    def _system(self, parameters: Values) -> gaps.System:
        intercept, coefficients = parameters["intercept"], parameters["coefficients"]
        slopes = coefficients[:, ::-1].transpose(0, 2, 1, 3).reshape(*intercept.shape, -1)
        centre: Floats = np.zeros(intercept.shape[1])  # a family that was never fitted has no prior to go by
        variance = 1e6 * normal.deviations(parameters["covariance"]).max(axis=0) ** 2
        if self.mean_weight and np.shape(self.mean) * 2 == np.shape(self.scale) == centre.shape * 2:
            centre, variance = self._centre, np.diag(self.scale) / self.mean_weight
        drift = intercept + slopes @ np.tile(centre, self.lags) - centre
        return gaps.System(centre, variance, drift, slopes, parameters["covariance"])

    def samples_missing(self) -> bool:
        return True

    def encode(self, data: Dataset) -> Floats:
        return gaps.lagged(data.numbers(), data.offsets, self.lags)

    def sample_missing(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        values = rows[:, -len(self.mean) :]
        if not np.isnan(values).any():
            return rows
        if parameters is None:
            return gaps.lagged(gaps.interpolated(values, self._centre), paths.offsets, self.lags)
        filled = gaps.bridged(self._system(parameters), values, paths.offsets, paths.labels(), rng)
        return gaps.lagged(filled, paths.offsets, self.lags)

    def loosened(self, rows: Floats, refreshed: Floats) -> tuple[Floats, Floats]:
        """The first leave out rows with no cell seen. The second keep drawn cells only as lags."""
        if refreshed is rows:
            return rows, rows
        own = rows[:, -len(self.mean) :]
        counted = np.where(np.isnan(own).all(axis=1, keepdims=True), np.nan, refreshed)
        return counted, np.hstack([counted[:, : -len(self.mean)], own])

    def densities(self, parameters: Values) -> Densities:
        system = self._system(parameters)
        centre = np.tile(system.centre, self.lags + 1)
        moved = map(parameters.get, ("spread", "offset"))
        plain = gaussian.Densities(centre, system.drift, system.slopes, system.covariance, self._rounding, None, *moved)
        return self._with_doubt(plain, parameters["root"]) if "root" in parameters else plain

    def _with_doubt(self, plain: Densities, root: Floats) -> Densities:
        """Doubt about the coefficients costs a factor a quadratic in the lags, which is a Gaussian's exponent."""
        columns, spread = len(self.mean), root[:, 1:, 1:] / np.sqrt(len(self.mean))
        normaliser = np.log(spread.diagonal(0, 1, 2) * np.sqrt(2 * np.pi)).sum(axis=1)
        centre, mean = np.tile(self._centre, self.lags), root[:, 1:, 0] / root[:, :1, 0]
        doubt = gaussian.Densities(centre, mean, None, spread @ spread.mT, None, None, None, normaliser)

        def fill(rows: Floats, out: Floats) -> None:
            plain(rows, out)
            scored = self._scored(rows)
            out[scored, : len(root)] += tabulated(doubt, np.ascontiguousarray(rows[scored, :-columns]), len(root))

        return fill

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        """A sequence's first rows start with NaN, so they are left out."""
        return paths.moments(rows, np.tile(self._centre, self.lags + 1))

    def expected_statistics(self, parameters: Values, rows: Floats, weights: Responsibilities) -> Floats:
        system = self._system(parameters)
        return self._expected_moments(rows, weights, np.dstack([system.drift, system.slopes]), system.covariance)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        columns, dof = len(self.mean), statistics[:, 0, 0] + np.float64(self.scale_dof)
        drawn, covariance = draw_regression(self._posterior_moments(statistics), 1 + self.lags * columns, dof, rng)
        return self._named(drawn) | {"covariance": covariance}

    def _estimate(self, statistics: Floats, weight: float | None) -> Estimate:
        values, penalty = self._estimate_regression(statistics, statistics[:, 0, 0], weight)
        return self._named(values.pop("slopes")) | values, penalty

    def _named(self, regression: Floats) -> Values:
        """From the coefficients on (1, the lags less the centre)."""
        columns, slopes = len(self.mean), regression[..., 1:]
        return {
            "intercept": regression[..., 0] + self._centre - slopes @ np.tile(self._centre, self.lags),
            "coefficients": slopes.reshape(-1, columns, self.lags, columns).transpose(0, 2, 1, 3)[:, ::-1].copy(),
        }

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        return [self._regression_block(rows)]

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        system = self._system(parameters)
        rows = self.encode(data) - np.tile(system.centre, self.lags + 1)
        columns = len(system.centre)
        residuals = rows[:, -columns:] - system.drift[states]
        for state in np.unique(states):
            residuals[states == state] -= rows[states == state, :-columns] @ system.slopes[state].T
        return np.asarray(residuals / normal.deviations(system.covariance)[states])

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """Starts from the first state's fixed point, or from the centre if it has none."""
        system = self._system(parameters)
        return system.run(np.tile(system.rest(states[0]), self.lags), states[None], rng).squeeze(0)

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        system = self._system(parameters)
        recent = gaps.bridged(system, past.values, past.offsets, past_states, None)[-self.lags :]
        return system.run(np.pad(recent, ((self.lags - len(recent), 0), (0, 0)), mode="edge").ravel(), states, rng)

    def log_potentials(self, parameters: Values, rows: Floats, offsets: Ints) -> Fill:
        exact = default_of(likelihood.log_potentials)(self, parameters, rows, offsets)
        system = self._system(parameters)
        affected, logs = gaps.filtered_densities(system, rows[:, -len(system.centre) :], offsets)

        def fill(first: int, last: int, out: Floats) -> None:
            exact(first, last, out)
            within = slice(*affected.searchsorted([first, last]))
            out[affected[within] - first, : logs.shape[1]] = logs[within]

        return fill

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """The conditional mean given all seen cells, with each row in its likeliest state, whatever the method."""
        return list(
            gaps.bridged(self._system(parameters), data.values, data.offsets, probabilities.argmax(axis=1), None).T
        )

    def n_free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["intercept"].shape[1]
        return columns * (columns + 3) / 2 + self.lags * columns**2

    def n_scored_rows(self, data: Dataset) -> int:
        return int(self._scored(self.encode(data)).sum())

    def _scored(self, rows: Floats) -> Bools:
        """Those with every lag, and with some cell of their own."""
        missing, columns = np.isnan(rows), len(self.mean)
        return np.asarray(~missing[:, :-columns].any(axis=1) & ~missing[:, -columns:].all(axis=1))

    def axes(self, columns: Sequence[str]) -> Axes:
        axes = default_of(reporting.axes)(self, columns)
        axes["coefficients"]["lag"] = range(1, self.lags + 1)
        return axes

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """Each column's noise, the sum of the coefficients on its own lags, and its intercept."""
        sd = normal.deviations(parameters["covariance"])
        own = parameters["coefficients"].sum(axis=1).diagonal(0, 1, 2)
        return by_column(columns, sd=sd, persistence=own, intercept=parameters["intercept"])

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """With one lag, the coefficients' lag axis may be left out."""
        values, sizes["lag"] = dict(given), self.lags
        if self.lags == 1 and np.ndim(values.get("coefficients", 0)) in (1, 3):
            values["coefficients"] = np.expand_dims(values["coefficients"], 1)
        return default_of(adaptation.check_parameters)(
            self, normal.as_matrices(values, "covariance", "intercept"), sizes
        )
