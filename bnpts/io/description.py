"""Turns models and families into plain data for stored fits and checkpoints, and back.

The description of an object is a dict of its `kind`, the `name` of its class, whether that class is the user's `own`,
and the `settings` that its constructor takes. Restoring one only ever calls the constructor of a family or a model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NoReturn

import numpy as np

from bnpts._checks import InputError
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.models.model import Composition, Model

# The base class of each kind of object. The keys are stored.
KINDS: dict[str, type] = {"model": Model, "composition": Composition, "emission": Emission, "duration": Duration}


def describe(value: object) -> Any:
    """Describe a model, a family or one of their settings, in the types that JSON has."""
    if isinstance(value, Undefined):
        return {"kind": "emission", "name": value.name, "own": True, "settings": dict(value.settings)}
    for kind, base_class in KINDS.items():
        if isinstance(value, base_class):
            settings = {name: describe(getattr(value, name)) for name in _setting_names(value)}
            is_user_defined = _is_user_defined(type(value))
            return {"kind": kind, "name": type(value).__name__, "own": is_user_defined, "settings": settings}
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"cannot store the setting {value!r}; a family's settings must be numbers, text or lists of them")


def restore(description: Any) -> Any:
    """Rebuild what `describe` described, with lists as tuples.

    A user's family whose class has not been defined or imported comes back as an `Undefined`.
    """
    if isinstance(description, list):
        return tuple(restore(item) for item in description)
    if not isinstance(description, dict):
        return description
    # A user's class may have the name of one of this package's, so the name alone does not identify it.
    classes = {(cls.__name__, _is_user_defined(cls)): cls for cls in _subclasses(KINDS[description["kind"]])}
    class_name, is_user_defined = description["name"], description["own"]
    settings = {name: restore(setting) for name, setting in description["settings"].items()}
    if is_user_defined and (class_name, is_user_defined) not in classes:
        return Undefined(class_name, tuple(settings.items()))
    return classes[class_name, is_user_defined](**settings)


def name_of(family: Emission | Duration) -> str:
    """Return the name of a family's class, or of the class that it stands for."""
    return family.name if isinstance(family, Undefined) else type(family).__name__


def _setting_names(instance: object) -> list[str]:
    """List the constructor's arguments: a dataclass's fields, or all attributes of a user's plain class."""
    if is_dataclass(instance):
        return [field.name for field in fields(instance) if field.init]
    return list(vars(instance))


def _is_user_defined(cls: type) -> bool:
    """Tell whether a class was defined outside this package."""
    return not cls.__module__.startswith("bnpts.")


def _subclasses(base_class: type[object]) -> Iterator[type]:
    """Yield every subclass that has been defined so far, direct or not."""
    for subclass in base_class.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


@dataclass(frozen=True)
class Undefined(Emission):
    """Stands for a user's family whose class is not defined here. The fit can be read, but not applied to data."""

    name: str
    settings: tuple[tuple[str, Any], ...]

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        """Take the place of every method that would need the real class."""
        raise InputError(
            f"this fit uses your own family {self.name}; define or import that class, and load the fit again"
        )

    adapt = unrounded = draw = simulate = _refuse
