"""Functions with a default that is built on the core of `Emission`, and that a family may replace."""

from collections.abc import Callable
from functools import wraps
from inspect import unwrap
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def overridable(default: Function) -> Function:
    """Make a function of a family call the family's method of the same name instead, if it has one."""
    name = default.__name__

    @wraps(default)
    def call(family: object, *arguments: Any) -> Any:
        method = getattr(type(family), name, None)
        return method(family, *arguments) if callable(method) else default(family, *arguments)

    return cast(Function, call)


def default_of(function: Function) -> Function:
    """Return an overridable function's default, for a family's method that builds on it."""
    return cast(Function, unwrap(function))
