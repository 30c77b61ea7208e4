"""Vector autoregressive emissions, under a matrix-normal-inverse-Wishart prior.

The family encodes the data as lagged rows (see `numerics/autoregression.py`), and is then a Gaussian linear model of
each row on the inputs (1, its lags).
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_finite, check_int, check_number, per_column, set_frozen
from bnpts._estimates import Estimate
from bnpts._factors import expectations_of, with_expectations
from bnpts._kernels import gaussian
from bnpts._parameters import Spec
from bnpts._types import Bools, Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.data.scales import Scales
from bnpts.emissions import normal
from bnpts.emissions.containers.densities import Densities, Fill, tabulated
from bnpts.emissions.containers.predictive import Block
from bnpts.emissions.containers.quantities import Axes, Quantities, by_column
from bnpts.emissions.normal import Normal, n_covariance_entries, row_counts
from bnpts.emissions.numerics import gaps
from bnpts.emissions.numerics.autoregression import Autoregression, lagged_rows
from bnpts.emissions.numerics.normal_rows import standard_deviations
from bnpts.emissions.numerics.regression import draw_regression
from bnpts.emissions.protocols import adaptation, likelihood, reporting
from bnpts.emissions.protocols.conjugacy import Collapsible
from bnpts.emissions.protocols.hidden_variables import HasHiddenVariables, SamplesMissing
from bnpts.emissions.protocols.overriding import default_of

MOST_LAGS = 1000
VAGUE_VARIANCE_RATIO = 1e6  # With no prior to go by, an opening row has this many times the largest noise variance.


@dataclass(frozen=True)
class AutoRegressive(Normal, HasHiddenVariables, SamplesMissing, Collapsible):
    """Real-valued rows that depend linearly on the rows before them, so that states differ in their dynamics.

    With p lags, a row in state k is::

        y_t ~ Normal(b_k + A_k1 y_{t−1} + ... + A_kp y_{t−p}, Σ_k)

    The first p rows of each sequence are conditioned on. The prior is matrix-normal-inverse-Wishart. Σ_k is
    InverseWishart(scale_dof, scale). The prediction from lags that are all at `mean` is
    Normal(mean, Σ_k / mean_weight). A_k1 is centred on diag(persistence) and the other matrices on zero, and column j
    of each has the covariance Σ_k / (coefficient_weight · scale[j, j]).

    With N states and D columns, the parameters are `intercept` (b), of shape (N, D), `coefficients` (A), of shape
    (N, p, D, D) with the latest lag first, and `covariance` (Σ), of shape (N, D, D). Any setting that is left at None
    is scaled to the data, as for `Gaussian`. All but `lags` are given by keyword.

    Parameters
    ----------
    lags : int, default 1
        The number p of earlier rows that each row depends on, from 1 to 1,000.
    persistence : float or array of shape (D,), optional
        The share of its last deviation from `mean` that each column is expected to keep. By default it is 1 less the
        ratio of the column's noise variance to its overall variance.
    coefficient_weight : float, default 4
        The number of rows that the prior on the coefficients is worth.
    mean : float or array of shape (D,), optional
        The level that the prior is centred on. By default it is each column's median.
    mean_weight : float, optional
        The number of rows that the prior on a state's level is worth. By default it may lie anywhere in the data.
    scale : float, or array of shape (D,) or (D, D), optional
        The scale matrix of the prior on a covariance. By default it is diagonal, with each column's noise variance.
    scale_dof : float, optional
        The degrees of freedom of that prior, which must be D or more. By default they are D + 2.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. By default it is found from the data, and 0 ignores rounding.
    least_variance : float or array of shape (D,), optional
        The floor at which `fit_em` holds the noise variances.

    Examples
    --------
    Two states have the same mean and variance, but one drifts and the other alternates:

    >>> model = bnpts.HMM(bnpts.emissions.AutoRegressive(lags=1), n_states=2)
    >>> process = model.with_parameters(
    ...     initial=[0.5, 0.5],
    ...     transitions=[[0.98, 0.02], [0.02, 0.98]],
    ...     emission_intercept=[0, 0],
    ...     emission_coefficients=[0.9, -0.9],
    ...     emission_covariance=[1, 1],
    ... )
    >>> process.viterbi([4.0, 3.8, 3.5, 3.6, -3.3, 3.1, -2.9])
    array([0, 0, 0, 0, 1, 1, 1])
    """

    lags: int = 1
    _: KW_ONLY
    persistence: Numbers = None
    coefficient_weight: float = 4.0

    specs: ClassVar = {
        "intercept": normal.MEAN_SPEC,
        "coefficients": Spec(("lag", "column", "other_column")),
        "covariance": normal.COVARIANCE_SPEC,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(
            self,
            lags=check_int("lags", self.lags, 1, MOST_LAGS),
            persistence=check_finite("persistence", self.persistence),
            coefficient_weight=check_number("coefficient_weight", self.coefficient_weight, above=0),
        )

    # The prior.

    def adapt(self, data: Dataset) -> Self:
        if np.diff(data.offsets).max() <= self.lags:
            raise InputError(f"no sequence is longer than lags={self.lags}, so nothing is left to fit; use fewer lags")
        scales = Scales.of(data.numbers(), data.offsets)
        persistence = 1 - (scales.noise / scales.spread) ** 2 if self.persistence is None else self.persistence
        return replace(super().adapt(data), persistence=per_column("persistence", persistence, len(data.columns)))

    def structure(self) -> Hashable:
        return type(self), self.lags

    @cached_property
    def prior_moments(self) -> Floats:
        """The moment matrix of (1, the lags, the row), each less the centre, of the prior as if it were data."""
        n_columns = self.n_columns
        n_inputs = 1 + self.lags * n_columns
        lag_precisions = np.tile(self.coefficient_weight * np.diag(self.scale), self.lags)
        input_moments = np.diag([self.mean_weight, *lag_precisions])
        latest_lag = np.eye(n_columns, n_inputs, k=n_inputs - n_columns)
        expected_slopes = latest_lag * np.array(self.persistence)[:, None]
        inputs_to_all = np.vstack([np.eye(n_inputs), expected_slopes])
        moments = inputs_to_all @ input_moments @ inputs_to_all.T
        moments[n_inputs:, n_inputs:] += self.scale
        return np.asarray(moments)

    def n_free_parameters(self, parameters: Values) -> float:
        n_columns: int = parameters["intercept"].shape[1]
        return n_columns + n_covariance_entries(n_columns) + self.lags * n_columns**2

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. With one lag, the coefficients may have the shape (N, D, D), or (N,) if D is 1."""
        sizes["lag"] = self.lags
        values = dict(parameters)
        if self.lags == 1 and np.ndim(values.get("coefficients", 0)) in (1, 3):
            values["coefficients"] = np.expand_dims(values["coefficients"], axis=1)
        values = normal.with_full_matrices(values, "covariance", mean_name="intercept")
        return default_of(adaptation.check_parameters)(self, values, sizes)

    # Between the user's parameters and a regression about the centre.

    def _autoregression(self, parameters: Values) -> Autoregression:
        """Rewrite the parameters about the centre, with the coefficients side by side and the oldest lag first."""
        intercept, covariance = parameters["intercept"], parameters["covariance"]
        n_states, n_columns = intercept.shape
        oldest_first = parameters["coefficients"][:, ::-1]
        slopes = oldest_first.swapaxes(1, 2).reshape(n_states, n_columns, -1)
        if self.mean_weight and np.shape(self.mean) == (n_columns,) and np.shape(self.scale) == (n_columns, n_columns):
            centre = self.centre
            opening_variance = np.diag(self.scale) / self.mean_weight
        else:  # The parameters were given by hand, so the prior has never been adapted to data.
            centre = np.zeros(n_columns)
            opening_variance = VAGUE_VARIANCE_RATIO * standard_deviations(covariance).max(axis=0) ** 2
        drift = intercept + slopes @ np.tile(centre, self.lags) - centre
        return Autoregression(centre, opening_variance, drift, slopes, covariance)

    def _with_coefficients(self, regression: Values) -> Values:
        """Replace a regression's `slopes` on (1, the lags less the centre) by `intercept` and `coefficients`."""
        drift, slopes = regression["slopes"][..., 0], regression["slopes"][..., 1:]
        oldest_first = slopes.reshape(-1, self.n_columns, self.lags, self.n_columns).swapaxes(1, 2)
        point = {
            "intercept": drift + self.centre - slopes @ np.tile(self.centre, self.lags),
            "coefficients": oldest_first[:, ::-1].copy(),
            **{name: value for name, value in regression.items() if name != "slopes"},
        }
        return with_expectations(point, expectations_of(regression))

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Floats:
        return lagged_rows(data.numbers(), data.offsets, self.lags)

    def rows_are_independent(self) -> bool:
        return False

    def n_scored_rows(self, data: Dataset) -> int:
        return int(self._is_scored(self.encode(data)).sum())

    def _is_scored(self, rows: Floats) -> Bools:
        """Mark the lagged rows that have every lag, and at least one cell of their own."""
        lags, targets = rows[:, : -self.n_columns], rows[:, -self.n_columns :]
        return np.asarray(~np.isnan(lags).any(axis=1) & ~np.isnan(targets).all(axis=1))

    def densities(self, parameters: Values) -> Densities:
        """Prepare the log densities of lagged rows. One that lacks a lag gets zeros."""
        process, expected = self._autoregression(parameters), expectations_of(parameters)
        densities = gaussian.Densities(
            centre=np.tile(process.centre, self.lags + 1),
            mean=process.drift,
            slopes=process.slopes,
            covariance=process.covariance,
            rounding=self.rounding_variance,
            dof=None,
            spread=expected.spread if expected else None,
            offset=expected.offset if expected else None,
        )
        return self._with_uncertain_slopes(densities, expected.input_root) if expected else densities

    def _with_uncertain_slopes(self, densities: Densities, input_root: Floats) -> Densities:
        """Add what a mean field factor's uncertainty about the coefficients takes from each expected log density.

        That is ½ D |input_root⁻¹ (1, lags)|², of which `spread` already holds the constant part. The rest is the
        exponent of a Gaussian in the lags, so the kernel computes it, with an offset that cancels its normaliser.
        """
        n_states = len(input_root)
        covariance_root = input_root[:, 1:, 1:] / np.sqrt(self.n_columns)
        exponents = gaussian.Densities(
            centre=np.tile(self.centre, self.lags),
            mean=input_root[:, 1:, 0] / input_root[:, :1, 0],
            slopes=None,
            covariance=covariance_root @ covariance_root.mT,
            rounding=None,
            dof=None,
            spread=None,
            offset=np.log(covariance_root.diagonal(axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1),
        )

        def write_log_densities(rows: Floats, out: Floats) -> None:
            densities(rows, out)
            is_scored = self._is_scored(rows)
            lags = np.ascontiguousarray(rows[is_scored, : -self.n_columns])
            out[is_scored, :n_states] += tabulated(exponents, lags, n_states)

        return write_log_densities

    def log_potentials(self, parameters: Values, rows: Floats, offsets: Ints) -> Fill:
        """Prepare the log-potentials of whole sequences. A row with a missing lag is scored by a Kalman filter."""
        fill_exact = default_of(likelihood.log_potentials)(self, parameters, rows, offsets)
        process = self._autoregression(parameters)
        affected_rows, filtered = gaps.filtered_log_densities(process, rows[:, -process.n_columns :], offsets)
        n_states = filtered.shape[1]

        def fill(first: int, last: int, out: Floats) -> None:
            fill_exact(first, last, out)
            in_range = slice(*affected_rows.searchsorted([first, last]))
            out[affected_rows[in_range] - first, :n_states] = filtered[in_range]

        return fill

    def sample_missing(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        values = rows[:, -self.n_columns :]
        if not np.isnan(values).any():
            return rows
        if parameters is None:
            filled = gaps.interpolate(values, self.centre)
        else:
            filled = gaps.fill_gaps(self._autoregression(parameters), values, paths.offsets, paths.labels(), rng)
        return lagged_rows(filled, paths.offsets, self.lags)

    def loosened(self, rows: Floats, completed: Floats) -> tuple[Floats, Floats]:
        """Leave the rows that have no seen cell out of the statistics, and let paths use drawn cells only as lags."""
        if completed is rows:
            return rows, rows
        observed = rows[:, -self.n_columns :]
        for_statistics = np.where(np.isnan(observed).all(axis=1, keepdims=True), np.nan, completed)
        for_paths = np.hstack([for_statistics[:, : -self.n_columns], observed])
        return for_statistics, for_paths

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """Return the rows as they are: only missing cells are hidden, and `sample_missing` has drawn those."""
        return rows

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        """Sum the moment matrices. A sequence's opening rows start with NaN, and so are left out."""
        return paths.moments(rows, np.tile(self.centre, self.lags + 1))

    def expected_statistics(self, parameters: Values, rows: Floats, responsibilities: Responsibilities) -> Floats:
        process = self._autoregression(parameters)
        slopes = np.dstack([process.drift, process.slopes])
        return self.expected_moments(rows, responsibilities, slopes, process.covariance)

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        return [self.regression_block(rows)]

    # The global step: from statistics to parameters.

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        n_inputs = 1 + self.lags * self.n_columns
        dof = row_counts(statistics) + self.regression_prior.dof
        slopes, covariance = draw_regression(self.posterior_moments(statistics), n_inputs, dof, rng)
        return self._with_coefficients({"slopes": slopes, "covariance": covariance})

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        regression, penalty = self.regression_mode(statistics, row_counts(statistics), weight)
        return self._with_coefficients(regression), penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        regression, divergence = self.regression_factor(statistics, row_counts(statistics))
        return self._with_coefficients(regression), divergence

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return self.regression_log_evidence(statistics, row_counts(statistics))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """Draw one sequence, which starts from its first state's fixed point, or from the centre if that has none."""
        process = self._autoregression(parameters)
        history = np.tile(process.fixed_point(states[0]), (self.lags, 1))
        return process.simulate(history, states[None], rng).squeeze(axis=0)

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        """Simulate on from the last rows of the past. If it is shorter than the lags, its first row is repeated."""
        process = self._autoregression(parameters)
        recent = gaps.fill_gaps(process, past.values, past.offsets, past_states, rng=None)[-self.lags :]
        history = np.pad(recent, ((self.lags - len(recent), 0), (0, 0)), mode="edge")
        return process.simulate(history, states, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """Give the conditional mean given all seen cells, with each row in its likeliest state, whatever the method."""
        states = probabilities.argmax(axis=1)
        return list(gaps.fill_gaps(self._autoregression(parameters), data.values, data.offsets, states, rng=None).T)

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        process = self._autoregression(parameters)
        centred = self.encode(data) - np.tile(process.centre, self.lags + 1)
        lags, targets = centred[:, : -process.n_columns], centred[:, -process.n_columns :]
        residuals = targets - process.drift[states]
        for state in np.unique(states):
            is_in_state = states == state
            residuals[is_in_state] -= lags[is_in_state] @ process.slopes[state].T
        return np.asarray(residuals / standard_deviations(process.covariance)[states])

    def axes(self, columns: Sequence[str]) -> Axes:
        axes = default_of(reporting.axes)(self, columns)
        axes["coefficients"]["lag"] = range(1, self.lags + 1)
        return axes

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """Report each column's noise, the sum of the coefficients on its own lags, and its intercept."""
        return by_column(
            columns,
            sd=standard_deviations(parameters["covariance"]),
            persistence=parameters["coefficients"].sum(axis=1).diagonal(axis1=1, axis2=2),
            intercept=parameters["intercept"],
        )
