"""Checks of settings, and the error and the warning that speak about a user's input."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bnpts._types import Floats, Numbers


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause and the cure."""


class FitWarning(UserWarning):
    """The work goes on, but there is something that the user should know."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def set_frozen(part: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(part, name, value)


def check_int(name: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {value!r}")
    return int(value)


def check_finite(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Numbers:
    """The value as a float or nested tuples, which compare and hash. None stays None."""
    if value is None:
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite and numeric; got {value!r}")
    if above is not None and (array <= above).any():
        raise InputError(f"{name} must be above {above:g}; got {value!r}")
    if least is not None and (array < least).any():
        raise InputError(f"{name} must be {least:g} or more; got {value!r}")
    return _nested(array.astype(float).tolist())


def check_number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Numbers:
    checked = check_finite(name, value, above=above, least=least)
    if isinstance(checked, tuple):
        raise InputError(f"{name} must be a single number; got {value!r}")
    return checked


def _nested(value: Any) -> Any:
    return tuple(map(_nested, value)) if isinstance(value, list) else value


def per_column(name: str, value: Numbers, columns: int) -> Floats:
    """A setting given once for all columns, or once for each."""
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (columns,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or one for each of the {columns} columns")
    return np.full(columns, array)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        close = difflib.get_close_matches(str(value), known, n=1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        shown = ", ".join(map(repr, known[:30])) + (", ..." if len(known) > 30 else "")
        raise InputError(f"unknown {name} {value!r}; {hint}Choose from {shown}")
    return value


def as_generator(seed: Any) -> "np.random.Generator":
    return np.random.default_rng(
        seed if seed is None or isinstance(seed, np.random.Generator) else check_int("seed", seed, 0)
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
