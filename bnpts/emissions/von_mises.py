"""Von Mises emissions, for angles. The features of an angle y, in radians, are (1, cos y, sin y).

Given a state's concentration, its mean direction has a von Mises posterior. So the mean is integrated out, and the
concentration is slice-sampled, maximised or integrated numerically, as one scalar for each state and column.
"""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import check_finite, check_number, per_column, set_frozen
from bnpts._estimates import Estimate
from bnpts._factors import Factor
from bnpts._parameters import Spec
from bnpts._random import slice_step
from bnpts._types import Floats, Ints, Numbers, Values
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions.containers.quantities import Quantities, by_column
from bnpts.emissions.linear import Linear, stacked_features
from bnpts.emissions.numerics.log_normal import LogNormalPrior
from bnpts.emissions.protocols import prediction, reporting
from bnpts.emissions.protocols.overriding import default_of

TURN = 2 * np.pi
LARGEST_IN_RADIANS = 2.01 * np.pi  # A whole turn that was rounded up still counts as being in radians.


class _Resultant(NamedTuple):
    """The sum of a state's angles as unit vectors, which is sufficient. Each field has shape (N, D)."""

    n_angles: Floats
    length: Floats
    direction: Floats  # in radians

    @classmethod
    def of(cls, statistics: Floats) -> "_Resultant":
        n_angles, cosines, sines = np.hsplit(statistics, 3)
        return cls(n_angles, np.hypot(cosines, sines), np.arctan2(sines, cosines))


@dataclass(frozen=True)
class VonMises(Linear):
    """Angles, such as headings or times of day, independently in each column.

    For state k, and an angle y in that state and in column d, all in radians::

        μ_kd     ~ Uniform over a whole turn
        log κ_kd ~ Normal(log concentration, 1.5²), with κ_kd cut to 0.001 … 10⁶
        p(y)     ∝ exp(κ_kd cos(y − μ_kd))

    With N states and D columns, the parameters are `mean` (μ), in the data's units, and `concentration` (κ). Each is an
    array of shape (N, D). All settings are given by keyword.

    Parameters
    ----------
    period : float, optional
        A whole turn in the data's units, such as 360 or 24. By default the data is in radians, and a value of more
        than a whole turn is refused.
    concentration : float, default 2
        The median of the prior on a state's concentration.
    resolution : float or array of shape (D,), optional
        The step to which the values were rounded. Log densities are averaged over it, so that no state collapses onto
        one level. By default it is found from the data, and 0 turns this off.

    Examples
    --------
    Headings on both sides of north belong to one state:

    >>> model = bnpts.HMM(bnpts.emissions.VonMises(period=360), n_states=2)
    >>> process = model.with_parameters(
    ...     initial=[0.5, 0.5],
    ...     transitions=[[0.9, 0.1], [0.1, 0.9]],
    ...     emission_mean=[0, 180],
    ...     emission_concentration=[4, 4],
    ... )
    >>> process.viterbi([350.0, 5.0, 355.0, 170.0, 200.0])
    array([0, 0, 0, 1, 1])
    """

    _: KW_ONLY
    period: float | None = None
    concentration: float = 2.0
    resolution: Numbers = None

    specs: ClassVar = {"mean": Spec(("column",)), "concentration": Spec(("column",), "0 or more")}

    def __post_init__(self) -> None:
        set_frozen(
            self,
            period=check_number("period", self.period, above=0),
            concentration=check_number("concentration", self.concentration, above=0),
            resolution=check_finite("resolution", self.resolution, least=0),
        )

    # The prior.

    @property
    def _radians_per_unit(self) -> float:
        return TURN / (self.period or TURN)

    @property
    def _concentration_prior(self) -> LogNormalPrior:
        return LogNormalPrior(median=self.concentration, log_deviation=1.5, least=1e-3, most=1e6)

    def adapt(self, data: Dataset) -> Self:
        resolution = Scales.of(data.numbers(), data.offsets).resolution if self.resolution is None else self.resolution
        return replace(self, resolution=per_column("resolution", resolution, len(data.columns)))

    def unrounded(self) -> Self:
        return replace(self, resolution=0)

    def structure(self) -> Hashable:
        return type(self), self.period

    # The local step: from rows to densities and statistics.

    def encode(self, data: Dataset) -> Floats:
        angles = data.numbers() * self._radians_per_unit
        if self.period is None:
            cure = "for degrees use VonMises(period=360), and for radians that wind on, period=2 * math.pi"
            data.refuse(np.abs(angles) > LARGEST_IN_RADIANS, f"is more than a whole turn in radians; {cure}")
        # Averaging over the rounding step shortens a unit vector. That keeps a state from collapsing onto one level.
        length = np.sinc(np.asarray(self.resolution or 0) * self._radians_per_unit / TURN)
        return stacked_features(angles, [np.ones_like(angles), length * np.cos(angles), length * np.sin(angles)])

    def natural(self, parameters: Values) -> Floats:
        direction = parameters["mean"] * self._radians_per_unit
        concentration = parameters["concentration"]
        return self._natural_parameters(_log_bessel(concentration), concentration, direction)

    def _natural_parameters(self, log_bessel: Floats, length: Floats, direction: Floats) -> Floats:
        """Return the coefficients of the features, from log I₀(κ) and the vector κ (cos μ, sin μ) in polar form."""
        log_constant = np.log(self._radians_per_unit / TURN) - log_bessel
        return np.hstack([log_constant, length * np.cos(direction), length * np.sin(direction)])

    # The global step: from statistics to parameters.

    def _concentration_log_posterior(self, resultant: _Resultant, log_concentration: Floats) -> Floats:
        """Return the unnormalised log posterior of the log concentration, with the mean integrated out."""
        concentration = np.exp(log_concentration)
        log_marginal = _log_bessel(concentration * resultant.length) - resultant.n_angles * _log_bessel(concentration)
        return log_marginal + self._concentration_prior.log_density(log_concentration)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """Step the concentration with the mean integrated out, and then draw the mean given the concentration."""
        resultant = _Resultant.of(statistics)
        start = np.ones_like(resultant.n_angles) if previous is None else previous["concentration"]
        concentration = np.exp(slice_step(partial(self._concentration_log_posterior, resultant), np.log(start), rng))
        direction = rng.vonmises(resultant.direction, concentration * resultant.length)
        return {"mean": direction / self._radians_per_unit, "concentration": concentration}

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        n_angles, length, direction = _Resultant.of(statistics)
        prior = self._concentration_prior

        def log_profile(log_concentration: Floats) -> Floats:
            """Return the objective for the log concentration, with the mean at its best."""
            concentration = np.exp(log_concentration)
            log_likelihood = concentration * length - n_angles * _log_bessel(concentration)
            return np.asarray(log_likelihood + weight * prior.log_density(log_concentration))

        log_concentration = prior.maximise(log_profile, n_angles.shape)
        concentration = np.exp(log_concentration)
        collapsed = (n_angles * prior.is_at_upper_limit(concentration)).max(axis=1)
        estimate = {"mean": direction / self._radians_per_unit, "concentration": concentration, "collapsed": collapsed}
        return estimate, -weight * prior.log_density(log_concentration).sum(axis=1)

    def mean_field(self, statistics: Floats) -> Estimate:
        """Compute the variational factors. Each is the exact posterior of a mean and a concentration, by quadrature."""
        resultant = _Resultant.of(statistics)
        prior = self._concentration_prior
        log_posterior = partial(self._concentration_log_posterior, resultant)
        log_nodes, masses, log_integral = prior.integrate(log_posterior, resultant.n_angles.shape)
        nodes = np.exp(log_nodes)
        log_bessel = (masses * _log_bessel(nodes)).sum(axis=0)
        # E[κ (cos μ, sin μ)] points along the resultant, and has this length.
        natural_length = (masses * (nodes * _mean_cosine(nodes * resultant.length))).sum(axis=0)
        point = {"mean": resultant.direction / self._radians_per_unit, "concentration": (masses * nodes).sum(axis=0)}
        factor = Factor(point, self._natural_parameters(log_bessel, natural_length, resultant.direction))
        # The KL divergence of an exact posterior is the expected log likelihood less the log marginal likelihood.
        expected_log_likelihood = natural_length * resultant.length - resultant.n_angles * log_bessel
        log_evidence = log_integral - prior.log_normaliser()
        return factor, (expected_log_likelihood - log_evidence).sum(axis=1)

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        by_state_and_column = self._concentration_log_posterior(
            _Resultant.of(statistics), np.log(parameters["concentration"])
        )
        return np.asarray(by_state_and_column.sum(axis=1))

    # Prediction and reporting.

    def _to_unit_circle(self, angles: Floats) -> NDArray[Any]:
        """Turn angles in the data's units into complex numbers of length 1."""
        return np.exp(1j * angles * self._radians_per_unit)

    def _to_angles(self, points: NDArray[Any]) -> Floats:
        """Turn complex numbers into angles in the data's units, within half a turn of zero."""
        return np.asarray(np.angle(points) / self._radians_per_unit)

    def _about_circular_mean(self, angles: Floats) -> Floats:
        """Put angles within half a turn of their circular mean along the first axis.

        Angles on both sides of ±π then have a meaningful median and interval.
        """
        points = self._to_unit_circle(angles)
        mean_point = points.mean(axis=0)
        return self._to_angles(mean_point) + self._to_angles(points * mean_point.conj())

    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        directions = parameters["mean"][states] * self._radians_per_unit
        return np.asarray(rng.vonmises(directions, parameters["concentration"][states]) / self._radians_per_unit)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """Give the circular mean: within half a turn of zero if the column has a negative cell, or else positive."""
        weights = prediction.imputation_weights(self, parameters, data, probabilities, method, parameters["mean"])
        mean_points = _mean_cosine(parameters["concentration"]) * self._to_unit_circle(parameters["mean"])
        angles = self._to_angles(weights @ mean_points)
        is_signed = (data.values < 0).any(axis=0)
        return list(np.where(is_signed, angles, angles % (TURN / self._radians_per_unit)).T)

    def forecast_summary(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        return default_of(prediction.forecast_summary)(self, self._about_circular_mean(draws), columns, levels)

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        """Compute the residuals of the angles as measured from their state's mean direction."""
        deviations = self._to_angles(self._to_unit_circle(data.values - parameters["mean"][states]))
        centred = {**parameters, "mean": np.zeros_like(parameters["mean"])}
        return default_of(reporting.normal_scores)(self, centred, replace(data, values=deviations), states, rng)

    def unwrapped(self, draws: Values) -> Values:
        return {**draws, "mean": self._about_circular_mean(draws["mean"])}

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        return by_column(columns, direction=parameters["mean"], concentration=parameters["concentration"])


def _mean_cosine(concentration: Floats) -> Floats:
    """Return E[cos(y − μ)] = I₁(κ) / I₀(κ) under a von Mises distribution."""
    from scipy.special import i0e, i1e

    return np.asarray(i1e(concentration) / i0e(concentration))


def _log_bessel(concentration: Floats) -> Floats:
    """Return log I₀(κ), the log of the modified Bessel function, without overflow."""
    from scipy.special import i0e

    return np.asarray(np.log(i0e(concentration)) + concentration)
