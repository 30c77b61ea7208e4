"""Checks of a user's settings, and the error and the warning that speak about a user's input.

Each `check_*` function takes the setting's name, for its message, and returns the value in a standard form.
"""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bnpts._types import Floats, Numbers

MAX_CHOICES_SHOWN = 30


class InputError(ValueError):
    """The data or a setting cannot be used.

    The message names the cause and the cure. This is a subclass of `ValueError`.

    Examples
    --------
    >>> try:
    ...     bnpts.durations.Table(longest=0)
    ... except bnpts.InputError as error:
    ...     print(error)
    longest must be a whole number, 1 or more; got 0
    """


class FitWarning(UserWarning):
    """The work goes on, but there is something that you should know, such as that the chains have not converged.

    Examples
    --------
    A run that is known to be too short, with its warnings silenced:

    >>> import warnings
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 5], 20))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> with warnings.catch_warnings(action="ignore", category=bnpts.FitWarning):
    ...     fit = bnpts.sample(model, rows, chains=1, warmup=5, draws=5, cores=1, seed=0)
    """


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the first caller outside this package."""
    package_folder = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    stack_level = 1
    while frame and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(message, FitWarning, stacklevel=stack_level)


def set_frozen(part: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(part, name, value)


def check_int(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return a setting as an int, if it is a whole number from `least` to `most`. Bools and floats are refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {value!r}")
    return int(value)


def check_finite(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Numbers:
    """Return a finite number as a float, or an array of them as nested tuples, which compare and hash.

    Every entry must be greater than `above` and no less than `least`. None stays None.
    """
    if value is None:
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        array = np.empty(0)
    is_numeric = array.dtype.kind in "iuf"
    if not is_numeric or array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite and numeric; got {value!r}")
    if above is not None and (array <= above).any():
        raise InputError(f"{name} must be above {above:g}; got {value!r}")
    if least is not None and (array < least).any():
        raise InputError(f"{name} must be {least:g} or more; got {value!r}")
    return _lists_to_tuples(array.astype(float).tolist())


def check_number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> Numbers:
    """Return one finite number as a float, if it is greater than `above` and no less than `least`. None stays None."""
    number = check_finite(name, value, above=above, least=least)
    if isinstance(number, tuple):
        raise InputError(f"{name} must be a single number; got {value!r}")
    return number


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_lists_to_tuples(item) for item in value)
    return value


def per_column(name: str, value: Numbers, columns: int) -> Floats:
    """Return a setting as an array of shape (columns,). It may be given once for all columns, or once for each."""
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (columns,)):
        raise InputError(f"{name} has shape {array.shape}; give one number, or one for each of the {columns} columns")
    return np.full(columns, array)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return a setting if it is one of `choices`. The error lists them, and suggests the closest spelling."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    closest = difflib.get_close_matches(str(value), known, n=1)
    hint = f"did you mean {closest[0]!r}? " if closest else ""
    listing = ", ".join(repr(choice) for choice in known[:MAX_CHOICES_SHOWN])
    if len(known) > MAX_CHOICES_SHOWN:
        listing += ", ..."
    raise InputError(f"unknown {name} {value!r}; {hint}Choose from {listing}")


def as_generator(seed: Any) -> "np.random.Generator":
    """Return the generator for a user's `seed`: a whole number, a generator, or None for fresh randomness."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = check_int("seed", seed, 0)
    return np.random.default_rng(seed)


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 row" and "1,200 rows"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"
