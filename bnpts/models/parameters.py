"""The values of a model's parameters: one draw or one estimate of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._parameters import strip_prefix, take
from bnpts._types import Ints, Values
from bnpts.durations.base import Duration
from bnpts.messages import Chain
from bnpts.transitions import TransitionParameters

# The range of mean durations in a Markov approximation, within which staying and leaving are both possible.
SHORTEST_MEAN_DURATION = 1.1
LONGEST_MEAN_DURATION = 1e9


@dataclass(frozen=True)
class Parameters:
    """The parameters of each of a model's three parts. A family's are arrays by name, stacked over the states."""

    transition: TransitionParameters
    emission: Values
    duration: Values  # empty in a Markov model

    @classmethod
    def from_named(cls, named: Values) -> Parameters:
        """Group parameters that have their public names, as `named` gives them."""
        transition = TransitionParameters(named["initial"], named["transitions"])
        return cls(transition, strip_prefix(named, "emission_"), strip_prefix(named, "duration_"))

    def chain(self, duration: Duration | None) -> Chain:
        """Return the distribution of the hidden states, in the form that message passing takes."""
        law = duration.law(self.duration) if duration else None
        return self.transition.potentials(law)

    def markov_chain(self, duration: Duration | None) -> Chain:
        """Approximate `chain` by a Markov chain, with geometric durations of about the same means."""
        matrix = self.transition.matrix
        if duration:
            mean_durations = duration.mean(self.duration).clip(SHORTEST_MEAN_DURATION, LONGEST_MEAN_DURATION)
            is_absorbing = matrix.diagonal() != 0
            leaving_probability = np.where(is_absorbing, 0, 1 / mean_durations)
            matrix = np.diag(1 - leaving_probability) + leaving_probability[:, None] * matrix
        return Chain(self.transition.initial, matrix)

    def inherited(self, parents: Ints) -> Parameters:
        """Give each state k the emission and duration parameters of state `parents[k]`, and keep the transitions."""
        return Parameters(self.transition, take(self.emission, parents), take(self.duration, parents))

    def restricted_to(self, states: Ints) -> Parameters:
        """Keep the parameters of these states alone. The transitions among them are not renormalised."""
        return Parameters(
            self.transition.restricted_to(states), take(self.emission, states), take(self.duration, states)
        )

    def with_entries_of(self, template: Parameters) -> Parameters:
        """Keep only the entries that `template` has, which drops those that an estimate has and a draw has not."""
        emission = {name: self.emission[name] for name in template.emission}
        duration = {name: self.duration[name] for name in template.duration}
        return Parameters(self.transition, emission, duration)

    def named(self, states: Ints | None = None) -> Values:
        """Return the parameters under the names that `with_parameters` takes; or copies of those of some `states`."""
        if states is not None:
            return self.restricted_to(states).named()
        return {
            "initial": self.transition.initial,
            "transitions": self.transition.matrix,
            **{f"emission_{name}": value for name, value in self.emission.items()},
            **{f"duration_{name}": value for name, value in self.duration.items()},
        }
