"""What a duration family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._estimates import Estimate
from bnpts._parameters import Spec, averaged, checked
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.messages import Dwell, Embedding


@dataclass(frozen=True)
class Segments:
    """The expected number of segments of each kind. A censored one lasts at least its length."""

    states: Ints
    lengths: Ints
    censored: Bools
    counts: Floats
    n_states: int

    @classmethod
    def of(cls, table: Floats) -> "Segments":
        """From (whole, censored) × states × lengths."""
        censored, states, extra = found = np.nonzero(table > 1e-15)
        return cls(states, extra + 1, censored == 1, table[found], table.shape[1])

    def sums(self, features: Floats) -> Floats:
        """Each state's expected sum of features, given for each kind: states × F."""
        return np.asarray((self.counts * (self.states == np.arange(self.n_states)[:, None])) @ features)

    def look_up(self, function: Callable[[Ints], Floats], lengths: Ints | None = None) -> Floats:
        """Each kind's entry in a function of lengths that gives states × … × lengths."""
        distinct, index = np.unique(self.lengths if lengths is None else lengths, return_inverse=True)
        return function(distinct if len(distinct) else np.ones(1, int))[self.states, ..., index]

    def where(self, kept: Bools) -> "Segments":
        return Segments(self.states[kept], self.lengths[kept], self.censored[kept], self.counts[kept], self.n_states)


class Duration(ABC):
    """A prior over duration laws. Lengths are floats where they are drawn, since a tail can pass any integer type.

    Warm-up guesses paths freely, so `extend` and `statistics` must put up with lengths that the law rules out.
    Given a mean field factor in place of parameters, `log_pmf` and `log_survival` give the bound's terms.
    """

    specs: ClassVar[dict[str, Spec]]
    log_concave: ClassVar[bool] = True

    def adapt(self, data: Dataset) -> Self:
        """This prior with its defaults filled in from the data."""
        return self

    @property
    def allows_any_length(self) -> bool:
        return getattr(self, "longest", None) is None

    def structure(self) -> Hashable:
        """What two priors must share to serve states of one model."""
        return type(self)

    @abstractmethod
    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        """log P(duration = length): states × lengths."""

    @abstractmethod
    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        """log P(duration ≥ length): states × lengths."""

    @abstractmethod
    def mean(self, parameters: Values) -> Floats:
        """Each state's mean duration."""

    def dwell(self, parameters: Values) -> Dwell:
        tables = partial(self.log_pmf, parameters), partial(self.log_survival, parameters)
        return Dwell(*tables, self.embedding(parameters), getattr(self, "longest", None), self.log_concave)

    def embedding(self, parameters: Values) -> Embedding | None:
        """The same law as a linear system, if it has a short one."""
        return None

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        """Draw a duration for each of `states`, given that it is at least `least`, by inverting the survival."""
        size, waits = int(least.max()) + 256, rng.standard_exponential(len(states))
        while True:
            costs = -self.log_survival(parameters, np.arange(1, size + 1))
            targets = costs[states, least - 1] + waits
            if (costs[states, -1] >= targets).all():
                break
            size *= 2
        lengths = np.empty(len(states))
        for state in np.unique(states):
            lengths[states == state] = np.searchsorted(costs[state], targets[states == state])
        return np.maximum(lengths, least)

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        """What `statistics` is given for each segment: its length, and any latent variable that the family draws."""
        return lengths

    @abstractmethod
    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        """Additive statistics of whole segments, with a first axis of states."""

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """A draw from the posterior, or a step from `previous` that leaves it invariant."""

    @abstractmethod
    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """The mean of `statistics`, over the segments and over what censoring and `augment` leave unseen."""

    @abstractmethod
    def mode(self, statistics: Floats, weight: float) -> Estimate:
        """As that of an emission family."""

    @abstractmethod
    def mean_field(self, statistics: Floats) -> Estimate:
        """As that of an emission family."""

    def log_evidence(self, statistics: Floats) -> float | None:
        """Of all states' whole segments, less `log_base`; or None, unless `draw` is exact and nothing is hidden."""
        return None

    def log_base(self, lengths: Ints) -> float:
        """The part of these lengths' log probability that `log_evidence` leaves out."""
        return 0

    def n_free_parameters(self, parameters: Values) -> float:
        """How many numbers one state learns."""
        return sum(np.size(value[0]) for value in parameters.values())

    def point_estimate(self, draws: Values) -> Values:
        """One state's point estimate from its draws."""
        return averaged(draws)

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """The family and the checked parameters for `with_parameters`."""
        return self, checked(self.specs, given, "duration_", sizes)
