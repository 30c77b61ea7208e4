"""The four models. They differ only in their parts."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from bnpts._checks import InputError, number, settle, whole
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.models.model import Model
from bnpts.transitions import HDP, Dirichlet, Transitions

MOST_STATES = 2000


@dataclass(frozen=True)
class HMM(Model):
    """A hidden Markov model with `n_states` states, and flat Dirichlet priors on its transitions."""

    _: KW_ONLY
    n_states: int

    def __post_init__(self) -> None:
        _check(self, "n_states")

    @cached_property
    def transitions(self) -> Transitions:
        return Dirichlet(self.n_states, hollow=False)


@dataclass(frozen=True)
class HSMM(Model):
    """A hidden semi-Markov model with `n_states` states. Each lasts a drawn duration, and never follows itself."""

    duration: Duration = field()
    _: KW_ONLY
    n_states: int

    def __post_init__(self) -> None:
        _check(self, "n_states")

    @cached_property
    def transitions(self) -> Transitions:
        return Dirichlet(self.n_states, hollow=True)


@dataclass(frozen=True)
class HDPHMM(Model):
    """A hidden Markov model that learns its number of states, up to `max_states`.

    `gamma` favours more states, `alpha` makes the states' transitions more alike, and `kappa` favours staying;
    `kappa=0` is the plain HDP-HMM. Each is learned unless it is given.
    """

    _: KW_ONLY
    max_states: int = 20
    alpha: float | None = None
    gamma: float | None = None
    kappa: float | None = None

    def __post_init__(self) -> None:
        _check(self, "max_states", "alpha", "gamma")
        settle(self, kappa=number("kappa", self.kappa, least=0))

    @cached_property
    def transitions(self) -> Transitions:
        return HDP(self.max_states, False, self.alpha, self.gamma, self.kappa)


@dataclass(frozen=True)
class HDPHSMM(Model):
    """A hidden semi-Markov model that learns its number of states, up to `max_states`.

    `gamma` favours more states, and `alpha` makes the states' transitions more alike. Each is learned unless given.
    """

    duration: Duration = field()
    _: KW_ONLY
    max_states: int = 20
    alpha: float | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        _check(self, "max_states", "alpha", "gamma")

    @cached_property
    def transitions(self) -> Transitions:
        return HDP(self.max_states, True, self.alpha, self.gamma, 0)


def _check(model: Model, size: str, *concentrations: str) -> None:
    semi_markov = "duration" in vars(model)
    _check_part("emission", model.emission, Emission, "emissions.Gaussian()")
    if semi_markov:
        _check_part("duration", model.duration, Duration, "durations.NegativeBinomial()")
    states = whole(size, getattr(model, size), 1, MOST_STATES)
    if semi_markov and states < 2:
        raise InputError(f"{size} must be 2 or more, since no state of an HSMM follows itself; for one, use an HMM")
    settle(model, **{size: states}, **{name: number(name, getattr(model, name), above=0) for name in concentrations})


def _check_part(name: str, part: Any, kind: type, example: str) -> None:
    if isinstance(part, type) and issubclass(part, kind):
        raise InputError(f"the {name} is the class {part.__name__}; call it: {name}s.{part.__name__}()")
    if not isinstance(part, kind):
        raise InputError(f"the {name} must be a family from bnpts.{name}s, such as {example}; got {part!r}")
