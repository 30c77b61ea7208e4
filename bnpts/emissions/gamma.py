"""Gamma emissions, with a point mass for exact zeros."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import check_finite, check_number, per_column, set_frozen
from bnpts._estimates import (
    Estimate,
    argmax,
    dirichlet_evidence,
    dirichlet_factor,
    dirichlet_mode,
    log_normal_mass,
    quadrature,
)
from bnpts._parameters import Spec, checked
from bnpts._random import log_normal, slice_step
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.densities import Densities
from bnpts.emissions.linear import Linear, stacked_features
from bnpts.emissions.quantities import Quantities, by_column

SHAPE_PRIOR = (2.0, 1.5, 1e-2, 1e6)  # log-normal: the median, the deviation of the log, and where it is cut off
ZERO_PRIOR = (0.5, 2.0)  # Beta


@dataclass(frozen=True)
class Gamma(Linear):
    """Positive values, independent across columns. Parameters: `shape`, `rate`, and with zeros, `zero_probability`.

    A state's mean is InverseGamma(mean_weight, mean_weight · mean), and its shape is log-normal. `zeros` allows exact
    zeros. `resolution` is the step to which the values were rounded. Whatever is left at None is set from the data.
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
        )
        set_frozen(self, mean_weight=check_number("mean_weight", self.mean_weight, above=0))
        set_frozen(self, zeros=None if self.zeros is None else bool(self.zeros))

    def adapt(self, data: Dataset) -> Self:
        values, columns = data.numbers(), len(data.columns)
        # The prior's upper tail is heavy and its lower one is not, so it is set by the small values.
        small = [np.quantile(x[x > 0], 0.1) if (x > 0).any() else 1 for x in values.T]
        resolution = Scales.of(values, data.offsets).resolution if self.resolution is None else self.resolution
        return replace(
            self,
            mean=per_column("mean", self.mean or small, columns),
            zeros=(values == 0).any() if self.zeros is None else self.zeros,
            resolution=per_column("resolution", resolution, columns),
        )

    def structure(self) -> Hashable:
        return type(self), self.zeros

    def encode(self, data: Dataset) -> Floats:
        values = data.numbers()
        data.refuse(
            values < 0, "is negative, but Gamma emissions need 0 or more; correct it, or use Gaussian emissions"
        )
        if not self.zeros:
            data.refuse(values == 0, "is zero, for which this model has no probability; use Gamma(zeros=True)")
        positive = np.where(values > 0, values, 1)
        # The mean of the log over the rounding interval keeps a state from collapsing onto one level.
        logs = np.log(positive) - np.minimum(np.asarray(self.resolution or 0) / positive, 1) ** 2 / 24
        return stacked_features(values, [(values > 0) * 1.0, values, logs * (values > 0), (values == 0) * 1.0])

    def natural(self, parameters: Values) -> Floats:
        from scipy.special import gammaln

        shape, rate, zero = parameters["shape"], parameters["rate"], _zero(parameters)
        constant = shape * np.log(rate) - gammaln(shape) + np.log1p(-zero)
        return np.hstack([constant, -rate, shape - 1, np.log(np.where(zero > 0, zero, 1))])

    def densities(self, parameters: Values) -> Densities:
        never = _zero(parameters) == 0
        return self._ruling_out(parameters, 3, never) if self.zeros else super().densities(parameters)

    def _log_posterior(self, statistics: Floats, log_shape: Floats) -> Floats:
        """Of the shape, with the mean integrated out, and without the terms that lack the shape."""
        from scipy.special import gammaln

        count, _, logs, _ = np.hsplit(statistics, 4)
        shape = np.exp(log_shape)
        a, b = self._inverse_mean(statistics, shape, 1)
        fitted = shape * (count * log_shape + logs) - count * gammaln(shape)
        return np.asarray(fitted + gammaln(a) - a * np.log(b) + log_normal(log_shape, *SHAPE_PRIOR))

    def _inverse_mean(self, statistics: Floats, shape: Floats, weight: float) -> tuple[Floats, Floats]:
        """The two parameters of the Gamma posterior of 1 / mean, given the shape."""
        count, total, _, _ = np.hsplit(statistics, 4)
        return weight * self.mean_weight + count * shape, weight * self.mean_weight * np.array(
            self.mean
        ) + total * shape

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """The shape with the mean integrated out, and then the mean."""
        count, _, _, zeros = np.hsplit(statistics, 4)
        start = np.full_like(count, SHAPE_PRIOR[0]) if previous is None else previous["shape"]
        shape = np.exp(slice_step(partial(self._log_posterior, statistics), np.log(start), rng))
        a, b = self._inverse_mean(statistics, shape, 1)
        rate = shape * rng.standard_gamma(a) / b
        drawn = {"shape": shape, "rate": np.maximum(rate, 1e-150)}
        if self.zeros:
            drawn["zero_probability"] = rng.beta(ZERO_PRIOR[0] + zeros, ZERO_PRIOR[1] + count).clip(1e-300, 1 - 1e-12)
        return drawn

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        from scipy.special import gammaln

        count, _, logs, zeros = np.hsplit(statistics, 4)

        def profile(log_shape: Floats) -> Floats:
            shape = np.exp(log_shape)
            a, b = self._inverse_mean(statistics, shape, weight)
            fitted = shape * (count * log_shape + logs) - count * gammaln(shape) + a * (np.log(a / b) - 1)
            return np.asarray(fitted + weight * log_normal(log_shape, *SHAPE_PRIOR))

        log_shape = argmax(profile, count.shape, *SHAPE_PRIOR[2:])
        shape = np.exp(log_shape)
        inverse = np.divide(*self._inverse_mean(statistics, shape, weight))
        penalty = self.mean_weight * (inverse * self.mean - np.log(inverse)) - log_normal(log_shape, *SHAPE_PRIOR)
        values = {
            "shape": shape,
            "rate": shape * inverse,
            "collapsed": (count * (shape > 0.99 * SHAPE_PRIOR[3])).max(1),
        }
        if not self.zeros:
            return values, weight * penalty.sum(axis=1)
        chances, more = dirichlet_mode(np.dstack([zeros, count]), ZERO_PRIOR, weight)
        return values | {"zero_probability": chances[..., 0].clip(max=1 - 1e-12)}, (weight * penalty + more).sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        from scipy.special import digamma, gammaln

        count, total, logs, zeros = np.hsplit(statistics, 4)
        nodes, masses, evidence = quadrature(partial(self._log_posterior, statistics), count.shape, *SHAPE_PRIOR[2:])
        shapes, prior = np.exp(nodes), self.mean_weight
        a, b = self._inverse_mean(statistics, shapes, 1)
        terms = shapes * (nodes + digamma(a) - np.log(b)) - gammaln(shapes), shapes * a / b, shapes
        constant, rate, shape = ((masses * term).sum(axis=0) for term in terms)
        evidence += prior * np.log(prior * np.array(self.mean)) - gammaln(prior) - log_normal_mass(*SHAPE_PRIOR)
        values = {"shape": shape, "rate": rate}
        divergence = count * constant - total * rate + logs * shape - evidence
        log_chances: Floats = np.zeros((*count.shape, 2))
        if self.zeros:
            chances, log_chances, more = dirichlet_factor(np.dstack([zeros, count]), ZERO_PRIOR)
            values["zero_probability"], divergence = chances[..., 0], divergence + more
        natural = np.hstack([constant + log_chances[..., 1], -rate, shape - 1, log_chances[..., 0]])
        return values | {"natural": natural}, divergence.sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        count, _, _, zeros = np.hsplit(statistics, 4)
        positive = self._log_posterior(statistics, np.log(parameters["shape"])).sum(axis=1)
        return np.asarray(positive + (dirichlet_evidence(np.dstack([zeros, count]), ZERO_PRIOR) if self.zeros else 0))

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        values = np.maximum(rng.standard_gamma(parameters["shape"][states]) / parameters["rate"][states], 1e-300)
        return np.asarray(values * (rng.random(values.shape) >= _zero(parameters)[states]))

    def means(self, parameters: Values) -> Floats:
        return np.asarray((1 - _zero(parameters)) * parameters["shape"] / parameters["rate"])

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        zeros = {"zero_probability": _zero(parameters)} if self.zeros else {}
        return by_column(columns, mean=self.means(parameters), shape=parameters["shape"], **zeros)

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        zeros = bool(self.zeros) or "zero_probability" in given
        specs = {name: spec for name, spec in self.specs.items() if zeros or name != "zero_probability"}
        return replace(self, zeros=zeros), checked(specs, given, "emission_", sizes)

    def unrounded(self) -> Self:
        return replace(self, resolution=0)


def _zero(parameters: Values) -> Floats:
    return parameters.get("zero_probability", np.zeros_like(parameters["shape"]))
