"""How a family declares its parameters, and the checks of those that a user gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats, Values

COLUMN_AXES = ("column", "other_column")


def is_covariance(matrix: Floats) -> bool:
    if not (np.diag(matrix) > 0).all():
        return False
    deviations = np.sqrt(np.diag(matrix))
    correlation = matrix / deviations / deviations[:, None]
    return bool(np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 0)


# What each state's value must be, and the test of that.
RULES: dict[str, Callable[[Floats], Any]] = {
    "finite": lambda x: True,
    "above 0": lambda x: x > 0,
    "0 or more": lambda x: x >= 0,
    "from 0 to 1e12": lambda x: (x >= 0) & (x <= 1e12),
    "at least 0 and below 1": lambda x: (x >= 0) & (x < 1),
    "a whole number from 1 to 1,000": lambda x: (x >= 1) & (x <= 1000) & (x % 1 == 0),
    "probabilities that sum to 1": lambda x: (x >= 0).all() and np.allclose(x.sum(axis=-1), 1, atol=1e-5),
    "symmetric and positive definite": lambda x: all(map(is_covariance, x.reshape(-1, *x.shape[-2:]))),
}


@dataclass(frozen=True)
class Spec:
    """The names of a parameter's axes after the state, and a key of RULES."""

    axes: tuple[str, ...] = ()
    rule: str = "finite"


def checked(specs: Mapping[str, Spec], given: Mapping[str, Any], prefix: str, sizes: dict[str, int]) -> Values:
    """The given parameters as arrays with all of their axes. `sizes` gains each axis's size as it is met.

    With one column, the column axes may be left out.
    """
    expected = ", ".join(prefix + name for name in specs)
    for name in given.keys() - specs.keys():
        raise InputError(f"this model has no parameter {prefix}{name}; it takes {expected or 'none of that kind'}")
    for name in specs:
        if name not in given:
            raise InputError(f"{prefix}{name} is missing; give {expected}")
    return {name: _checked(prefix + name, given[name], spec, sizes) for name, spec in specs.items()}


def _checked(name: str, value: Any, spec: Spec, sizes: dict[str, int]) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers; got {value!r}") from None
    axes, shape = ("state", *spec.axes), array.shape
    if array.ndim == sum(axis not in COLUMN_AXES for axis in axes):
        array = np.expand_dims(array, [i for i, axis in enumerate(axes) if axis in COLUMN_AXES])
    keys = [axis.removeprefix("other_").removeprefix("next_") for axis in axes]
    wanted = " × ".join(f"{sizes[key]} {key}s" if key in sizes else f"{key}s" for key in keys)
    if array.ndim != len(axes) or not all(
        0 < n == sizes.setdefault(k, n) for k, n in zip(keys, array.shape, strict=True)
    ):
        raise InputError(f"{name} has shape {shape}; it must be {wanted}")
    for state, entry in enumerate(array):
        if not (np.isfinite(entry).all() and np.all(RULES[spec.rule](entry))):
            raise InputError(f"{name}[{state}] must be {spec.rule}; got {entry.tolist()}")
    if spec.rule.startswith("probabilities"):
        return np.asarray(array / array.sum(axis=-1, keepdims=True))
    return array.astype(int) if spec.rule.startswith("a whole") else array


def take(values: Values, index: Any) -> Values:
    return {name: value[index] for name, value in values.items()}


def averaged(draws: Values) -> Values:
    return {name: values.mean(axis=0) for name, values in draws.items()}


def most_typical(draws: Values, summaries: Floats) -> Values:
    """The draw whose summaries (draws × F) are nearest to their medians. A mixture's draws cannot be averaged."""
    gaps = np.abs(summaries - np.median(summaries, axis=0))
    return take(draws, int((gaps / (gaps.mean(axis=0) + 1e-300)).sum(axis=1).argmin()))


def put(values: Values, states: Any, changed: Values) -> None:
    """The reverse of `take`, in place."""
    for name, value in changed.items():
        values[name][states] = value


def prefixed(values: Mapping[str, Any], prefix: str) -> Values:
    """The entries whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
