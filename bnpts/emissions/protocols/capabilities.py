"""Whether a family has the capability that a protocol states. What works with what is derived from this."""

from collections.abc import Callable
from functools import cache
from inspect import isfunction
from typing import TypeAlias, TypeGuard, TypeVar

from bnpts.emissions.base import Emission
from bnpts.emissions.protocols.overriding import has_hook, overridable

Capable = TypeVar("Capable")

Capability: TypeAlias = Callable[..., Capable]
"""One of the protocol classes. It is typed as a callable because mypy takes only concrete classes for a `type`."""


def supports(family: Emission, protocol: Capability[Capable]) -> TypeGuard[Capable]:
    """Tell whether a family has a capability, as in `supports(family, HasMode)`.

    Unlike `isinstance`, this looks inside a family that is made of others: a Product has a mode only if each of its
    groups has one. It also recognises a user's family by its documented methods alone.
    """
    return family_lacking(family, protocol) is None


@overridable
def family_lacking(family: Emission, protocol: Capability[object]) -> str | None:
    """Name the family that lacks a capability, for an error message, or return None if the capability is there.

    A family that is made of others overrides this to ask its parts, and so may name one of them.
    """
    return None if defines(family, protocol) else type(family).__name__


def defines(family: object, protocol: Capability[object]) -> bool:
    """Tell whether a family has all of a protocol's methods, without looking at any family inside it."""
    family_class: type = type(family)
    return _class_defines(family_class, protocol)


@cache
def _class_defines(family_class: type, protocol: Capability[object]) -> bool:
    methods = [name for name, member in vars(protocol).items() if isfunction(member) and not name.startswith("_")]
    return all(has_hook(family_class, name) for name in methods)
