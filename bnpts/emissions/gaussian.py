"""Gaussian emissions, with full, diagonal, shared or known covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_choice, check_finite, set_frozen
from bnpts._kernels.gaussian import cholesky, draw_coefficients, draw_covariance_roots, invert_lower
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions import normal
from bnpts.emissions.densities import Densities
from bnpts.emissions.predictive import Block, Kind
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Quantities, by_column
from bnpts.emissions.regression import covariance_matrix
from bnpts.emissions.regression_estimates import log_density_form


@dataclass(frozen=True)
class Gaussian(normal.Normal):
    """Real-valued rows. Parameters: `mean`, `covariance`.

    `covariance` is "full", "diagonal", "shared" among the states, or the known value: a variance, one for each
    column, or a matrix. A state's covariance is InverseWishart(scale_dof, scale), and its mean is
    Normal(mean, covariance / mean_weight). `resolution` is the step to which the values were rounded, and EM keeps
    variances above `least_variance`. Whatever is left at None is set from the data.
    """

    covariance: str | Numbers = "full"

    specs: ClassVar = {"mean": normal.MEAN, "covariance": normal.COVARIANCE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.covariance, str) or self.covariance is None:
            check_choice("covariance", self.covariance, ("full", "diagonal", "shared"))
        else:
            set_frozen(self, covariance=check_finite("covariance", self.covariance))

    @property
    def _kind(self) -> str:
        return self.covariance if isinstance(self.covariance, str) else "known"

    def adapt(self, data: Dataset) -> Self:
        if self._kind != "known":
            return super().adapt(data)
        known = covariance_matrix("covariance", self.covariance, len(data.columns))
        return normal.Normal.adapt(replace(self, covariance=known, scale=known, resolution=0), data)

    def shares_parameters(self) -> bool:
        return self._kind == "shared"

    def densities(self, parameters: Values) -> Densities:
        return self._densities(parameters)

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        partial = normal.partial_rows(rows)
        if not partial.any():
            return rows
        if parameters is None:
            return self._guessed(rows)
        labels, rows = paths.labels()[partial], rows.copy()
        filled, noise, _, _ = normal.condition(rows[partial], labels, parameters["mean"], parameters["covariance"], rng)
        rows[partial] = filled + noise
        return rows

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        return paths.moments(rows, self._centre)

    def expected_statistics(self, parameters: Values, rows: Floats, weights: Responsibilities) -> Floats:
        slopes = (parameters["mean"] - self._centre)[..., None]
        return self._expected_moments(rows, weights, slopes, parameters["covariance"])

    def is_linear(self, rows: Floats) -> bool:
        """Moments about one centre lose the detail of a state that is very far from it."""
        within_reach = np.nanmax(np.abs(rows - self._centre) / np.sqrt(np.diag(self.scale)), initial=0) < 1e4
        return bool(within_reach and not normal.partial_rows(rows).any())

    def natural(self, parameters: Values) -> Floats:
        natural = log_density_form(parameters["mean"] - self._centre, parameters["covariance"])
        if self._rounding is not None:
            natural[:, 0, 0] += natural.diagonal(0, 1, 2)[:, 1:] @ self._rounding
        return np.asarray(natural)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        if self._kind == "full":
            mean, covariance = self._draw_normals(statistics, statistics[:, 0, 0], rng)
            return {"mean": mean, "covariance": covariance}
        factor = cholesky(self._posterior_moments(statistics))
        roots = self._draw_roots(factor[:, 1:, 1:], statistics[:, 0, 0], rng)
        covariance = np.repeat(roots @ roots.mT, len(factor) // len(roots), axis=0)
        return {"mean": self._centre + draw_coefficients(factor, 1, roots, rng)[..., 0], "covariance": covariance}

    def _draw_roots(self, scale_roots: Floats, counts: Floats, rng: Generator) -> Floats:
        """Square roots of each state's covariance, or of the one that they share, with the means integrated out."""
        columns, dof = len(self.mean), np.float64(self.scale_dof)
        if self._kind == "known":
            return cholesky(np.array([self.covariance]))
        if self._kind == "diagonal":  # each variance has the inverse Wishart's marginal prior
            variances = (scale_roots**2).sum(axis=2) / rng.chisquare(
                (dof - columns + 1 + counts)[:, None] * np.ones(columns)
            )
            return np.asarray(np.sqrt(variances)[..., None] * np.eye(columns))
        scale = (scale_roots @ scale_roots.mT - self.scale).sum(axis=0, keepdims=True) + self.scale
        return draw_covariance_roots(cholesky(scale), dof + counts.sum(keepdims=True), rng)

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        """A shared covariance would tie the states together, so it is held at its last draw."""
        if self._kind == "full":
            return [self._regression_block(rows)]
        if self._kind != "diagonal":
            whitened = (rows - self._centre) @ invert_lower(cholesky(parameters["covariance"][:1]))[0].T
            return [Block(Kind.UNIT_NORMAL, whitened, np.append(self._prior_moments[0, 0], 0 * self._centre))]
        whole = self._regression_block(rows)
        dof = np.float64(self.scale_dof) - len(self.mean) + 1
        return [
            replace(
                whole,
                cells=whole.cells[:, [0, j]],
                prior=np.append(self._prior_moments[np.ix_([0, j], [0, j])], dof),
                rounding=None if self._rounding is None else self._rounding[[j - 1]],
            )
            for j in range(1, 1 + len(self.mean))
        ]

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        return np.asarray(
            (data.values - parameters["mean"][states]) / normal.deviations(parameters["covariance"])[states]
        )

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        return normal.draw_rows(parameters["mean"], parameters["covariance"], states, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return self._imputed(parameters, data.values, probabilities, method)

    def n_free_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[1]
        return columns + {"full": columns * (columns + 1) / 2, "diagonal": columns}.get(self._kind, 0)

    def n_shared_parameters(self, parameters: Values) -> float:
        columns: int = parameters["mean"].shape[1]
        return columns * (columns + 1) / 2 if self._kind == "shared" else 0

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, mean=parameters["mean"], sd=normal.deviations(parameters["covariance"]))

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """A shared or known covariance may be given once, and a known one may be left out."""
        values = dict(given)
        columns = normal.columns_of(values.get("mean"))
        once = values.get("covariance", self.covariance if self._kind == "known" else None)
        if (
            self._kind in ("shared", "known")
            and once is not None
            and np.shape(once) in ((), (columns,), (columns,) * 2)
        ):
            values["covariance"] = np.repeat(
                [covariance_matrix("emission_covariance", once, columns)], sizes["state"], 0
            )
        return default_of(adaptation.check_parameters)(self, normal.as_matrices(values, "covariance"), sizes)
