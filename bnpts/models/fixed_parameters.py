"""Checks the parameters that a user gives to `with_parameters`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bnpts._checks import InputError
from bnpts._parameters import Spec, checked, prefixed
from bnpts._types import Bools, Floats
from bnpts.data import Encoder
from bnpts.durations.base import Duration
from bnpts.emissions import Product
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation
from bnpts.models.fixed_model import FixedModel
from bnpts.models.parameters import Parameters
from bnpts.models.process import Process
from bnpts.transitions import TransitionParameters
from bnpts.transitions.reversible import stationary

MOVES = {"initial": Spec((), "0 or more"), "transitions": Spec(("next_state",), "probabilities that sum to 1")}


def build_process(
    emission: Emission, duration: Duration | None, allowed: Bools | None, given: Mapping[str, Any], reversible: bool
) -> Process:
    """`allowed` marks a finite model's moves. An HDP model takes any number of states."""
    given = as_arrays(given)
    parts = ("emission_", "duration_") if duration else ("emission_",)
    sizes = {} if allowed is None else {"state": allowed.shape[1]}
    moves = _moves({name: x for name, x in given.items() if not name.startswith(parts)}, sizes, allowed, bool(duration))
    if reversible:
        _check_balance(moves.matrix)
    durations: dict[str, Any] = {}
    if duration:
        duration, durations = duration.check_parameters(prefixed(given, "duration_"), dict(sizes))
    emission, emissions = adaptation.check_parameters(emission, prefixed(given, "emission_"), sizes)
    values = Parameters(moves, emissions, durations)
    named = values.named(np.arange(sizes["state"]))
    shapes = {name: x.shape for name, x in given.items() if x.size == named[name].size}
    flat = sizes.get("column") == 1 and any(
        x.ndim < 1 + len(emission.specs[name].axes)
        for name, x in list(prefixed(given, "emission_").items())[:1]
        if name in emission.specs
    )
    return Process(
        FixedModel(
            adaptation.unrounded(emission), duration, values, _encoder(emission, sizes.get("column"), flat), shapes
        )
    )


def as_arrays(given: Mapping[str, Any]) -> dict[str, Floats]:
    """Without those that are None."""
    arrays: dict[str, Floats] = {}
    for name, value in given.items():
        try:
            arrays |= {} if value is None else {name: np.array(value, dtype=float, order="C")}
        except (TypeError, ValueError):
            raise InputError(f"{name} must be an array of numbers; got {value!r}") from None
    return arrays


def check_chances(name: str, rows: Floats) -> Floats:
    if not ((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=1e-5)):
        raise InputError(f"{name} must be probabilities that sum to 1 along the last axis")
    return rows


def _moves(
    given: Mapping[str, Any], sizes: dict[str, int], allowed: Bools | None, semi_markov: bool
) -> TransitionParameters:
    initial, transitions = checked(MOVES, given, "", sizes).values()
    if not np.isclose(initial.sum(), 1, atol=1e-5):
        raise InputError(f"initial must sum to 1; it sums to {initial.sum():g}")
    stays = transitions.diagonal()
    for state in np.flatnonzero(semi_markov & (stays > 0) & (stays < 1)):
        raise InputError(
            f"transitions[{state}, {state}] is {stays[state]:g}, but no state of an HSMM follows itself; make it 0, "
            "or 1 for a state that is never left"
        )
    if allowed is not None:
        used = np.vstack([transitions * ~(np.eye(len(initial), dtype=bool) & semi_markov), initial]) > 0
        for origin, state in np.argwhere(used & ~allowed):
            entry = f"initial[{state}]" if origin == len(initial) else f"transitions[{origin}, {state}]"
            raise InputError(f"{entry} must be 0, since this model forbids it")
    return TransitionParameters(initial / initial.sum(), transitions)


def _check_balance(transitions: Floats) -> None:
    fluxes = stationary(transitions)[:, None] * transitions
    for origin, state in np.argwhere(~np.isclose(fluxes, fluxes.T, rtol=0.01, atol=1e-5)):
        raise InputError(
            f"transitions break detailed balance: at equilibrium, {fluxes[origin, state]:.3g} of rows move from state "
            f"{origin} to {state}, and {fluxes[state, origin]:.3g} back; correct them, or use reversible=False"
        )


def _encoder(emission: Emission, columns: int | None, flat: bool) -> Encoder:
    if not isinstance(emission, Product):
        names = None if columns is None else tuple(map(str, range(columns)))
        return Encoder(names, names, flat=flat)
    if all(isinstance(column, str) for column in emission.columns):
        return Encoder(emission.columns, emission.columns, by_name=True)
    if not all(isinstance(column, int) and column >= 0 for column in emission.columns):
        raise InputError("with no data to look at, a Product's columns must be all names or all positions from 0")
    return Encoder(tuple(map(str, emission.columns)), tuple(map(str, range(max(emission.columns) + 1))))
