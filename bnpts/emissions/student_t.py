"""Student's t emissions: a Gaussian whose precision is multiplied at each row by a hidden Gamma(dof/2, dof/2) weight.

A state's sufficient statistics are one vector: its moment matrix, with each row counted by its weight, flattened; then
its number of rows; and then the sum of log weight − weight, which is all that the degrees of freedom depend on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_number, set_frozen
from bnpts._estimates import Estimate
from bnpts._factors import Factor, expectations_of, with_expectations
from bnpts._kernels.normal import StudentTPart
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, Responsibilities
from bnpts.emissions import normal
from bnpts.emissions.containers.densities import Densities, tabulated
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.normal import Normal, n_covariance_entries
from bnpts.emissions.numerics.log_normal import LogNormalPrior
from bnpts.emissions.numerics.normal_rows import draw_rows, standard_deviations
from bnpts.emissions.protocols import adaptation
from bnpts.emissions.protocols.hidden_variables import HasHiddenVariables
from bnpts.emissions.protocols.overriding import default_of

DOF_PRIOR = LogNormalPrior(median=5.0, log_deviation=0.6, least=1.0, most=100.0)
WILD_SQUARED_DISTANCE = 100  # A chain's first step halves the weight of a row that is this far out, under the prior.


@dataclass(frozen=True)
class StudentT(Normal, HasHiddenVariables):
    """Real-valued rows with heavy tails, so that an outlier needs no state of its own.

    For state k, and a row y in that state::

        Σ_k     ~ InverseWishart(scale_dof, scale)
        μ_k     ~ Normal(mean, Σ_k / mean_weight)
        log ν_k ~ Normal(log 5, 0.6²), with ν_k cut to 1 … 100
        w       ~ Gamma(ν_k / 2, rate ν_k / 2)
        y       ~ Normal(μ_k, Σ_k / w)

    With N states and D columns, the parameters are `mean` (μ), of shape (N, D), `scale` (Σ), of shape (N, D, D), and
    `dof` (ν), of shape (N,). Any other setting that is left at None is scaled to the data, as for `Gaussian`. All but
    `dof` are given by keyword.

    Parameters
    ----------
    dof : float, optional
        The degrees of freedom of every state; fewer give heavier tails. By default each state learns its own.
    mean : float or array of shape (D,), optional
        The prior mean of every state's mean. By default it is each column's median.
    mean_weight : float, optional
        The number of rows that the prior on a mean is worth. By default a mean may lie anywhere in the data.
    scale : float, or array of shape (D,) or (D, D), optional
        The scale matrix of the prior on Σ. By default it is diagonal, with each column's noise variance.
    scale_dof : float, optional
        The degrees of freedom of that prior, which must be D or more. By default they are D + 2.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. By default it is found from the data, and 0 ignores rounding.
    least_variance : float or array of shape (D,), optional
        The floor at which `fit_em` holds the diagonal of Σ.

    Examples
    --------
    A wild value does not drag its state's mean away:

    >>> rows = np.random.default_rng(0).normal(np.repeat([5, 20], 50))
    >>> rows[10] = -500
    >>> model = bnpts.HMM(bnpts.emissions.StudentT(dof=4), n_states=2)
    >>> fit = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> np.sort(fit.process().parameters["emission_mean"].ravel()).round()
    array([ 5., 20.])
    """

    dof: float | None = None

    specs: ClassVar = {"mean": normal.MEAN_SPEC, "scale": normal.COVARIANCE_SPEC, "dof": Spec((), "above 0")}
    tolerates_outliers: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        set_frozen(self, dof=check_number("dof", self.dof, above=0))

    # The prior.

    def n_free_parameters(self, parameters: Values) -> float:
        n_columns: int = parameters["mean"].shape[1]
        n_learned_dof = 1 if self.dof is None else 0
        return n_columns + n_covariance_entries(n_columns) + n_learned_dof

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. The degrees of freedom may be left out if this family was given them."""
        defaults = {"dof": np.full(sizes["state"], self.dof)} if self.dof else {}
        values = normal.with_full_matrices({**defaults, **parameters}, "scale")
        return default_of(adaptation.check_parameters)(self, values, sizes)

    # The local step: from rows to densities and statistics.

    def densities(self, parameters: Values) -> Densities:
        return self.normal_densities(_scale_as_covariance(parameters))

    def sample_hidden(self, parameters: Values | None, rows: Floats, paths: Paths, rng: Generator) -> Floats:
        """Draw each row's weight given its seen cells, and then its missing cells. The weights are a last column."""
        if parameters is None:
            return np.column_stack([self.filled_with_centre(rows), self._first_weights(rows)])
        return self.compiled(paths.n_states, parameters).augment(rows, paths, rng)

    def _first_weights(self, rows: Floats) -> Floats:
        """Guess weights that are near 1, but small for a wild row, which must not set the chain's first scale."""
        n_seen = (~np.isnan(rows)).sum(axis=1)
        squared_distance = np.nansum((rows - self.centre) ** 2 / np.diag(self.scale), axis=1) * self.mean_weight
        return np.asarray(1 / (1 + squared_distance / np.maximum(n_seen, 1) / WILD_SQUARED_DISTANCE))

    def statistics(self, rows: Floats, paths: Paths) -> Floats:
        return self.compiled(paths.n_states, None).statistics_of(rows, paths)

    def expected_statistics(self, parameters: Values, rows: Floats, responsibilities: Responsibilities) -> Floats:
        from scipy.special import digamma

        dof = parameters["dof"]
        n_seen = (~np.isnan(rows)).sum(axis=1, keepdims=True)
        squared_distances = self._squared_distances(parameters, rows, n_seen)

        # Under each state, a row's weight is Gamma((dof + n_seen) / 2, rate (dof + squared distance) / 2).
        expected_weights = (dof + n_seen) / (dof + squared_distances)
        digamma_by_n_seen = digamma((dof + np.arange(rows.shape[1] + 1)[:, None]) / 2)
        expected_log_weights = digamma_by_n_seen[n_seen[:, 0]] - np.log((dof + squared_distances) / 2)

        intercepts = (parameters["mean"] - self.centre)[..., None]
        scaled = responsibilities.scaled_by(expected_weights)
        moments = self.expected_moments(rows, responsibilities, intercepts, parameters["scale"], scaled)
        of_seen_rows = responsibilities.values * (n_seen > 0)
        weight_sums = (of_seen_rows * (expected_log_weights - expected_weights)).sum(axis=0)
        return np.column_stack([moments.reshape(len(dof), -1), of_seen_rows.sum(axis=0), weight_sums])

    def _squared_distances(self, parameters: Values, rows: Floats, n_seen: Ints) -> Floats:
        """Compute the squared Mahalanobis distance of each row's seen cells from each state, with shape (T, N).

        The kernel gives only log densities. Doubling a Gaussian's covariance raises its log density by
        distance / 4 − n_seen · log(2) / 2, which reveals the distance. A mean field factor adds its `spread`.
        """

        def log_densities(covariance: Floats) -> Floats:
            densities = self.normal_densities({"mean": parameters["mean"], "covariance": covariance})
            return tabulated(densities, rows, len(covariance))

        gain = log_densities(2 * parameters["scale"]) - log_densities(parameters["scale"])
        spread = parameters.expectations.spread if isinstance(parameters, Factor) else 0
        return np.asarray((4 * gain + 2 * np.log(2) * n_seen).clip(min=0) + spread)

    # The global step: from statistics to parameters.

    def _unpack(self, statistics: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each state's weighted moment matrix, its number of rows, and its sum of log weight − weight."""
        return statistics[:, :-2].reshape(-1, *self.prior_moments.shape), statistics[:, -2], statistics[:, -1]

    def compiled(self, n_states: int, previous: Values | None) -> StudentTPart:
        """Return this prior's compiled form, which starts from the `previous` parameters."""
        return StudentTPart(self, n_states, previous, DOF_PRIOR)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self.compiled(len(statistics), previous).drawn(statistics, rng)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        moments, counts, weight_sums = self._unpack(statistics)
        regression, penalty = self.regression_mode(moments, counts, weight)
        estimate = self._with_mean_and_scale(regression)
        if self.dof:
            return estimate | {"dof": np.full(len(counts), self.dof)}, penalty
        objective = partial(_dof_log_posterior, counts, weight_sums, prior_weight=weight)
        log_dof = DOF_PRIOR.maximise(objective, counts.shape)
        return estimate | {"dof": np.exp(log_dof)}, penalty - weight * DOF_PRIOR.log_density(log_dof)

    def mean_field(self, statistics: Floats) -> Estimate:
        """Compute the variational factors. That of the degrees of freedom is free in form, and found by quadrature."""
        moments, counts, weight_sums = self._unpack(statistics)
        regression, divergence = self.regression_factor(moments, counts)
        point, expected = self._with_mean_and_scale(regression), expectations_of(regression)
        if self.dof:
            return Factor(point | {"dof": np.full(len(counts), self.dof)}, expected), divergence
        log_posterior = partial(_dof_log_posterior, counts, weight_sums)
        log_nodes, masses, log_integral = DOF_PRIOR.integrate(log_posterior, counts.shape)
        dof = (masses * np.exp(log_nodes)).sum(axis=0)
        expected_constant = (masses * _weight_log_constant(np.exp(log_nodes))).sum(axis=0)
        offset = expected.offset + expected_constant - _weight_log_constant(dof)
        factor = Factor(point | {"dof": dof}, expected._replace(offset=offset))
        # The KL divergence of an exact posterior is the expected log likelihood less the log marginal likelihood.
        divergence = divergence + counts * expected_constant + dof / 2 * weight_sums
        return factor, divergence - log_integral + DOF_PRIOR.log_normaliser()

    def _with_mean_and_scale(self, regression: Values) -> dict[str, Floats]:
        """Give a regression's slopes and covariance the names of this family's parameters."""
        estimate = dict(self.with_mean(regression))
        estimate["scale"] = estimate.pop("covariance")
        return estimate

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        moments, counts, weight_sums = self._unpack(statistics)
        log_evidence = self.regression_log_evidence(moments, counts)
        if self.dof:  # The weights then have the same density in every state.
            return log_evidence
        return log_evidence + _dof_log_likelihood(counts, weight_sums, np.log(parameters["dof"]))

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        noise = draw_rows(np.zeros_like(parameters["mean"]), parameters["scale"], states, rng)
        dof = parameters["dof"][states]
        return np.asarray(parameters["mean"][states] + noise * np.sqrt(dof / rng.chisquare(dof))[:, None])

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        return self.impute_from_normals(_scale_as_covariance(parameters), data.values, probabilities, method)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        quantities = by_column(columns, mean=parameters["mean"], scale=standard_deviations(parameters["scale"]))
        return quantities | {("", "dof"): parameters["dof"]}


def _scale_as_covariance(parameters: Values) -> Values:
    """Add the scale matrix under the name by which `Normal` knows it."""
    return with_expectations({**parameters, "covariance": parameters["scale"]}, expectations_of(parameters))


def _weight_log_constant(dof: Floats) -> Floats:
    """Return the log normalising constant of a row's weight, which is Gamma(dof / 2, rate dof / 2)."""
    from scipy.special import gammaln

    return np.asarray(dof / 2 * np.log(dof / 2) - gammaln(dof / 2))


def _dof_log_likelihood(counts: Floats, weight_sums: Floats, log_dof: Floats) -> Floats:
    """Return the log density of each state's weights, without the terms that lack the degrees of freedom."""
    dof = np.exp(log_dof)
    return np.asarray(counts * _weight_log_constant(dof) + dof / 2 * weight_sums)


def _dof_log_posterior(counts: Floats, weight_sums: Floats, log_dof: Floats, prior_weight: float = 1) -> Floats:
    """Return the unnormalised log posterior of the log degrees of freedom, with the prior raised to `prior_weight`."""
    log_prior = prior_weight * DOF_PRIOR.log_density(log_dof) if prior_weight else 0
    return _dof_log_likelihood(counts, weight_sums, log_dof) + log_prior
