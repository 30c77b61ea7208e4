"""The four models. They differ only in their parts.

Each takes `state_emissions={state: family}`, and the semi-Markov ones `state_durations`, to give particular states a
prior of their own. Those states keep their numbers in a fit.
"""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bnpts._checks import InputError, check_int, check_number, set_frozen
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import nesting
from bnpts.models.model import Model
from bnpts.models.symmetry import Symmetry
from bnpts.transitions import HDP, Dirichlet, Reversible, Transitions

MOST_STATES = 2000
PARTS: dict[str, tuple[type, str]] = {"emission": (Emission, "Gaussian()"), "duration": (Duration, "Geometric()")}


@dataclass(frozen=True, repr=False, kw_only=True)
class Finite(Model):
    """A known number of states, with flat Dirichlet priors over the moves that are allowed."""

    n_states: int
    forbidden: Any = ()
    left_to_right: bool = False
    absorbing: bool = False

    learns_states: ClassVar = False

    def __post_init__(self) -> None:
        _check(self, "n_states")
        set_frozen(self, forbidden=_pairs(self.forbidden, self.n_states))
        set_frozen(self, left_to_right=bool(self.left_to_right), absorbing=bool(self.absorbing))
        for state in np.flatnonzero(~self.transitions.allowed.any(axis=1)):
            raise InputError(f"every move from state {state} is forbidden; allow one, if only staying")

    @cached_property
    def transitions(self) -> Transitions:
        size = self.n_states
        stay = np.eye(size + 1, size, dtype=bool)
        allowed = np.ones((size + 1, size), dtype=bool)
        if self.left_to_right:
            allowed = stay | np.eye(size + 1, size, 1, dtype=bool) | np.eye(size + 1, size, -size, dtype=bool)
        if self.absorbing:
            allowed[size - 1] = stay[size - 1]
        for pair in self.forbidden:
            allowed[pair] = False
        if self.reversible:
            allowed[:-1] &= allowed[:-1].T
            return Reversible(allowed)
        if self.duration:  # only a state with nowhere to go follows itself, for ever
            allowed &= ~stay
            allowed |= stay & ~allowed.any(axis=1, keepdims=True)
        return Dirichlet(allowed)

    @cached_property
    def symmetry(self) -> Symmetry:
        restricted = self.forbidden or self.left_to_right or self.absorbing
        return Symmetry(super().symmetry.pinned, self.transitions.allowed if restricted else None)


@dataclass(frozen=True, repr=False)
class HMM(Finite):
    """A hidden Markov model with `n_states` states.

    `forbidden` lists (from, to) moves that never happen, or marks them in a boolean matrix. A `left_to_right` chain
    starts in state 0, and moves only to the next state. With `absorbing`, the last state is never left. A
    `reversible` chain obeys detailed balance, so a move that is forbidden one way is forbidden both ways.
    """

    _: KW_ONLY
    reversible: bool = field(default=False)

    def __post_init__(self) -> None:
        set_frozen(self, reversible=bool(self.reversible))
        if self.reversible and (self.left_to_right or self.absorbing):
            raise InputError("a reversible chain can return to every state; drop left_to_right and absorbing, or it")
        super().__post_init__()
        if self.reversible and self.forbidden:
            from scipy.sparse.csgraph import connected_components

            if connected_components(self.transitions.allowed[:-1])[0] > 1:
                raise InputError("the forbidden moves cut a reversible chain's states in two; allow a move across")


@dataclass(frozen=True, repr=False)
class HSMM(Finite):
    """A hidden semi-Markov model with `n_states` states. Each lasts a drawn duration, and never follows itself.

    `forbidden`, `left_to_right` and `absorbing` are as in `HMM`. A state with nowhere to go lasts for ever.
    """

    duration: Duration = field()
    _: KW_ONLY
    state_durations: Any = field(default=())


@dataclass(frozen=True, repr=False)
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
        set_frozen(self, kappa=check_number("kappa", self.kappa, least=0))

    @cached_property
    def transitions(self) -> Transitions:
        return HDP(self.max_states, False, self.alpha, self.gamma, self.kappa)


@dataclass(frozen=True, repr=False)
class HDPHSMM(Model):
    """A hidden semi-Markov model that learns its number of states, up to `max_states`.

    `gamma` favours more states, and `alpha` makes the states' transitions more alike. Each is learned unless given.
    """

    duration: Duration = field()
    _: KW_ONLY
    state_durations: Any = field(default=())
    max_states: int = 20
    alpha: float | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        _check(self, "max_states", "alpha", "gamma")

    @cached_property
    def transitions(self) -> Transitions:
        return HDP(self.max_states, True, self.alpha, self.gamma, 0)


def _check(model: Model, size: str, *concentrations: str) -> None:
    parts = [part for part in PARTS if part in vars(model)]
    states = check_int(size, getattr(model, size), 1, MOST_STATES)
    if "duration" in parts and states < 2:
        raise InputError(f"{size} must be 2 or more, since no state of an HSMM follows itself; for one, use an HMM")
    set_frozen(
        model, **{size: states}, **{name: check_number(name, getattr(model, name), above=0) for name in concentrations}
    )
    for part in parts:
        _check_part(part, getattr(model, part))
        name = f"state_{part}s"
        try:
            priors = dict(getattr(model, name) or ())
        except (TypeError, ValueError):
            raise InputError(f"{name} must map states to families, as in {{0: {part}s.{PARTS[part][1]}}}") from None
        checked = {
            check_int(f"a state in {name}", k, 0, states - 1): _check_part(part, prior) for k, prior in priors.items()
        }
        if checked and part == "emission" and nesting.has_substates(model.emission):
            raise InputError(
                "the states of a model with SubHMM emissions must all have one prior; drop state_emissions"
            )
        set_frozen(model, **{name: tuple(sorted(checked.items()))})


def _check_part(name: str, part: Any) -> Any:
    kind, example = PARTS[name]
    if isinstance(part, type) and issubclass(part, kind):
        raise InputError(f"the {name} is the class {part.__name__}; call it: {name}s.{part.__name__}()")
    if not isinstance(part, kind):
        raise InputError(f"the {name} must be a family from bnpts.{name}s, such as {name}s.{example}; got {part!r}")
    return part


def _pairs(forbidden: Any, size: int) -> tuple[tuple[int, int], ...]:
    pairs = np.asarray(sorted(forbidden) if isinstance(forbidden, set) else () if forbidden is None else forbidden)
    if pairs.dtype == bool and pairs.shape == (size, size):
        pairs = np.argwhere(pairs)
    if pairs.size and not (
        pairs.dtype.kind in "iu" and pairs.shape[1:] == (2,) and 0 <= pairs.min() <= pairs.max() < size
    ):
        raise InputError(
            f"forbidden must list (from, to) pairs of states from 0 to {size - 1}, or be a square boolean matrix"
        )
    return tuple(sorted({(a, b) for a, b in pairs.tolist()}))
