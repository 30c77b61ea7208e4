"""Functions of a family that have a default, which the family may replace with a method of the same name.

Such a method is called a hook. Many hooks have everyday names, such as `means` or `encode`, which a user's family may
well give to a helper of its own. So a name alone makes a hook only for the methods that the manual documents. Any other
must be declared by one of this package's classes: a built-in family, or a protocol that the family lists as a base.
"""

from collections.abc import Callable
from functools import cache, wraps
from inspect import signature, unwrap
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

DOCUMENTED_HOOKS = ("mode", "mean_field", "log_evidence")


@cache
def has_hook(family_class: type, name: str) -> bool:
    """Tell whether a class of families has a method that replaces the function of this name."""
    is_setting = name in getattr(family_class, "__dataclass_fields__", ())
    if is_setting or not callable(getattr(family_class, name, None)):
        return False
    built_in_bases = [base for base in family_class.__mro__ if base.__module__.startswith("bnpts.")]
    return name in DOCUMENTED_HOOKS or any(name in vars(base) for base in built_in_bases)


def overridable(default: Function) -> Function:
    """Make a function of a family call the family's hook of the same name instead, if it has one."""
    name = default.__name__

    @wraps(default)
    def dispatch(family: object, *arguments: Any, **keywords: Any) -> Any:
        if keywords:  # A user's method may have other names for its arguments, so it is given them by position.
            arguments = signature(default).bind(family, *arguments, **keywords).args[1:]
        family_class: type = type(family)
        if has_hook(family_class, name):
            return getattr(family, name)(*arguments)
        return default(family, *arguments)

    return cast(Function, dispatch)


def default_of(function: Function) -> Function:
    """Return an overridable function's default, for a hook that builds on it."""
    return cast(Function, unwrap(function))


def missing_method(family: object, method: str) -> NotImplementedError:
    """Make the error that a function with no meaningful default raises for a family that lacks its hook."""
    return NotImplementedError(f"the family {type(family).__name__} does not define {method}()")
