"""Declares which classes a checkpoint may hold, under which stored names, and with which fields."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any


class SchemaMismatch(Exception):
    """A checkpoint is whole, but holds something that this version does not know."""


@dataclass(frozen=True)
class Record:
    """The stored form of one class.

    The name and the fields are part of the stored format, whatever the class is called. To change the fields, raise
    the version and add a step to `migrations.py`.
    """

    name: str
    version: int
    kind: type
    field_names: str  # parted by spaces
    transient: str = ""  # a field that is not stored, and comes back as its default

    @cached_property
    def fields(self) -> tuple[str, ...]:
        """The names of the stored fields."""
        return tuple(self.field_names.split())

    def values_of(self, instance: Any) -> dict[str, Any]:
        """Return the fields of an instance by name, having checked that it has no others."""
        if is_dataclass(instance):
            actual = {field.name for field in fields(instance)} - {self.transient}
        else:
            actual = set(getattr(instance, "_fields", None) or vars(instance))
        if actual != set(self.fields):
            raise TypeError(f"{self.kind.__name__} and its record differ in the fields {actual ^ set(self.fields)}")
        return {name: getattr(instance, name) for name in self.fields}

    def build(self, values: dict[str, Any]) -> Any:
        """Make an instance from its stored fields, without running any of its code."""
        if differing := values.keys() ^ set(self.fields):
            raise SchemaMismatch(f"its {self.name} has other fields than this version's: {sorted(differing)}")
        if issubclass(self.kind, tuple):
            return self.kind(**values)
        instance: Any = object.__new__(self.kind)
        for name, value in values.items():
            object.__setattr__(instance, name, value)
        return instance


class Schema:
    """The records that one kind of state is made of."""

    def __init__(self, *records: Record) -> None:
        self.records = {record.name: record for record in records}
        self._by_kind = {record.kind: record for record in self.records.values()}

    def for_instance(self, instance: object) -> Record:
        """Return the record under which this object is stored."""
        if type(instance) not in self._by_kind:
            raise TypeError(f"a checkpoint cannot hold a {type(instance).__name__}; add a record for it to the schema")
        return self._by_kind[type(instance)]

    def for_stored(self, name: str, version: int) -> Record:
        """Return the record that a stored name and version stand for."""
        if name not in self.records or self.records[name].version != version:
            raise SchemaMismatch(f"it holds version {version} of {name!r}, which this version does not know")
        return self.records[name]
