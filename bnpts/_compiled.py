"""The decorator that compiles a function with numba. Importing this module imports numba, which is slow."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on its first call, and cache the result on disk if there is somewhere to write.

    The compiled code releases the GIL. Dividing by zero in it gives inf or NaN, as in NumPy, and does not raise.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it may write to, so each process compiles for itself
        return cast(Function, njit(**options)(function))
