"""Gamma emissions, with a point mass for exact zeros."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import finite, number, per_column, settle
from bnpts._parameters import Spec, checked
from bnpts._random import log_normal, slice_step
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.base import Densities, Quantities, by_column
from bnpts.emissions.linear import Linear, stacked_features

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
        settle(self, mean=finite("mean", self.mean, above=0), resolution=finite("resolution", self.resolution, least=0))
        settle(self, mean_weight=number("mean_weight", self.mean_weight, above=0))
        settle(self, zeros=None if self.zeros is None else bool(self.zeros))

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

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """The shape with the mean integrated out, and then the mean."""
        from scipy.special import gammaln

        count, total, logs, zeros = np.hsplit(statistics, 4)
        weight, prior_total = self.mean_weight, self.mean_weight * np.asarray(self.mean)

        def log_density(log_shape: Floats) -> Floats:
            shape = np.exp(log_shape)
            fitted = shape * (count * log_shape + logs) - count * gammaln(shape)
            normaliser = gammaln(weight + count * shape) - (weight + count * shape) * np.log(
                prior_total + shape * total
            )
            return np.asarray(fitted + normaliser + log_normal(log_shape, *SHAPE_PRIOR))

        start = np.full_like(count, SHAPE_PRIOR[0]) if previous is None else previous["shape"]
        shape = np.exp(slice_step(log_density, np.log(start), rng))
        rate = shape * rng.standard_gamma(weight + count * shape) / (prior_total + shape * total)
        drawn = {"shape": shape, "rate": np.maximum(rate, 1e-150)}
        if self.zeros:
            drawn["zero_probability"] = rng.beta(ZERO_PRIOR[0] + zeros, ZERO_PRIOR[1] + count).clip(1e-300, 1 - 1e-12)
        return drawn

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        values = np.maximum(rng.standard_gamma(parameters["shape"][states]) / parameters["rate"][states], 1e-300)
        return np.asarray(values * (rng.random(values.shape) >= _zero(parameters)[states]))

    def means(self, parameters: Values) -> Floats:
        return np.asarray((1 - _zero(parameters)) * parameters["shape"] / parameters["rate"])

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        zeros = {"zero_probability": _zero(parameters)} if self.zeros else {}
        return by_column(columns, mean=self.means(parameters), shape=parameters["shape"], **zeros)

    def fixed(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        zeros = bool(self.zeros) or "zero_probability" in given
        specs = {name: spec for name, spec in self.specs.items() if zeros or name != "zero_probability"}
        return replace(self, zeros=zeros), checked(specs, given, "emission_", sizes)

    def unrounded(self) -> Self:
        return replace(self, resolution=0)


def _zero(parameters: Values) -> Floats:
    return parameters.get("zero_probability", np.zeros_like(parameters["shape"]))
