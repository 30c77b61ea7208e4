"""A family's parameters: how it declares them, how a user's are checked, and how they are indexed and summarised.

Parameters are a dict of arrays whose first axis is the state. A stack of draws has the same form, with the draw first.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import itemgetter, setitem
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._factors import map_arrays
from bnpts._types import Floats, Values

COLUMN_AXES = ("column", "other_column")


def is_covariance(matrix: Floats) -> bool:
    """Say whether a matrix is symmetric and positive definite. Its correlations are tested, so units do not matter."""
    variances = np.diag(matrix)
    if not (variances > 0).all():
        return False
    deviations = np.sqrt(variances)
    correlation = matrix / deviations / deviations[:, None]
    return bool(np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation).min() > 0)


def _are_covariances(matrices: Floats) -> bool:
    return all(is_covariance(matrix) for matrix in matrices.reshape(-1, *matrices.shape[-2:]))


def _are_probabilities(values: Floats) -> bool:
    return bool((values >= 0).all() and np.allclose(values.sum(axis=-1), 1, atol=1e-5))


PROBABILITIES = "probabilities that sum to 1"
WHOLE_NUMBER = "a whole number from 1 to 1,000"

# Each key completes the sentence "The value must be ...", and its function tests one state's value.
RULES: dict[str, Callable[[Floats], Any]] = {
    "finite": lambda value: True,  # every rule asks for that
    "above 0": lambda value: value > 0,
    "0 or more": lambda value: value >= 0,
    "from 0 to 1e12": lambda value: (value >= 0) & (value <= 1e12),
    "at least 0 and below 1": lambda value: (value >= 0) & (value < 1),
    WHOLE_NUMBER: lambda value: (value >= 1) & (value <= 1000) & (value % 1 == 0),
    PROBABILITIES: _are_probabilities,
    "symmetric and positive definite": _are_covariances,
}


@dataclass(frozen=True)
class Spec:
    """The declaration of one parameter of a family.

    Attributes
    ----------
    axes
        The names of its axes after the state. Axes of one name have one size, in every parameter of a model. The
        second axis of a square matrix is named as the first, with "other_" or "next_" in front.
    rule
        What its values must be, as a key of `RULES`.
    """

    axes: tuple[str, ...] = ()
    rule: str = "finite"


def check_parameter_values(
    specs: Mapping[str, Spec], parameters: Mapping[str, Any], prefix: str, sizes: dict[str, int]
) -> dict[str, NDArray[Any]]:
    """Check a user's parameters against a family's `specs`, and return them as arrays with all of their axes.

    Messages put `prefix`, such as "emission_", before each name. `sizes` holds the sizes of the axes that are known,
    and gains each further one as it is met. With one column, the user may leave the column axes out.
    """
    expected = ", ".join(prefix + name for name in specs)
    unknown = [name for name in parameters if name not in specs]
    if unknown:
        raise InputError(
            f"this model has no parameter {prefix}{unknown[0]}; it takes {expected or 'none of that kind'}"
        )
    missing = [name for name in specs if name not in parameters]
    if missing:
        raise InputError(f"{prefix}{missing[0]} is missing; give {expected}")
    arrays = {}
    for name, spec in specs.items():
        array = _check_shape(prefix + name, parameters[name], ("state", *spec.axes), sizes)
        arrays[name] = _check_rule(prefix + name, array, spec.rule)
    return arrays


def _check_shape(name: str, value: Any, axes: tuple[str, ...], sizes: dict[str, int]) -> Floats:
    """Return a value as an array with these axes, and note in `sizes` those of their sizes that are new."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers; got {value!r}") from None
    size_names = [axis.removeprefix("other_").removeprefix("next_") for axis in axes]
    wanted = " × ".join(f"{sizes[axis]} {axis}s" if axis in sizes else f"{axis}s" for axis in size_names)
    complaint = f"{name} has shape {array.shape}; it must be {wanted}"

    column_positions = [position for position, axis in enumerate(axes) if axis in COLUMN_AXES]
    if array.ndim == len(axes) - len(column_positions):
        array = np.expand_dims(array, column_positions)
    if array.ndim != len(axes):
        raise InputError(complaint)
    for axis, size in zip(size_names, array.shape, strict=True):
        if size == 0 or size != sizes.get(axis, size):
            raise InputError(complaint)
        sizes[axis] = size
    return array


def _check_rule(name: str, array: Floats, rule: str) -> Floats:
    """Check each state's value against a rule. Probabilities come back renormalised, and whole numbers as ints."""
    obeys_rule = RULES[rule]
    for state, value in enumerate(array):
        if not (np.isfinite(value).all() and np.all(obeys_rule(value))):
            raise InputError(f"{name}[{state}] must be {rule}; got {value.tolist()}")
    if rule == PROBABILITIES:
        return np.asarray(array / array.sum(axis=-1, keepdims=True))
    return array.astype(int) if rule == WHOLE_NUMBER else array


def take(values: Values, index: Any) -> Values:
    """Index every parameter along its first axis."""
    if isinstance(values, dict):  # This is by far the commonest case, and a sweep meets it many times.
        return {name: array[index] for name, array in values.items()}
    return map_arrays(itemgetter(index), values)


def put(values: Values, states: Any, changed: Values) -> None:
    """Overwrite the parameters of `states` with `changed`, in place."""
    map_arrays(lambda new, old: setitem(old, states, new), changed, values)


def strip_prefix(values: Mapping[str, Any], prefix: str) -> Values:
    """Return the entries whose names start with `prefix`, under their names without it."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}


def averaged(draws: Values) -> Values:
    """Return each parameter's mean over a stack of draws."""
    return {name: values.mean(axis=0) for name, values in draws.items()}


def most_typical(draws: Values, summaries: Floats) -> Values:
    """Return the draw whose `summaries`, of shape (draws, F), are nearest to their medians.

    This is the point estimate of a mixture, whose draws cannot be averaged because of label switching.
    """
    deviations = np.abs(summaries - np.median(summaries, axis=0))
    scales = deviations.mean(axis=0) + 1e-300  # a summary may be constant
    distances = (deviations / scales).sum(axis=1)
    return take(draws, int(distances.argmin()))
