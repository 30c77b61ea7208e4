"""Models as plain data, and back. Restoring one only ever calls the constructor of a part or a model."""

from dataclasses import fields, is_dataclass
from typing import Any

from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.models.model import Model

KINDS: dict[str, Any] = {"model": Model, "emission": Emission, "duration": Duration}


def describe(value: Any) -> Any:
    """A model, a part or a setting, in the types that JSON has."""
    for kind, base in KINDS.items():
        if isinstance(value, base) and is_dataclass(value):
            settings = {field.name: describe(getattr(value, field.name)) for field in fields(value)}
            return {"kind": kind, "name": type(value).__name__, "settings": settings}
    return [describe(item) for item in value] if isinstance(value, tuple | list) else value


def restore(value: Any) -> Any:
    if isinstance(value, dict):
        classes = {part.__name__: part for part in KINDS[value["kind"]].__subclasses__()}
        return classes[value["name"]](**{name: restore(item) for name, item in value["settings"].items()})
    return tuple(map(restore, value)) if isinstance(value, list) else value
