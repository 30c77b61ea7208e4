"""Gamma emissions, with a point mass for exact zeros.

Given a state's shape, the inverse of its mean has a conjugate Gamma prior. So the mean is integrated out, and the shape
is slice-sampled, maximised or integrated numerically, as one scalar for each state and column.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_finite, check_number, per_column, set_frozen
from bnpts._estimates import Estimate, dirichlet_evidence, dirichlet_factor, dirichlet_mode
from bnpts._factors import Factor
from bnpts._parameters import Spec, check_parameter_values
from bnpts._random import slice_step
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.containers.densities import Densities
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.linear import Linear, ruling_out, stacked_features
from bnpts.emissions.numerics.log_normal import LogNormalPrior

SHAPE_PRIOR = LogNormalPrior(median=2.0, log_deviation=1.5, least=1e-2, most=1e6)
ZERO_PRIOR = (0.5, 2.0)  # The Beta prior on the probability of a zero is worth this many zeros and positive values.
SMALL_QUANTILE = 0.1  # The default prior on the mean is set by this quantile of the positive values.

# These keep values and parameters away from where their logs would be infinite.
TINY = 1e-300
LEAST_DRAWN_RATE = 1e-150
LARGEST_ZERO_PROBABILITY = 1 - 1e-12


class _Sums(NamedTuple):
    """The sufficient statistics, each of shape (N, D), in the order of the features that they are sums of."""

    n_positive: Floats
    total: Floats
    log_total: Floats  # the sum of the logs of the positive values
    n_zeros: Floats

    @classmethod
    def of(cls, statistics: Floats) -> "_Sums":
        return cls(*np.hsplit(statistics, len(cls._fields)))

    @property
    def zeros_and_positives(self) -> Floats:
        """The two counts along a last axis, in the order of ZERO_PRIOR."""
        return np.dstack([self.n_zeros, self.n_positive])


@dataclass(frozen=True)
class Gamma(Linear):
    """Positive values such as step lengths, and perhaps exact zeros, independently in each column.

    For state k, and a cell y in that state and in column d::

        m_kd     ~ InverseGamma(mean_weight, mean_weight · mean)
        log a_kd ~ Normal(log 2, 1.5²), with a_kd cut to 0.01 … 10⁶
        q_kd     ~ Beta(0.5, 2), or 0 without `zeros`
        y        = 0 with probability q_kd, and otherwise y ~ Gamma(shape a_kd, rate a_kd / m_kd)

    With N states and D columns, the parameters are `shape` (a), `rate` (a / m) and, with zeros, `zero_probability` (q).
    Each is an array of shape (N, D). All settings are given by keyword.

    Parameters
    ----------
    mean : float or array of shape (D,), optional
        The typical value of the prior on a state's mean. That prior has a heavy upper tail and a light lower one, so by
        default this is the 10% quantile of the column's positive values.
    mean_weight : float, default 0.5
        The strength of the prior on a state's mean. It is worth this many rows of a state whose shape is 1.
    zeros : bool, optional
        Whether exact zeros are possible. By default they are if the data has any.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. Log densities are averaged over it, so that no state collapses onto
        one level. By default it is found from the data, and 0 turns this off.

    Examples
    --------
    >>> steps = np.random.default_rng(0).gamma(5, np.repeat([0.1, 10], 50))
    >>> steps[:5] = 0
    >>> model = bnpts.HMM(bnpts.emissions.Gamma(), n_states=2)
    >>> fit = bnpts.sample(model, steps, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> [name for name in fit.process().parameters if name.startswith("emission")]
    ['emission_shape', 'emission_rate', 'emission_zero_probability']
    """

    _: KW_ONLY
    mean: Numbers = None
    mean_weight: float = 0.5
    zeros: bool | None = None
    resolution: Numbers = None

    specs: ClassVar = {
        "shape": Spec(("column",), "above 0"),
        "rate": Spec(("column",), "above 0"),
        "zero_probability": Spec(("column",), "at least 0 and below 1"),
    }

    def __post_init__(self) -> None:
        set_frozen(
            self,
            mean=check_finite("mean", self.mean, above=0),
            resolution=check_finite("resolution", self.resolution, least=0),
            mean_weight=check_number("mean_weight", self.mean_weight, above=0),
            zeros=None if self.zeros is None else bool(self.zeros),
        )

    # The prior.

    def adapt(self, data: Dataset) -> Self:
        values = data.numbers()
        n_columns = len(data.columns)
        small_values = [_small_positive_value(column) for column in values.T]
        resolution = Scales.of(values, data.offsets).resolution if self.resolution is None else self.resolution
        return replace(
            self,
            mean=per_column("mean", self.mean or small_values, n_columns),
            zeros=(values == 0).any() if self.zeros is None else self.zeros,
            resolution=per_column("resolution", resolution, n_columns),
        )

    def unrounded(self) -> Self:
        return replace(self, resolution=0)

    def structure(self) -> Hashable:
        return type(self), self.zeros

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """Check fixed parameters. Giving a `zero_probability` allows zeros."""
        has_zeros = bool(self.zeros) or "zero_probability" in parameters
        specs = {name: spec for name, spec in self.specs.items() if has_zeros or name != "zero_probability"}
        return replace(self, zeros=has_zeros), check_parameter_values(specs, parameters, "emission_", sizes)

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Floats:
        values = data.numbers()
        data.refuse(
            values < 0, "is negative, but Gamma emissions need 0 or more; correct it, or use Gaussian emissions"
        )
        is_positive, is_zero = values > 0, values == 0
        if not self.zeros:
            data.refuse(is_zero, "is zero, for which this model has no probability; use Gamma(zeros=True)")
        positive = np.where(is_positive, values, 1)
        # Over a rounding step h about y, the mean of the log is log y − (h / y)² / 24, to second order. Taking that in
        # place of log y keeps a state from collapsing onto one level.
        relative_step = np.minimum(np.asarray(self.resolution or 0) / positive, 1)
        logs = np.log(positive) - relative_step**2 / 24
        return stacked_features(values, [is_positive.astype(float), values, logs * is_positive, is_zero.astype(float)])

    def natural(self, parameters: Values) -> Floats:
        from scipy.special import gammaln

        shape, rate = parameters["shape"], parameters["rate"]
        zero_probability = _zero_probability(parameters)
        log_constant = shape * np.log(rate) - gammaln(shape) + np.log1p(-zero_probability)
        log_zero_probability = np.log(np.where(zero_probability > 0, zero_probability, 1))
        return np.hstack([log_constant, -rate, shape - 1, log_zero_probability])

    def densities(self, parameters: Values) -> Densities:
        densities = super().densities(parameters)
        if not self.zeros:
            return densities
        return ruling_out(densities, _Sums._fields.index("n_zeros"), _zero_probability(parameters) == 0)

    # The global step: from statistics to parameters.

    def _inverse_mean_posterior(self, sums: _Sums, shape: Floats, prior_weight: float = 1) -> tuple[Floats, Floats]:
        """Return the shape α and the rate β of the Gamma posterior of 1 / mean, given the emissions' shape."""
        prior_alpha = prior_weight * self.mean_weight
        return prior_alpha + sums.n_positive * shape, prior_alpha * np.array(self.mean) + sums.total * shape

    def _shape_log_posterior(self, sums: _Sums, log_shape: Floats) -> Floats:
        """Return the log posterior of the log shape, with the mean integrated out, up to terms that lack the shape."""
        from scipy.special import gammaln

        alpha, beta = self._inverse_mean_posterior(sums, np.exp(log_shape))
        log_marginal = _terms_without_the_mean(sums, log_shape) + gammaln(alpha) - alpha * np.log(beta)
        return np.asarray(log_marginal + SHAPE_PRIOR.log_density(log_shape))

    def _shape_log_profile(self, sums: _Sums, prior_weight: float, log_shape: Floats) -> Floats:
        """Return the M-step's objective for the log shape, with the mean at its best for that shape."""
        alpha, beta = self._inverse_mean_posterior(sums, np.exp(log_shape), prior_weight)
        log_profile = _terms_without_the_mean(sums, log_shape) + alpha * (np.log(alpha / beta) - 1)
        return np.asarray(log_profile + prior_weight * SHAPE_PRIOR.log_density(log_shape))

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """Step the shape with the mean integrated out, and then draw the mean given the shape."""
        sums = _Sums.of(statistics)
        start = np.full_like(sums.total, SHAPE_PRIOR.median) if previous is None else previous["shape"]
        shape = np.exp(slice_step(partial(self._shape_log_posterior, sums), np.log(start), rng))
        alpha, beta = self._inverse_mean_posterior(sums, shape)
        rate = shape * rng.standard_gamma(alpha) / beta
        parameters = {"shape": shape, "rate": np.maximum(rate, LEAST_DRAWN_RATE)}
        if self.zeros:
            prior_zeros, prior_positives = ZERO_PRIOR
            zero_probability = rng.beta(prior_zeros + sums.n_zeros, prior_positives + sums.n_positive)
            parameters["zero_probability"] = zero_probability.clip(TINY, LARGEST_ZERO_PROBABILITY)
        return parameters

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        sums = _Sums.of(statistics)
        log_shape = SHAPE_PRIOR.maximise(partial(self._shape_log_profile, sums, weight), sums.total.shape)
        shape = np.exp(log_shape)
        alpha, beta = self._inverse_mean_posterior(sums, shape, weight)
        inverse_mean = alpha / beta
        collapsed = (sums.n_positive * SHAPE_PRIOR.is_at_upper_limit(shape)).max(axis=1)
        estimate = {"shape": shape, "rate": shape * inverse_mean, "collapsed": collapsed}
        mean_penalty = self.mean_weight * (inverse_mean * self.mean - np.log(inverse_mean))
        penalty = mean_penalty - SHAPE_PRIOR.log_density(log_shape)
        if not self.zeros:
            return estimate, weight * penalty.sum(axis=1)
        probabilities, zeros_penalty = dirichlet_mode(sums.zeros_and_positives, ZERO_PRIOR, weight)
        estimate["zero_probability"] = probabilities[..., 0].clip(max=LARGEST_ZERO_PROBABILITY)
        return estimate, (weight * penalty + zeros_penalty).sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        """Compute the variational factors. That of the shape and the mean is their exact posterior, by quadrature."""
        sums = _Sums.of(statistics)
        shape, rate, log_constant, log_evidence = self._posterior_expectations(sums)
        point = {"shape": shape, "rate": rate}
        # The KL divergence of an exact posterior is the expected log likelihood less the log marginal likelihood.
        divergence = sums.n_positive * log_constant - sums.total * rate + sums.log_total * shape - log_evidence
        log_probabilities: Floats = np.zeros((*shape.shape, 2))
        if self.zeros:
            probabilities, log_probabilities, zeros_divergence = dirichlet_factor(sums.zeros_and_positives, ZERO_PRIOR)
            point["zero_probability"] = probabilities[..., 0]
            divergence = divergence + zeros_divergence
        log_of_zero, log_of_positive = log_probabilities[..., 0], log_probabilities[..., 1]
        expected_natural = np.hstack([log_constant + log_of_positive, -rate, shape - 1, log_of_zero])
        return Factor(point, expected_natural), divergence.sum(axis=1)

    def _posterior_expectations(self, sums: _Sums) -> tuple[Floats, Floats, Floats, Floats]:
        """Return E[shape], E[rate], E[shape · log rate − log Γ(shape)] and the log marginal likelihood.

        The last is that of the positive values, and lacks the term −Σ log y.
        """
        from scipy.special import digamma, gammaln

        log_posterior = partial(self._shape_log_posterior, sums)
        log_nodes, masses, log_integral = SHAPE_PRIOR.integrate(log_posterior, sums.total.shape)
        nodes = np.exp(log_nodes)
        alpha, beta = self._inverse_mean_posterior(sums, nodes)
        log_rate_at_nodes = log_nodes + digamma(alpha) - np.log(beta)
        shape = (masses * nodes).sum(axis=0)
        rate = (masses * (nodes * alpha / beta)).sum(axis=0)
        log_constant = (masses * (nodes * log_rate_at_nodes - gammaln(nodes))).sum(axis=0)
        prior_alpha, prior_beta = self.mean_weight, self.mean_weight * np.array(self.mean)
        log_prior_constant = prior_alpha * np.log(prior_beta) - gammaln(prior_alpha) - SHAPE_PRIOR.log_normaliser()
        return shape, rate, log_constant, log_integral + log_prior_constant

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        sums = _Sums.of(statistics)
        of_positives = self._shape_log_posterior(sums, np.log(parameters["shape"])).sum(axis=1)
        of_zeros = dirichlet_evidence(sums.zeros_and_positives, ZERO_PRIOR) if self.zeros else 0
        return np.asarray(of_positives + of_zeros)

    # Prediction and reporting.

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        values = np.maximum(rng.standard_gamma(parameters["shape"][states]) / parameters["rate"][states], TINY)
        is_zero = rng.random(values.shape) < _zero_probability(parameters)[states]
        return np.where(is_zero, 0.0, values)

    def means(self, parameters: Values) -> Floats:
        return np.asarray((1 - _zero_probability(parameters)) * parameters["shape"] / parameters["rate"])

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        zeros = {"zero_probability": _zero_probability(parameters)} if self.zeros else {}
        return by_column(columns, mean=self.means(parameters), shape=parameters["shape"], **zeros)


def _terms_without_the_mean(sums: _Sums, log_shape: Floats) -> Floats:
    """Return the terms of the positive values' log likelihood that have the shape, but not the mean."""
    from scipy.special import gammaln

    shape = np.exp(log_shape)
    return np.asarray(shape * (sums.n_positive * log_shape + sums.log_total) - sums.n_positive * gammaln(shape))


def _small_positive_value(column: Floats) -> float:
    """Return a low quantile of a column's positive values, or 1 if it has none."""
    positive = column[column > 0]
    return float(np.quantile(positive, SMALL_QUANTILE)) if len(positive) else 1.0


def _zero_probability(parameters: Values) -> Floats:
    return parameters.get("zero_probability", np.zeros_like(parameters["shape"]))
