"""A minimum length for any duration family."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_int, set_frozen
from bnpts._estimates import Estimate
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.base import Duration, Segments
from bnpts.durations.table import LONGEST
from bnpts.messages import Dwell


@dataclass(frozen=True)
class AtLeast(Duration):
    """Durations of `minimum` − 1 plus one from `family`, whose parameters and prior these have.

    Shifting the law, and not cutting it off, keeps its prior conjugate. A sequence's last segment is censored, so
    it alone may be seen for fewer rows.
    """

    minimum: int
    family: Duration

    def __post_init__(self) -> None:
        set_frozen(self, minimum=check_int("minimum", self.minimum, 1, LONGEST))
        if not isinstance(self.family, Duration):
            raise InputError(f"AtLeast needs a duration family, as in AtLeast(5, Geometric()); got {self.family!r}")

    @property
    def specs(self) -> dict[str, Spec]:  # type: ignore[override]
        return self.family.specs

    def adapt(self, data: Dataset) -> Self:
        return replace(self, family=self.family.adapt(data))

    @property
    def allows_any_length(self) -> bool:
        return self.minimum == 1 and self.family.allows_any_length

    def structure(self) -> Hashable:
        return type(self), self.minimum, self.family.structure()

    def _beyond(self, lengths: Any) -> Any:
        return np.maximum(lengths - self.minimum + 1, 1)

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return np.where(lengths >= self.minimum, self.family.log_pmf(parameters, self._beyond(lengths)), -np.inf)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return self.family.log_survival(parameters, self._beyond(lengths))

    def mean(self, parameters: Values) -> Floats:
        return self.minimum - 1 + self.family.mean(parameters)

    def dwell(self, parameters: Values) -> Dwell:
        inner, delay = self.family.dwell(parameters), self.minimum - 1
        return replace(
            super().dwell(parameters),
            embedding=inner.embedding and inner.embedding.delayed(delay),
            longest=inner.longest and inner.longest + delay,
            log_concave=inner.log_concave,
        )

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return self.minimum - 1 + self.family.sample_censored_lengths(parameters, states, self._beyond(least), rng)

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        return self.family.sample_hidden(parameters, states, self._beyond(lengths), rng)

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        return self.family.statistics(states, segments, n_states)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self.family.draw(statistics, previous, rng)

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        return self.family.expected_statistics(parameters, replace(segments, lengths=self._beyond(segments.lengths)))

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        return self.family.mode(statistics, weight)

    def mean_field(self, statistics: Floats) -> Estimate:
        return self.family.mean_field(statistics)

    def log_evidence(self, statistics: Floats) -> float | None:
        return self.family.log_evidence(statistics)

    def log_base(self, lengths: Ints) -> float:
        return self.family.log_base(self._beyond(lengths)) if (lengths >= self.minimum).all() else -np.inf

    def n_free_parameters(self, parameters: Values) -> float:
        return self.family.n_free_parameters(parameters)

    def point_estimate(self, draws: Values) -> Values:
        return self.family.point_estimate(draws)

    def check_parameters(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        family, parameters = self.family.check_parameters(given, sizes)
        return replace(self, family=family), parameters
