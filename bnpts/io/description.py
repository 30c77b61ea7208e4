"""Models as plain data, and back. Restoring one only ever calls the constructor of a part or a model."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from bnpts._checks import InputError
from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.models.model import Composition, Model

KINDS: dict[str, Any] = {"model": Model, "composition": Composition, "emission": Emission, "duration": Duration}


def describe(value: Any) -> Any:
    """A model, a part or a setting, in the types that JSON has."""
    if isinstance(value, Undefined):
        return {"kind": "emission", "name": value.name, "own": True, "settings": dict(value.settings)}
    for kind, base in KINDS.items():
        if isinstance(value, base):
            names = [field.name for field in fields(value) if field.init] if is_dataclass(value) else vars(value)
            settings = {name: describe(getattr(value, name)) for name in names}
            return {"kind": kind, "name": type(value).__name__, "own": _is_own(type(value)), "settings": settings}
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"cannot store the setting {value!r}; a family's settings must be numbers, text or lists of them")


def restore(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(restore, value)) if isinstance(value, list) else value
    classes = {(part.__name__, _is_own(part)): part for part in _descendants(KINDS[value["kind"]])}
    key = (value["name"], value["own"])
    settings = {name: restore(item) for name, item in value["settings"].items()}
    if value["own"] and key not in classes:
        return Undefined(value["name"], tuple(settings.items()))
    return classes[key](**settings)


def name_of(part: Emission | Duration) -> str:
    return part.name if isinstance(part, Undefined) else type(part).__name__


def _is_own(part: type) -> bool:
    """Whether it is the user's, and not this package's."""
    return not part.__module__.startswith("bnpts.")


def _descendants(base: Any) -> Iterator[type]:
    for child in base.__subclasses__():
        yield child
        yield from _descendants(child)


@dataclass(frozen=True)
class Undefined(Emission):
    """Stands for a user's family whose class is not defined here. The fit can be read, but not applied to data."""

    name: str
    settings: tuple[tuple[str, Any], ...]

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f"this fit uses your own family {self.name}; define or import that class, and load the fit again"
        )

    adapt = unrounded = draw = simulate = _refuse
