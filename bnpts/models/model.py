"""What every model does with its three parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.messages import Chain
from bnpts.transitions import Moves, Transitions


@dataclass(frozen=True)
class Parameters:
    moves: Moves
    emission: Values
    duration: Values  # empty in a Markov model

    def inherited(self, parents: Ints) -> Parameters:
        """The same, with each state's emission and duration taken from its parent."""
        return Parameters(self.moves, take(self.emission, parents), take(self.duration, parents))

    def named(self, states: Ints) -> Values:
        """The parameters of these states, under their public names."""
        return {
            "initial": self.moves.initial[states],
            "transitions": self.moves.transitions[states[:, None], states],
            **{f"emission_{name}": value[states] for name, value in self.emission.items()},
            **{f"duration_{name}": value[states] for name, value in self.duration.items()},
        }


def take(values: Values, states: Any) -> Values:
    return {name: value[states] for name, value in values.items()}


def part_of(named: Values, part: str) -> Values:
    """The emission's or the duration's parameters, out of those under their public names."""
    return {name.removeprefix(f"{part}_"): value for name, value in named.items() if name.startswith(f"{part}_")}


@dataclass(frozen=True)
class Statistics:
    """What the global step needs of the data. Those of two sets of sequences add."""

    moves: Floats
    emission: Floats
    duration: Floats


@dataclass(frozen=True)
class Model(ABC):
    """An immutable prior over sequences. A Markov model has no duration family."""

    emission: Emission

    if TYPE_CHECKING:

        @property
        def duration(self) -> Duration | None: ...

    else:
        duration = None

    @property
    @abstractmethod
    def transitions(self) -> Transitions: ...

    @property
    def size(self) -> int:
        return self.transitions.size

    def adapt(self, data: Dataset) -> Self:
        """This model with its default priors scaled to the data."""
        return replace(self, emission=self.emission.adapt(data))

    def chain(self, parameters: Parameters) -> Chain:
        dwell = self.duration.dwell(parameters.duration) if self.duration else None
        return Chain(parameters.moves.initial, parameters.moves.transitions, dwell)

    def statistics(self, rows: Floats, paths: Paths, previous: Parameters | None, rng: Generator) -> Statistics:
        """The statistics of these paths, once what they leave unseen has been drawn under `previous`."""
        durations: Floats = np.empty(0)
        if self.duration:
            lengths, last = paths.lengths.astype(float), paths.censored
            if previous:
                lengths[last] = self.duration.extend(previous.duration, paths.states[last], paths.lengths[last], rng)
            durations = self.duration.statistics(paths.states, lengths, self.size)
        return Statistics(paths.moves(stays=not self.duration), self.emission.statistics(rows, paths), durations)

    def draw(self, statistics: Statistics, previous: Parameters | None, rng: Generator) -> Parameters:
        """A Gibbs update of every parameter."""
        moves, emission, duration = (previous.moves, previous.emission, previous.duration) if previous else (None,) * 3
        return Parameters(
            self.transitions.draw(statistics.moves, moves, rng),
            self.emission.draw(statistics.emission, emission, rng),
            self.duration.draw(statistics.duration, duration, rng) if self.duration else {},
        )
