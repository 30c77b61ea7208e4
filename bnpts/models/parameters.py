"""The values that a model's parts take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._parameters import prefixed, take
from bnpts._types import Ints, Values
from bnpts.durations.base import Duration
from bnpts.messages import Chain
from bnpts.transitions import TransitionParameters


@dataclass(frozen=True)
class Parameters:
    transition: TransitionParameters
    emission: Values
    duration: Values  # empty in a Markov model

    @classmethod
    def from_named(cls, named: Values) -> Parameters:
        moves = TransitionParameters(named["initial"], named["transitions"])
        return cls(moves, prefixed(named, "emission_"), prefixed(named, "duration_"))

    def chain(self, duration: Duration | None) -> Chain:
        return Chain(
            self.transition.initial, self.transition.matrix, duration.dwell(self.duration) if duration else None
        )

    def markov_chain(self, duration: Duration | None) -> Chain:
        """With each duration law replaced by a geometric one of about the same mean."""
        transitions = self.transition.matrix
        if duration:
            leaving = 1 / duration.mean(self.duration).clip(1.1, 1e9) * (transitions.diagonal() == 0)
            transitions = np.diag(1 - leaving) + leaving[:, None] * transitions
        return Chain(self.transition.initial, transitions)

    def inherited(self, parents: Ints) -> Parameters:
        """The same, with each state's emission and duration taken from its parent."""
        return Parameters(self.transition, take(self.emission, parents), take(self.duration, parents))

    def among(self, states: Ints) -> Parameters:
        """Those of some states alone."""
        return Parameters(self.transition.among(states), take(self.emission, states), take(self.duration, states))

    def like(self, plain: Parameters) -> Parameters:
        """Without the further entries that an estimate may have, and a draw has not."""
        parts = (self.emission, plain.emission), (self.duration, plain.duration)
        return Parameters(self.transition, *({name: own[name] for name in names} for own, names in parts))

    def named(self, states: Ints) -> Values:
        """The parameters of these states, under their public names."""
        return {
            "initial": self.transition.initial[states],
            "transitions": self.transition.matrix[states[:, None], states],
            **{f"emission_{name}": value[states] for name, value in self.emission.items()},
            **{f"duration_{name}": value[states] for name, value in self.duration.items()},
        }
