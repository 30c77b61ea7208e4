"""A minimum length for any duration family."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, check_int, set_frozen
from bnpts._estimates import Estimate
from bnpts._parameters import Spec
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset
from bnpts.durations.base import MAX_LENGTH_SETTING, Duration
from bnpts.durations.protocols import HasExpectedStatistics, HasMarginalLikelihood, HasMeanField, HasMode
from bnpts.durations.segments import Segments
from bnpts.messages import DurationLaw


@dataclass(frozen=True)
class AtLeast(Duration, HasMode, HasMeanField, HasMarginalLikelihood):
    """Durations of at least `minimum` rows, made by shifting another family's law.

    For each state::

        duration = minimum − 1 + (a duration from `family`)

    The prior, and the names and shapes of the parameters, are those of `family`. Shifting the law, and not cutting it
    off, keeps its prior conjugate. A sequence's last segment is censored, so it alone may be seen for fewer rows.

    Parameters
    ----------
    minimum : int
        The shortest duration, in rows, from 1 to 1,000,000.
    family : duration family
        The law to shift, such as `Geometric()`.

    Examples
    --------
    >>> duration = bnpts.durations.AtLeast(5, bnpts.durations.Geometric())
    >>> process = bnpts.HSMM(bnpts.emissions.Poisson(), duration, n_states=2).with_parameters(
    ...     initial=[1, 0], transitions=[[0, 1], [1, 0]], emission_rate=[1, 9], duration_p=[0.5, 0.5]
    ... )
    >>> rows, states = process.simulate(500, seed=0)
    >>> changes = np.flatnonzero(np.diff(states))
    >>> int(np.diff(changes).min())
    5
    """

    minimum: int
    family: Duration

    def __post_init__(self) -> None:
        set_frozen(self, minimum=check_int("minimum", self.minimum, 1, MAX_LENGTH_SETTING))
        if not isinstance(self.family, Duration):
            raise InputError(f"AtLeast needs a duration family, as in AtLeast(5, Geometric()); got {self.family!r}")

    def _unshifted(self, lengths: NDArray[Any]) -> NDArray[Any]:
        """Convert lengths to those of the inner family. One that is below the minimum becomes 1."""
        return np.asarray(np.maximum(lengths - self.minimum + 1, 1))

    # What the shift changes.

    def log_pmf(self, parameters: Values, lengths: Ints) -> Floats:
        return np.where(lengths >= self.minimum, self.family.log_pmf(parameters, self._unshifted(lengths)), -np.inf)

    def log_survival(self, parameters: Values, lengths: Ints) -> Floats:
        return self.family.log_survival(parameters, self._unshifted(lengths))

    def mean(self, parameters: Values) -> Floats:
        return self.minimum - 1 + self.family.mean(parameters)

    @property
    def max_length(self) -> int | None:
        inner_limit = self.family.max_length
        return None if inner_limit is None else self.minimum - 1 + inner_limit

    @property
    def allows_any_length(self) -> bool:
        return self.minimum == 1 and self.family.allows_any_length

    def law(self, parameters: Values) -> DurationLaw:
        inner = self.family.law(parameters)
        embedding = None if inner.embedding is None else inner.embedding.delayed(self.minimum - 1)
        return replace(super().law(parameters), embedding=embedding, log_concave=inner.log_concave)

    def sample_censored_lengths(self, parameters: Values, states: Ints, least: Ints, rng: Generator) -> Floats:
        return self.minimum - 1 + self.family.sample_censored_lengths(parameters, states, self._unshifted(least), rng)

    def sample_hidden(self, parameters: Values | None, states: Ints, lengths: Floats, rng: Generator) -> Floats:
        """Return the inner family's view of the segments, so that `statistics` has no shift left to undo."""
        return self.family.sample_hidden(parameters, states, self._unshifted(lengths), rng)

    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        unshifted = replace(segments, lengths=self._unshifted(segments.lengths))
        return cast(HasExpectedStatistics, self.family).expected_statistics(parameters, unshifted)

    def log_base(self, lengths: Ints) -> float:
        if (lengths < self.minimum).any():
            return -np.inf
        return self.family.log_base(self._unshifted(lengths))

    def structure(self) -> Hashable:
        return type(self), self.minimum, self.family.structure()

    # What the inner family does by itself.

    @property
    def specs(self) -> dict[str, Spec]:  # type: ignore[override]
        return self.family.specs

    def adapt(self, data: Dataset) -> Self:
        return replace(self, family=self.family.adapt(data))

    def supports(self, method: Literal["mode", "mean_field"]) -> bool:
        return self.family.supports(method)

    def statistics(self, states: Ints, segments: Floats, n_states: int) -> Floats:
        return self.family.statistics(states, segments, n_states)

    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        return self.family.draw(statistics, previous, rng)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        return cast(HasMode, self.family).mode(statistics, weight)

    def mean_field(self, statistics: Floats) -> Estimate:
        return cast(HasMeanField, self.family).mean_field(statistics)

    def log_evidence(self, statistics: Floats) -> float | None:
        return self.family.log_evidence(statistics)

    def check_parameters(self, parameters: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        family, arrays = self.family.check_parameters(parameters, sizes)
        return replace(self, family=family), arrays

    def n_free_parameters(self, parameters: Values) -> float:
        return self.family.n_free_parameters(parameters)

    def point_estimate(self, draws: Values) -> Values:
        return self.family.point_estimate(draws)
