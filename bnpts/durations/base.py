"""What a duration family provides."""

from abc import ABC, abstractmethod
from functools import partial

from numpy.random import Generator

from bnpts._types import Floats, Ints, Values
from bnpts.messages import Dwell, Embedding


class Duration(ABC):
    """A prior over duration laws. Lengths are floats where they are drawn, since a tail can pass any integer type."""

    @abstractmethod
    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        """log P(duration = length): states × lengths."""

    @abstractmethod
    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        """log P(duration ≥ length): states × lengths."""

    @abstractmethod
    def embedding(self, parameters: Values) -> Embedding:
        """The same law as a linear system."""

    @abstractmethod
    def extend(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        """Draw a duration for each of `states`, given that it is at least `least`."""

    @abstractmethod
    def statistics(self, states: Ints, lengths: Floats, n_states: int) -> Floats:
        """Additive statistics of whole segments: states × F."""

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """A draw from the posterior, or a step from `previous` that leaves it invariant."""

    @abstractmethod
    def mean(self, parameters: Values) -> Floats:
        """Each state's mean duration."""

    def dwell(self, parameters: Values) -> Dwell:
        log_pmf, log_survival = partial(self.log_pmf, parameters), partial(self.log_survival, parameters)
        return Dwell(log_pmf, log_survival, self.embedding(parameters))
