"""Checks the parameters that a user gives to `with_parameters`, and builds a Process from them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError
from bnpts._parameters import Spec, check_parameter_values, strip_prefix
from bnpts._types import Bools, Floats, Values
from bnpts.data import Encoder
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation
from bnpts.models.fixed_model import FixedModel
from bnpts.models.parameters import Parameters
from bnpts.models.process import Process
from bnpts.transitions import TransitionParameters
from bnpts.transitions.reversible import stationary

TRANSITION_SPECS = {
    "initial": Spec((), "0 or more"),
    "transitions": Spec(("next_state",), "probabilities that sum to 1"),
}

# Users type rounded probabilities, so these need only hold approximately.
PROBABILITY_TOLERANCE = 1e-5
RELATIVE_BALANCE_TOLERANCE = 0.01


def build_process(
    emission: Emission,
    duration: Duration | None,
    allowed: Bools | None,
    named_parameters: Mapping[str, ArrayLike | None],
    reversible: bool,
) -> Process:
    """Check parameters that have their public names, and return the Process that they define.

    `allowed` marks a finite model's transitions, as (N + 1) × N with the initial states last. It is None for an HDP
    model, which takes any number of states.
    """
    arrays = as_arrays(named_parameters)
    # Each check below compares the lengths of its parameters' axes with these, and adds those that are new.
    axis_sizes = {} if allowed is None else {"state": allowed.shape[1]}

    family_prefixes = ("emission_", "duration_") if duration else ("emission_",)
    transition_arrays = {name: array for name, array in arrays.items() if not name.startswith(family_prefixes)}
    transition = _checked_transitions(transition_arrays, axis_sizes, allowed, is_semi_markov=bool(duration))
    if reversible:
        _check_detailed_balance(transition.matrix)

    duration_parameters: Values = {}
    if duration:
        duration, duration_parameters = duration.check_parameters(strip_prefix(arrays, "duration_"), dict(axis_sizes))
    emission_arrays = strip_prefix(arrays, "emission_")
    emission, emission_parameters = adaptation.check_parameters(emission, emission_arrays, axis_sizes)
    parameters = Parameters(transition, emission_parameters, duration_parameters)

    with_all_axes = parameters.named(np.arange(axis_sizes["state"]))
    given_shapes = {name: array.shape for name, array in arrays.items() if array.size == with_all_axes[name].size}
    n_columns = axis_sizes.get("column")
    is_flat = n_columns == 1 and _omits_column_axis(emission, emission_arrays)
    encoder = _encoder(emission, n_columns, is_flat)
    return Process(FixedModel(adaptation.unrounded(emission), duration, parameters, encoder, given_shapes))


def as_arrays(named_parameters: Mapping[str, ArrayLike | None]) -> dict[str, Floats]:
    """Copy each parameter into an array of floats, and leave out those that are None."""
    arrays: dict[str, Floats] = {}
    for name, value in named_parameters.items():
        if value is None:
            continue
        try:
            arrays[name] = np.array(value, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{name} must be an array of numbers; got {value!r}") from None
    return arrays


def check_probabilities(name: str, rows: Floats) -> None:
    """Raise an error unless the array holds a probability distribution along its last axis."""
    if not ((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=PROBABILITY_TOLERANCE)):
        raise InputError(f"{name} must be probabilities that sum to 1 along the last axis")


def _checked_transitions(
    arrays: Mapping[str, Floats], axis_sizes: dict[str, int], allowed: Bools | None, is_semi_markov: bool
) -> TransitionParameters:
    """Check `initial` and `transitions`, which must be all that is in `arrays`, and normalise them exactly."""
    parameters = check_parameter_values(TRANSITION_SPECS, arrays, "", axis_sizes)
    initial, matrix = parameters["initial"], parameters["transitions"]
    if not np.isclose(initial.sum(), 1, atol=PROBABILITY_TOLERANCE):
        raise InputError(f"initial must sum to 1; it sums to {initial.sum():g}")
    if is_semi_markov:
        _check_no_self_transitions(matrix)
    if allowed is not None:
        _check_allowed(initial, matrix, allowed, is_semi_markov)
    return TransitionParameters(initial / initial.sum(), matrix)


def _check_no_self_transitions(matrix: Floats) -> None:
    """Raise an error if a state of a semi-Markov model follows itself, unless it is never left."""
    for state, probability in enumerate(matrix.diagonal()):
        if 0 < probability < 1:
            raise InputError(
                f"transitions[{state}, {state}] is {probability:g}, but no state of an HSMM follows itself; make it 0, "
                "or 1 for a state that is never left"
            )


def _check_allowed(initial: Floats, matrix: Floats, allowed: Bools, is_semi_markov: bool) -> None:
    """Raise an error if a transition or an initial state that the model forbids has any probability."""
    is_violation = (np.vstack([matrix, initial]) > 0) & ~allowed
    if is_semi_markov:
        # Any state may be made absorbing, by a 1 on the diagonal.
        np.fill_diagonal(is_violation[:-1], False)
    if is_violation.any():
        origin, destination = np.argwhere(is_violation)[0]
        entry = f"initial[{destination}]" if origin == len(initial) else f"transitions[{origin}, {destination}]"
        raise InputError(f"{entry} must be 0, since this model forbids it")


def _check_detailed_balance(matrix: Floats) -> None:
    """Raise an error unless π_i A_ij = π_j A_ji, where π is the stationary distribution of the matrix A."""
    fluxes = stationary(matrix)[:, None] * matrix
    is_balanced = np.isclose(fluxes, fluxes.T, rtol=RELATIVE_BALANCE_TOLERANCE, atol=PROBABILITY_TOLERANCE)
    if not is_balanced.all():
        origin, destination = np.argwhere(~is_balanced)[0]
        raise InputError(
            f"transitions break detailed balance: at equilibrium, {fluxes[origin, destination]:.3g} of rows move from "
            f"state {origin} to {destination}, and {fluxes[destination, origin]:.3g} back; correct them, or use "
            "reversible=False"
        )


def _omits_column_axis(emission: Emission, emission_arrays: Mapping[str, Floats]) -> bool:
    """Tell whether the first emission parameter that the user gave has fewer axes than its family declares."""
    name = next(iter(emission_arrays), None)
    if name is None or name not in emission.specs:
        return False
    n_axes_with_state = 1 + len(emission.specs[name].axes)
    return emission_arrays[name].ndim < n_axes_with_state


def _encoder(emission: Emission, n_columns: int | None, is_flat: bool) -> Encoder:
    """Decide how new data's columns are matched to the model's, when there is no fitted data to go by."""
    columns = adaptation.named_columns(emission)
    if not columns:
        numbered = None if n_columns is None else tuple(map(str, range(n_columns)))
        return Encoder(numbered, numbered, flat=is_flat)
    names = tuple(map(str, columns))
    if all(isinstance(column, str) for column in columns):
        return Encoder(names, names, by_name=True)
    positions = [column for column in columns if isinstance(column, int) and column >= 0]
    if len(positions) < len(columns):
        raise InputError("with no data to look at, a Product's columns must be all names or all positions from 0")
    return Encoder(names, tuple(map(str, range(max(positions) + 1))))
