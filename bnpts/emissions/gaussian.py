"""Gaussian emissions, with full, diagonal, shared or known covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_choice, check_finite, set_frozen
from bnpts._estimates import Estimate
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._kernels.normal import GaussianPart, has_partial_rows
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions import normal
from bnpts.emissions.containers.densities import Densities
from bnpts.emissions.containers.predictive import Block, Kind
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.normal import Normal, n_covariance_entries, row_counts
from bnpts.emissions.numerics.normal_rows import draw_rows, standard_deviations
from bnpts.emissions.numerics.regression import covariance_matrix
from bnpts.emissions.numerics.regression_estimates import log_density_form
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.conjugacy import Collapsible, ExponentialFamily
from bnpts.emissions.protocols.hidden_variables import HasHiddenVariables
from bnpts.emissions.protocols.overriding import default_of

# Moments about one centre lose the detail of a state that is more than this many standard deviations away from it.
REACH_OF_MOMENTS = 1e4


@dataclass(frozen=True)
class Gaussian(Normal, HasHiddenVariables, Collapsible, ExponentialFamily):
    """Real-valued rows, which are normal about a mean for each state.

    The prior is normal-inverse-Wishart. For state k, and a row y in that state::

        Σ_k ~ InverseWishart(scale_dof, scale)
        μ_k ~ Normal(mean, Σ_k / mean_weight)
        y   ~ Normal(μ_k, Σ_k)

    With N states and D columns, the parameters are `mean` (μ), of shape (N, D), and `covariance` (Σ), of shape
    (N, D, D). Any setting that is left at None is scaled to the data. All but `covariance` are given by keyword.

    Parameters
    ----------
    covariance : {"full", "diagonal", "shared"}, float, or array of shape (D,) or (D, D), default "full"
        Each state has a "full" matrix of its own, or a "diagonal" one, or one full matrix is "shared" by all. A number,
        a variance for each column or a matrix is the known covariance, which is then not learned.
    mean : float or array of shape (D,), optional
        The prior mean of every state's mean. By default it is each column's median.
    mean_weight : float, optional
        The number of rows that the prior on a mean is worth. By default it is small enough that a mean may lie anywhere
        in the data, and a model that learns its number of states widens that prior tenfold in volume.
    scale : float, or array of shape (D,) or (D, D), optional
        The scale matrix of the prior on a covariance. By default it is diagonal, with each column's noise variance as
        judged by the median step between rows.
    scale_dof : float, optional
        The degrees of freedom of that prior, which must be D or more. By default they are D + 2, for which `scale` is
        the prior's mean.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. Log densities are averaged over it, so that no state collapses onto
        one level. By default it is found from the data, and 0 turns this off.
    least_variance : float or array of shape (D,), optional
        The floor at which `fit_em` holds the variances. By default it is the variance of the rounding error, or 1e-8
        of the noise variance if that is more.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([5, 20], 50))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> parameters = bnpts.fit_em(model, rows, restarts=2, cores=1, seed=0).process().parameters
    >>> np.sort(parameters["emission_mean"].ravel()).round()
    array([ 5., 20.])
    >>> parameters["emission_covariance"].shape
    (2, 1, 1)
    """

    covariance: str | Numbers = "full"

    specs: ClassVar = {"mean": normal.MEAN_SPEC, "covariance": normal.COVARIANCE_SPEC}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.covariance, str) or self.covariance is None:
            check_choice("covariance", self.covariance, ("full", "diagonal", "shared"))
        else:
            set_frozen(self, covariance=check_finite("covariance", self.covariance))

    # The prior.

    @property
    def covariance_kind(self) -> str:
        return self.covariance if isinstance(self.covariance, str) else "known"

    def adapt(self, data: Dataset) -> Self:
        if self.covariance_kind != "known":
            return super().adapt(data)
        known = covariance_matrix("covariance", self.covariance, len(data.columns))
        return Normal.adapt(replace(self, covariance=known, scale=known, resolution=0), data)

    def shares_parameters(self) -> bool:
        return self.covariance_kind == "shared"

    def n_free_parameters(self, parameters: Values) -> float:
        n_columns: int = parameters["mean"].shape[1]
        in_covariance = {"full": n_covariance_entries(n_columns), "diagonal": n_columns, "shared": 0, "known": 0}
        return n_columns + in_covariance[self.covariance_kind]

    def n_shared_parameters(self, parameters: Values) -> float:
        return n_covariance_entries(parameters["mean"].shape[1]) if self.covariance_kind == "shared" else 0

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. A shared or known covariance may be given once, and a known one may be left out."""
        values = dict(parameters)
        n_columns = normal.count_columns(values.get("mean"))
        covariance = values.get("covariance", self.covariance if self.covariance_kind == "known" else None)
        if self.covariance_kind in ("shared", "known") and covariance is not None:
            is_given_once = np.shape(covariance) in ((), (n_columns,), (n_columns, n_columns))
            if is_given_once:
                matrix = covariance_matrix("emission_covariance", covariance, n_columns)
                values["covariance"] = np.repeat([matrix], sizes["state"], axis=0)
        return default_of(adaptation.check_parameters)(self, normal.with_full_matrices(values, "covariance"), sizes)

    # The local step: from rows to densities and statistics.

    def densities(self, parameters: Values) -> Densities:
        return self.normal_densities(parameters)

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """Complete each partly missing row with a draw of its missing cells, given its seen ones and its state."""
        if not has_partial_rows(rows):
            return rows
        if parameters is None:
            return self.filled_with_centre(rows)
        return self.compiled(paths.n_states, parameters).augment(rows, paths, rng)

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        return paths.moments(rows, self.centre)

    def expected_statistics(self, parameters: Values, rows: Floats, responsibilities: Responsibilities) -> Floats:
        intercepts = (parameters["mean"] - self.centre)[..., None]
        return self.expected_moments(rows, responsibilities, intercepts, parameters["covariance"])

    def is_linear(self, rows: Floats) -> bool:
        farthest = np.nanmax(np.abs(rows - self.centre) / np.sqrt(np.diag(self.scale)), initial=0)
        return bool(farthest < REACH_OF_MOMENTS and not has_partial_rows(rows))

    def natural(self, parameters: Values) -> Floats:
        natural = log_density_form(parameters["mean"] - self.centre, parameters["covariance"])
        if self.rounding_variance is not None:
            coefficients_of_squares = natural.diagonal(axis1=1, axis2=2)[:, 1:]
            natural[:, 0, 0] += coefficients_of_squares @ self.rounding_variance
        return natural

    def predictive_blocks(self, rows: Floats, parameters: Values) -> list[Block]:
        """Return the blocks for direct assignment. A shared covariance ties the states together, so it is held."""
        if self.covariance_kind == "full":
            return [self.regression_block(rows)]
        if self.covariance_kind == "diagonal":
            all_columns = self.regression_block(rows)
            return [self._block_of_column(all_columns, column) for column in range(self.n_columns)]
        whitening = invert_lower(cholesky(parameters["covariance"][:1]))[0]
        prior = np.append(row_counts(self.prior_moments), np.zeros(self.n_columns))
        return [Block(Kind.UNIT_NORMAL, (rows - self.centre) @ whitening.T, prior)]

    def _block_of_column(self, all_columns: Block, column: int) -> Block:
        """Cut the regression of one column on the constant 1 out of that of all the columns."""
        kept = [0, 1 + column]
        return replace(
            all_columns,
            cells=all_columns.cells[:, kept],
            prior=np.append(self.prior_moments[np.ix_(kept, kept)], self._dof_of_one_variance),
            rounding_variance=None if self.rounding_variance is None else self.rounding_variance[[column]],
        )

    @property
    def _dof_of_one_variance(self) -> float:
        """In a diagonal covariance, each variance has the marginal prior that the inverse Wishart gives it."""
        return self.regression_prior.dof - self.n_columns + 1

    # The global step: from statistics to parameters.

    def compiled(self, n_states: int, previous: Values | None) -> GaussianPart:
        """Return this prior's compiled form, which starts from the `previous` parameters."""
        return GaussianPart(self, n_states, previous)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self.compiled(len(statistics), None).drawn(statistics, rng)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        regression, penalty = self.regression_mode(statistics, row_counts(statistics), weight)
        return self.with_mean(regression), penalty

    def mean_field(self, statistics: Floats) -> Estimate:
        regression, divergence = self.regression_factor(statistics, row_counts(statistics))
        return self.with_mean(regression), divergence

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        return self.regression_log_evidence(statistics, row_counts(statistics))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        return draw_rows(parameters["mean"], parameters["covariance"], states, rng)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return self.impute_from_normals(parameters, data.values, probabilities, method)

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        residuals = data.values - parameters["mean"][states]
        return np.asarray(residuals / standard_deviations(parameters["covariance"])[states])

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, mean=parameters["mean"], sd=standard_deviations(parameters["covariance"]))
