"""What the families for real-valued rows share: a normal-inverse-Wishart prior that is scaled to the data.

Their sufficient statistics are moment matrices: sums of z zᵀ over a state's rows, for z = (1, any lags, the row), with
the prior's mean subtracted from each. So entry (0, 0) counts the rows. See `numerics/regression.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bnpts._checks import InputError, check_finite, check_number, per_column, set_frozen, warn
from bnpts._estimates import Estimate
from bnpts._factors import expectations_of, with_expectations
from bnpts._kernels import gaussian, weighted
from bnpts._parameters import Spec, take
from bnpts._types import Floats, Numbers, Values
from bnpts.data import Dataset, Responsibilities
from bnpts.data.scales import Scales
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import tabulated
from bnpts.emissions.containers.predictive import Block, Kind
from bnpts.emissions.numerics.imputation import estimate_weights
from bnpts.emissions.numerics.normal_rows import condition, partial_rows
from bnpts.emissions.numerics.regression import covariance_matrix, residual_map
from bnpts.emissions.numerics.regression_estimates import RegressionPrior
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.conjugacy import HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.emissions.protocols.likelihood import EncodesRows
from bnpts.emissions.protocols.overriding import default_of

MEAN_SPEC = Spec(("column",))
COVARIANCE_SPEC = Spec(("column", "other_column"), "symmetric and positive definite")

LARGEST_DEFAULT_MEAN_WEIGHT = 0.05  # rows
SPARING_VOLUME_RATIO = 10  # With the number of states unknown, a mean's prior covers this many times the volume.
COLLAPSED_VARIANCE = 1e-8  # A variance below this share of the noise variance has collapsed.
SMALLEST_NOISE_VARIANCE = 1e-280  # Any less would be too near to underflow.
WILD_DISTANCE = 1e4  # A value this many standard deviations from the centre of the data earns a warning.


@dataclass(frozen=True, kw_only=True)
class Normal(Emission, EncodesRows, HasMode, HasMeanField, HasMarginalLikelihood):
    """The base class of Gaussian, StudentT, GaussianMixture and AutoRegressive. `Gaussian` documents its settings.

    A state's covariance is InverseWishart(scale_dof, scale), and its mean is Normal(mean, covariance / mean_weight).

    Log densities are averaged over the step to which the values were rounded, which is `resolution`. That keeps the
    prior conjugate, and stops a state from collapsing onto one level. EM takes the plain density, and keeps every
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

    # Scaling the prior to the data.

    def adapt(self, data: Dataset) -> Self:
        n_columns = len(data.columns)
        scales = Scales.of(data.numbers(), data.offsets)
        resolution = scales.resolution if self.resolution is None else self.resolution
        resolution = per_column("resolution", resolution, n_columns)
        noise_variance = np.maximum(scales.noise**2, _rounding_variance(resolution))
        too_quiet = np.flatnonzero(noise_variance < SMALLEST_NOISE_VARIANCE)
        if len(too_quiet):
            raise InputError(f"column {data.columns[too_quiet[0]]!r} varies too little to square; rescale it")
        scale = covariance_matrix("scale", noise_variance if self.scale is None else self.scale, n_columns)
        if self.scale_dof is not None and self.scale_dof < n_columns:
            raise InputError(f"scale_dof must be at least the number of columns, {n_columns}; got {self.scale_dof:g}")
        if not self.tolerates_outliers:
            _warn_of_a_wild_value(data, scales)
        # A mean may lie anywhere in the data: its prior variance is about twice the data's, or more, in every column.
        mean_weight = min(LARGEST_DEFAULT_MEAN_WEIGHT, 0.5 * (np.diag(scale) / scales.spread**2).min())
        least_variance = np.maximum(_rounding_variance(resolution), COLLAPSED_VARIANCE * noise_variance)
        return replace(
            self,
            mean=per_column("mean", scales.centre if self.mean is None else self.mean, n_columns),
            mean_weight=self.mean_weight or mean_weight,
            scale=scale,
            scale_dof=self.scale_dof or n_columns + 2,
            resolution=resolution,
            least_variance=per_column("least_variance", self.least_variance or least_variance, n_columns),
        )

    def adapt_sparingly(self, data: Dataset) -> Self:
        """Widen the default prior on a mean, since on few columns chance would often pay for a copy of a state."""
        adapted = self.adapt(data)
        if self.mean_weight:
            return adapted
        # The prior's volume is proportional to mean_weight to the power −D / 2.
        widening = (1 / SPARING_VOLUME_RATIO**2) ** (1 / len(data.columns))
        return replace(adapted, mean_weight=adapted.prior_moments[0, 0] * widening)

    def unrounded(self) -> Self:
        return replace(self, resolution=0)

    def encode(self, data: Dataset) -> Floats:
        return np.asarray(default_of(likelihood.encode)(self, data))

    # The prior, once it has been adapted.

    @property
    def covariance_kind(self) -> str:
        """Whether the covariance is "full", "diagonal", "shared" among the states, or "known"."""
        return "full"

    @property
    def n_columns(self) -> int:
        """The number D of columns that the prior has been adapted to."""
        return len(self.mean)

    @cached_property
    def centre(self) -> Floats:
        """The prior's mean as an array. Moments are taken about it."""
        return np.array(self.mean)

    @cached_property
    def rounding_variance(self) -> Floats | None:
        """The variance of each column's rounding error, or None if no column was rounded."""
        return _rounding_variance(self.resolution) if np.any(self.resolution) else None

    @cached_property
    def prior_moments(self) -> Floats:
        """The moment matrix of (1, row − centre) that the prior would have if it were data."""
        moments = np.zeros((1 + self.n_columns, 1 + self.n_columns))
        moments[0, 0] = self.mean_weight
        moments[1:, 1:] = self.scale
        return moments

    @cached_property
    def regression_prior(self) -> RegressionPrior:
        """The prior as that of a Gaussian linear model."""
        dof = float(self.scale_dof or 0)
        return RegressionPrior(self.prior_moments, np.array(self.scale), dof, self.covariance_kind)

    # From rows to densities and moments.

    def normal_densities(self, parameters: Values) -> gaussian.Densities:
        """Prepare the log densities of Normal(`mean`, `covariance`), or of Student's t if there is a `dof`.

        A mean field factor's `spread` is added to each squared distance, and its `offset` to each log density.
        """
        expected = expectations_of(parameters)
        return gaussian.Densities(
            centre=None,
            mean=parameters["mean"],
            slopes=None,
            covariance=parameters["covariance"],
            rounding=self.rounding_variance,
            dof=parameters.get("dof"),
            spread=expected.spread if expected else None,
            offset=expected.offset if expected else None,
        )

    def rounding_distances(self, covariance: Floats) -> Floats:
        """Return what rounding adds, on average, to a squared Mahalanobis distance under each covariance."""
        if self.rounding_variance is None:
            return np.zeros(len(covariance))
        precision_diagonal = (gaussian.invert_lower(gaussian.cholesky(covariance)) ** 2).sum(axis=1)
        return np.asarray(precision_diagonal @ self.rounding_variance)

    def filled_with_centre(self, rows: Floats) -> Floats:
        """Fill the partly missing rows with the centre. That is only a guess, for the first step of a chain."""
        return np.where(np.isnan(rows) & partial_rows(rows)[:, None], self.centre, rows)

    def expected_moments(
        self,
        rows: Floats,
        responsibilities: Responsibilities,
        slopes: Floats,
        covariance: Floats,
        scaled_responsibilities: Responsibilities | None = None,
    ) -> Floats:
        """Compute each state's expected moment matrix, over the states and over the missing cells.

        A row less the centre is taken to be slopes · (1, any lags) + Normal(0, covariance), and one that lacks a lag is
        left out. Where each row's precision has a hidden multiplier, `scaled_responsibilities` has the responsibilities
        times its expectation.
        """
        scaled = scaled_responsibilities or responsibilities
        centre = self._centre_of(rows)
        moments, n_incomplete_rows = scaled.moments(rows, centre)
        if not n_incomplete_rows:
            return moments
        lags, targets = rows[:, : -self.n_columns], rows[:, -self.n_columns :]
        is_partial = partial_rows(targets) & ~np.isnan(lags).any(axis=1)
        cells = np.ascontiguousarray(np.insert(rows[is_partial] - centre, 0, 1, axis=1))
        to_residual = residual_map(slopes, covariance)
        return moments + weighted.completed_moments(
            responsibilities.padded[is_partial], scaled.padded[is_partial], cells, to_residual.mT @ to_residual
        )

    def regression_block(self, rows: Floats) -> Block:
        """Express the rows and the prior as one Gaussian linear model, for direct assignment."""
        cells = np.insert(rows - self._centre_of(rows), 0, 1, axis=1)
        prior = np.append(self.prior_moments, self.regression_prior.dof)
        n_inputs = cells.shape[1] - self.n_columns
        return Block(Kind.REGRESSION, cells, prior, n_inputs, self.rounding_variance)

    def _centre_of(self, rows: Floats) -> Floats:
        """Repeat the centre for each lag that these rows hold, and for the row itself."""
        return np.tile(self.centre, rows.shape[1] // self.n_columns)

    # From moments to parameters. `counts` has each state's number of rows.

    def averaged_over_rounding(self, moments: Floats) -> Floats:
        """Add every row's rounding variance to the moments of its own cells, though not to those of its lags."""
        if self.rounding_variance is None:
            return moments
        targets = np.arange(-len(self.rounding_variance), 0)
        averaged = moments.copy()
        averaged[:, targets, targets] += row_counts(moments)[:, None] * self.rounding_variance
        return averaged

    def posterior_moments(self, moments: Floats) -> Floats:
        """Return the moment matrix of each state's posterior."""
        return self.averaged_over_rounding(moments) + self.prior_moments

    def regression_mode(self, moments: Floats, counts: Floats, weight: float) -> Estimate:
        """Find the mode, with the entries of `RegressionPrior.mode`."""
        least_variance = np.array(self.least_variance)
        return self.regression_prior.mode(self.averaged_over_rounding(moments), counts, weight, least_variance)

    def regression_factor(self, moments: Floats, counts: Floats) -> Estimate:
        """Compute the variational factor, as `RegressionPrior.mean_field` does."""
        return self.regression_prior.mean_field(self.averaged_over_rounding(moments), counts)

    def regression_log_evidence(self, moments: Floats, counts: Floats) -> Floats:
        """Compute each state's log marginal likelihood, as `RegressionPrior.log_evidence` does."""
        return self.regression_prior.log_evidence(self.averaged_over_rounding(moments), counts)

    def with_mean(self, regression: Values) -> Values:
        """Replace the `slopes` of a regression whose only input is 1 by the `mean` that they stand for."""
        remaining = {name: value for name, value in regression.items() if name != "slopes"}
        point = {"mean": self.centre + regression["slopes"][..., 0], **remaining}
        return with_expectations(point, expectations_of(regression))

    # Imputation.

    def impute_from_normals(
        self, normals: Values, rows: Floats, probabilities: Floats, method: str, n_components: int = 1
    ) -> list[Floats]:
        """Estimate the missing cells by their conditional means given the seen ones, and return the columns.

        `normals` is as for `normal_densities`, with an entry for each component of each state. `probabilities` has a
        column for each of those.
        """
        is_incomplete = np.isnan(rows).any(axis=1)
        incomplete_rows = rows[is_incomplete]
        components = [take(normals, [index]) for index in range(probabilities.shape[1])]

        def conditional_means(component: Values) -> Floats:
            labels = np.zeros(len(incomplete_rows), int)
            return condition(incomplete_rows, labels, component["mean"], component["covariance"]).filled

        def log_height(component: Values) -> Floats:
            """Return the log density of the conditional means, given the seen cells."""
            densities = self.normal_densities(component)
            return tabulated(densities, conditional_means(component), 1) - tabulated(densities, incomplete_rows, 1)

        def log_heights() -> Floats:
            return np.hstack([log_height(component) for component in components])

        filled = rows.copy()
        if is_incomplete.any():
            weights = estimate_weights(method, probabilities[is_incomplete], log_heights, n_components)
            filled[is_incomplete] = sum(
                weights[:, [index]] * conditional_means(component) for index, component in enumerate(components)
            )
        return list(filled.T)


def row_counts(moments: Floats) -> Floats:
    """Return the number of rows, or their total weight, that each moment matrix is a sum over."""
    return moments[..., 0, 0]


def n_covariance_entries(n_columns: int) -> float:
    """Count the free numbers in a full covariance matrix."""
    return n_columns * (n_columns + 1) / 2


def count_columns(mean: Any) -> int:
    """Count the columns of a user's parameter of shape (N, D), which with one column may have shape (N,)."""
    return np.shape(mean)[1] if np.ndim(mean) == 2 else 1


def with_full_matrices(parameters: dict[str, Any], name: str, mean_name: str = "mean") -> dict[str, Any]:
    """Return a user's parameters, with the one called `name` as diagonal matrices if it was given as variances."""
    variances = np.asarray(parameters.get(name, ()))
    n_columns = count_columns(parameters.get(mean_name))
    if variances.shape[1:] != (n_columns,):
        return parameters
    return {**parameters, name: variances[..., None] * np.eye(n_columns)}


def _rounding_variance(resolution: Numbers) -> Floats:
    """Return the variance of an error that is uniform over a step of this width."""
    return np.asarray(np.square(resolution) / 12)


def _warn_of_a_wild_value(data: Dataset, scales: Scales) -> None:
    distances = np.nan_to_num(np.abs(data.values - scales.centre) / scales.spread)
    row, column = np.unravel_index(distances.argmax(), distances.shape)
    if distances[row, column] > WILD_DISTANCE:
        warn(
            f"{data.place(int(row), int(column))}: {data.values[row, column]:g} is {distances[row, column]:.0e} "
            "standard deviations out, and will take up a state; if it is an error, make it missing or use StudentT"
        )
