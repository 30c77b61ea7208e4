"""Von Mises emissions, for angles."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_finite, check_number, per_column, set_frozen
from bnpts._estimates import Estimate, argmax, log_normal_mass, quadrature
from bnpts._parameters import Spec
from bnpts._random import log_normal, slice_step
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.linear import Linear, stacked_features
from bnpts.emissions.protocols import prediction, reporting
from bnpts.emissions.protocols.overriding import default_of
from bnpts.emissions.quantities import Quantities, by_column

CONCENTRATION_PRIOR = (1.5, 1e-3, 1e6)  # log-normal: the deviation of the log, and where it is cut off


@dataclass(frozen=True)
class VonMises(Linear):
    """Angles, independent across columns. Parameters: `mean`, `concentration`.

    `period` is a whole turn in the data's units, such as 360 or 24; by default, the data is in radians. A state's mean
    is uniform, and its concentration is log-normal with the median `concentration`. `resolution` is the step to
    which the values were rounded, and by default is found from the data.
    """

    _: KW_ONLY
    period: float | None = None
    concentration: float = 2.0
    resolution: Numbers = None

    specs: ClassVar = {"mean": Spec(("column",)), "concentration": Spec(("column",), "0 or more")}

    def __post_init__(self) -> None:
        set_frozen(
            self, **{name: check_number(name, getattr(self, name), above=0) for name in ("period", "concentration")}
        )
        set_frozen(self, resolution=check_finite("resolution", self.resolution, least=0))

    @property
    def _radians(self) -> float:
        """In one of the data's units."""
        return 2 * np.pi / (self.period or 2 * np.pi)

    def adapt(self, data: Dataset) -> Self:
        found = Scales.of(data.numbers(), data.offsets).resolution if self.resolution is None else self.resolution
        return replace(self, resolution=per_column("resolution", found, len(data.columns)))

    def structure(self) -> Hashable:
        return type(self), self.period

    def encode(self, data: Dataset) -> Floats:
        angles = data.numbers() * self._radians
        if self.period is None:
            cure = "for degrees use VonMises(period=360), and for radians that wind on, period=2 * math.pi"
            data.refuse(np.abs(angles) > 2.01 * np.pi, f"is more than a whole turn in radians; {cure}")
        # Averaging over the rounding interval keeps a state from collapsing onto one level.
        shrink = np.sinc(np.asarray(self.resolution or 0) * self._radians / (2 * np.pi))
        return stacked_features(angles, [np.ones_like(angles), shrink * np.cos(angles), shrink * np.sin(angles)])

    def natural(self, parameters: Values) -> Floats:
        mean, concentration = parameters["mean"] * self._radians, parameters["concentration"]
        constant = np.log(self._radians / (2 * np.pi)) - _log_bessel(concentration)
        return np.hstack([constant, concentration * np.cos(mean), concentration * np.sin(mean)])

    def _log_prior(self, logs: Floats) -> Floats:
        return log_normal(logs, self.concentration, *CONCENTRATION_PRIOR)

    def _log_posterior(self, count: Floats, length: Floats, logs: Floats) -> Floats:
        """Of the log concentration, with the mean integrated out."""
        return _log_bessel(np.exp(logs) * length) - count * _log_bessel(np.exp(logs)) + self._log_prior(logs)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """The concentration with the mean integrated out, and then the mean."""
        count, length, direction = _resultants(statistics)
        start = np.ones_like(count) if previous is None else previous["concentration"]
        concentration = np.exp(slice_step(partial(self._log_posterior, count, length), np.log(start), rng))
        return {"mean": rng.vonmises(direction, concentration * length) / self._radians, "concentration": concentration}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        count, length, direction = _resultants(statistics)

        def profile(logs: Floats) -> Floats:
            return np.asarray(
                np.exp(logs) * length - count * _log_bessel(np.exp(logs)) + weight * self._log_prior(logs)
            )

        logs = argmax(profile, count.shape, *CONCENTRATION_PRIOR[1:])
        collapsed = (count * (np.exp(logs) > 0.99 * CONCENTRATION_PRIOR[2])).max(axis=1)
        values = {"mean": direction / self._radians, "concentration": np.exp(logs), "collapsed": collapsed}
        return values, -weight * self._log_prior(logs).sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        count, length, direction = _resultants(statistics)
        posterior = partial(self._log_posterior, count, length)
        nodes, masses, evidence = quadrature(posterior, count.shape, *CONCENTRATION_PRIOR[1:])
        points = np.exp(nodes)
        terms = points, _log_bessel(points), points * _mean_cosine(points * length)
        concentration, normaliser, pull = ((masses * term).sum(axis=0) for term in terms)
        constant = np.log(self._radians / (2 * np.pi)) - normaliser
        natural = np.hstack([constant, pull * np.cos(direction), pull * np.sin(direction)])
        evidence -= log_normal_mass(self.concentration, *CONCENTRATION_PRIOR)
        values = {"mean": direction / self._radians, "concentration": concentration, "natural": natural}
        return values, (pull * length - count * normaliser - evidence).sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        logs = self._log_posterior(*_resultants(statistics)[:2], np.log(parameters["concentration"]))
        return np.asarray(logs.sum(axis=1))

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        angles = rng.vonmises(parameters["mean"][states] * self._radians, parameters["concentration"][states])
        return np.asarray(angles / self._radians)

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        """Of the angles from the state's mean."""
        turned = self._direction(self._points(data.values - parameters["mean"][states]))
        return default_of(reporting.normal_scores)(
            self, parameters | {"mean": 0 * parameters["mean"]}, replace(data, values=turned), states, rng
        )

    def _direction(self, points: NDArray[Any]) -> Floats:
        return np.asarray(np.angle(points) / self._radians)

    def _points(self, angles: Floats) -> NDArray[Any]:
        return np.exp(1j * angles * self._radians)

    def unwrapped(self, draws: Values) -> Values:
        """Within half a turn of their circular mean, so that draws about ±π have a median and an interval."""
        points = self._points(draws["mean"])
        middle = points.mean(axis=0)
        return draws | {"mean": self._direction(middle) + self._direction(points * middle.conj())}

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """The circular mean, in the turn that the column's seen cells use."""
        lengths = _mean_cosine(parameters["concentration"])
        shares = prediction.imputation_weights(self, parameters, data, probabilities, method, parameters["mean"])
        angles = self._direction(shares @ (lengths * self._points(parameters["mean"])))
        signed = (data.values < 0).any(axis=0)
        return list(np.where(signed, angles, angles % (2 * np.pi / self._radians)).T)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return default_of(prediction.forecast_summary)(self, self.unwrapped({"mean": draws})["mean"], columns, levels)

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, direction=parameters["mean"], concentration=parameters["concentration"])

    def unrounded(self) -> Self:
        return replace(self, resolution=0)


def _resultants(statistics: Floats) -> tuple[Floats, Floats, Floats]:
    """The number of angles, and the length and the direction of their sum."""
    count, cosines, sines = np.hsplit(statistics, 3)
    return count, np.hypot(cosines, sines), np.arctan2(sines, cosines)


def _mean_cosine(concentration: Floats) -> Floats:
    from scipy.special import i0e, i1e

    return np.asarray(i1e(concentration) / i0e(concentration))


def _log_bessel(x: Floats) -> Floats:
    from scipy.special import i0e

    return np.asarray(np.log(i0e(x)) + x)
