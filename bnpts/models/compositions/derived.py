"""The base class of the compositions that are one chain of states."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

from bnpts.emissions.base import Emission
from bnpts.models.model import Model, StatePriors


@dataclass(frozen=True, repr=False)
class Derived(Model):
    """A model whose families are not arguments, but are taken from the models that it is made of."""

    emission: Emission = field(init=False)
    state_emissions: StatePriors[Emission] = field(init=False, default=())

    learns_states: ClassVar = False


def is_basic_model(candidate: object) -> bool:
    """Tell whether a user's argument is a model that is not itself a composition. Only those can be composed."""
    return isinstance(candidate, Model) and not isinstance(candidate, Derived)
