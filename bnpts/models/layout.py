"""Matching new data to a model's columns."""

from dataclasses import dataclass

from bnpts._checks import InputError, one_of, plural
from bnpts.data import Dataset


@dataclass(frozen=True)
class Layout:
    """The columns that a process models, and how to find them in new data."""

    columns: tuple[str, ...] | None  # None where only a user's family knows how many there are
    positional: tuple[str, ...] | None  # every column of an array that has no names
    by_name: bool = False
    flat: bool = False  # its one column was given with no axis, and is simulated so

    def find(self, data: Dataset) -> list[int]:
        if self.columns is None or self.positional is None:
            return list(range(len(data.columns)))
        if self.by_name and data.named_columns and not len(data.columns) == len(self.positional) == 1:
            return [data.columns.index(one_of("column", name, data.columns)) for name in self.columns]
        for names in (self.positional, self.columns):
            if len(names) == len(data.columns):
                return [names.index(name) for name in self.columns]
        raise InputError(
            f"the data has {plural(len(data.columns), 'column')}, but the model has {len(self.positional)}; "
            "pass rows × columns, with the model's columns"
        )
