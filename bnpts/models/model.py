"""What every model does with its three parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._parameters import put, take
from bnpts._types import Floats, Values
from bnpts.data import Dataset, Paths
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.models.fixed_parameters import build_process
from bnpts.models.parameters import Parameters
from bnpts.models.process import Process
from bnpts.models.statistics import Statistics
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import Transitions


class Composition:
    """A model that is made of other models."""

    named_columns: ClassVar[tuple[str | int, ...]] = ()


@dataclass(frozen=True, repr=False)
class Model(ABC):
    """An immutable prior over sequences. A Markov model has no duration family."""

    emission: Emission
    _: KW_ONLY
    state_emissions: Any = field(default=())  # (state, prior) pairs, once checked

    learns_states: ClassVar[bool] = True

    if TYPE_CHECKING:

        @property
        def duration(self) -> Duration | None: ...

        @property
        def state_durations(self) -> Any: ...

        @property
        def left_to_right(self) -> bool: ...

        @property
        def reversible(self) -> bool: ...

    else:
        duration, state_durations, left_to_right, reversible = None, (), False, False

    @property
    @abstractmethod
    def transitions(self) -> Transitions: ...

    @property
    def size(self) -> int:
        return self.transitions.size

    @property
    def named_columns(self) -> tuple[str | int, ...]:
        return adaptation.named_columns(self.emission)

    @property
    def emissions(self) -> list[Emission]:
        """The default prior, and then that of each state that has its own."""
        return [self.emission, *(prior for _, prior in self.state_emissions)]

    @property
    def durations(self) -> list[Duration]:
        return [self.duration, *(prior for _, prior in self.state_durations)] if self.duration else []

    @property
    def n_transition_parameters(self) -> int:
        """How many numbers a finite model's transitions and initial distribution have."""
        allowed = self.transitions.allowed
        if self.reversible:
            return int(np.triu(allowed[:-1]).sum() - 1 + allowed[-1].sum() - 1)
        return int((allowed.sum(axis=1) - 1).sum())

    @cached_property
    def symmetry(self) -> Symmetry:
        special = [state for state, _ in (*self.state_emissions, *self.state_durations)]
        return Symmetry(np.isin(np.arange(self.size), special))

    def with_parameters(self, **parameters: Any) -> Process:
        """This model with fixed parameters, each stacked over states.

        They are `initial`, `transitions`, and those of the families with `emission_` or `duration_` before their names.
        """
        allowed = None if self.learns_states else self.transitions.allowed
        return build_process(self.emission, self.duration, allowed, parameters, self.reversible)

    def with_emission(self, emission: Emission) -> Self:
        return replace(self, emission=emission)

    def adapt(self, data: Dataset) -> Self:
        """This model with its default priors scaled to the data, which holds just the columns that it models."""
        changed: dict[str, Any] = {
            "emission": adaptation.adapt_sparingly(self.emission, data)
            if self.learns_states
            else self.emission.adapt(data),
            **({"duration": self.duration.adapt(data)} if self.duration else {}),
        }
        for part, default in list(changed.items()):
            own = changed[f"state_{part}s"] = {k: prior.adapt(data) for k, prior in getattr(self, f"state_{part}s")}
            for state, prior in own.items():
                shares = any(map(adaptation.shares_parameters, (prior, default)))
                if adaptation.structure(prior) != adaptation.structure(default) or shares:
                    raise InputError(
                        f"state {state}'s {part} must be the same family as the model's, and differ only in its prior; "
                        "a shared covariance can have only one prior"
                    )
        return replace(self, **changed)

    def resized(self, size: int) -> Self:
        """An HDP model with another truncation."""
        changed: dict[str, Any] = {"max_states": size}
        return self if size == self.size else replace(self, **changed)

    def unrounded(self) -> Self:
        """This model with plain densities, which take no account of rounding."""
        own = {state: adaptation.unrounded(prior) for state, prior in self.state_emissions}
        return replace(self, emission=adaptation.unrounded(self.emission), state_emissions=own)

    def emission_statistics(self, rows: Rows, paths: Paths) -> list[Floats]:
        """Of rows that the emission family has augmented."""
        return [likelihood.statistics(prior, rows, paths) for prior in self.emissions]

    def statistics(
        self, emission: list[Floats], paths: Paths, previous: Parameters | None, rng: Generator
    ) -> Statistics:
        """Adds those of the paths themselves, once the censored durations have been drawn under `previous`."""
        if not self.duration:
            return Statistics(paths.transition_counts(stays=True), emission, [], paths.counts())
        states, lengths, last = paths.visits()
        timed = ~self.transitions.allowed.diagonal()[states]  # an absorbing state has no duration
        states, lengths, last = states[timed], lengths[timed], last[timed]
        whole, values = lengths.astype(float), previous.duration if previous else None
        if values and last.any():
            whole[last] = self.duration.sample_censored_lengths(values, states[last], lengths[last], rng)
        segments = self.duration.sample_hidden(values if len(states) else None, states, whole, rng)
        durations = [prior.statistics(states, segments, self.size) for prior in self.durations]
        return Statistics(paths.transition_counts(stays=False), emission, durations, paths.counts())

    def sample_parameters(self, statistics: Statistics, previous: Parameters | None, rng: Generator) -> Parameters:
        """A Gibbs update of every parameter."""
        moves, emission, duration = (
            (previous.transition, previous.emission, previous.duration) if previous else (None,) * 3
        )
        return Parameters(
            self.transitions.draw(statistics.transition, moves, rng),
            self.sample_emission(statistics.emission, emission, rng),
            self.sample_duration(statistics.duration, duration, rng),
        )

    def sample_emission(self, statistics: list[Floats], previous: Values | None, rng: Generator) -> Values:
        return _draw(self.emission, self.state_emissions, statistics, previous, rng)

    def sample_duration(self, statistics: list[Floats], previous: Values | None, rng: Generator) -> Values:
        return _draw(self.duration, self.state_durations, statistics, previous, rng) if self.duration else {}

    def __repr__(self) -> str:
        """The call that makes this model, without the settings that are at their defaults."""
        parts = [repr(part) for part in (self.emission, self.duration) if part]
        for setting in fields(self):
            if setting.kw_only and (value := getattr(self, setting.name)) != setting.default:
                parts.append(f"{setting.name}={dict(value) if setting.name.startswith('state_') else value!r}")
        return f"{type(self).__name__}({', '.join(parts)})"


def _draw(
    default: Emission | Duration,
    special: Sequence[tuple[int, Emission | Duration]],
    statistics: list[Floats],
    previous: Values | None,
    rng: Generator,
) -> Values:
    """States are independent given their statistics, so one with its own prior is simply drawn again."""
    values = default.draw(statistics[0], previous, rng)
    for (state, prior), own in zip(special, statistics[1:], strict=True):
        put(values, [state], prior.draw(own[[state]], previous and take(previous, [state]), rng))
    return values
