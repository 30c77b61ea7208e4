"""The prior of a positive scalar that has no conjugate one, such as a shape or a number of degrees of freedom."""

from dataclasses import dataclass

from bnpts._estimates import LogDensity, argmax, log_normal_mass, quadrature
from bnpts._random import log_normal_density
from bnpts._types import Bools, Floats

NEAR_LIMIT = 0.99  # An estimate above this share of the upper limit has run into that limit.


@dataclass(frozen=True)
class LogNormalPrior:
    """A log-normal distribution that is cut off at `least` and `most`. It is a density over the scalar's log."""

    median: float
    log_deviation: float  # the standard deviation of the log
    least: float
    most: float

    def log_density(self, logs: Floats) -> Floats:
        """Compute the log density of the scalar's log, without its normalising constant."""
        return log_normal_density(logs, self.median, self.log_deviation, self.least, self.most)

    def log_normaliser(self) -> float:
        """Compute the log of the integral of the density that `log_density` gives."""
        return log_normal_mass(self.median, self.log_deviation, self.least, self.most)

    def maximise(self, objective: LogDensity, shape: tuple[int, ...]) -> Floats:
        """Find the logs, within the limits, at which an array of independent objectives with one peak are highest."""
        return argmax(objective, shape, self.least, self.most)

    def integrate(self, log_posterior: LogDensity, shape: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
        """Integrate an array of independent unnormalised posteriors within the limits, by quadrature.

        Return the logs at the nodes and the nodes' probabilities, along a new first axis, and each integral's log.
        """
        return quadrature(log_posterior, shape, self.least, self.most)

    def is_at_upper_limit(self, estimates: Floats) -> Bools:
        """Mark the estimates, of the scalar itself and not of its log, that have run into the upper limit."""
        return estimates > NEAR_LIMIT * self.most
