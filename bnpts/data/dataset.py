"""Sequences concatenated into one table, with the offsets that part them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, one_of, plural
from bnpts._types import Bools, Floats, Ints
from bnpts.data.steps import Steps
from bnpts.data.windows import Window

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """One or more recordings with the same columns. `bnpts.read` makes one.

    Sequence s is `values[offsets[s]:offsets[s + 1]]`. A missing cell is NaN, and a text column holds indices into
    its `categories`.
    """

    values: Floats
    offsets: Ints
    columns: tuple[str, ...]
    sequence_names: tuple[str | int, ...]
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    time: NDArray[Any] | None = None
    time_name: str = "row"
    named_columns: bool = False  # if not, `columns` are positions, and new data is matched by position
    listed: bool = False  # results come as a list, an entry for each sequence
    files: tuple[str, ...] = ()  # for each sequence, the file that it was read from
    lines: Ints | None = None  # for each row, its line in that file, or 0 where it fills a gap in time
    origins: tuple[int, ...] = ()  # for each sequence that is part of a longer one, its first row there
    notes: tuple[str, ...] = ()  # what was inferred in reading it

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        sizes = plural(len(self), "row"), plural(len(self.sequence_names), "sequence")
        return "\n  ".join(
            [f"<Dataset: {sizes[0]} in {sizes[1]}, columns {', '.join(self.columns)}>", *self.notes[:20]]
        )

    def to_frame(self) -> pd.DataFrame:
        """The data as a table. Its index holds the time or row number, and the sequence if there are several."""
        import pandas as pd

        index = pd.Index(self.times(), name=self.time_name)
        if self.listed:
            index = pd.MultiIndex.from_arrays([self.sequence_labels(), index], names=["sequence", self.time_name])
        return pd.DataFrame({name: self.cells(j) for j, name in enumerate(self.columns)}, index=index)

    def cells(self, column: int) -> NDArray[Any]:
        """A column as its numbers or its text, with NaN for missing cells."""
        values, levels = self.values[:, column], self.categories.get(self.columns[column])
        if levels is None:
            return values.copy()
        return np.array([*levels, np.nan], dtype=object).take(np.nan_to_num(values, nan=-1).astype(np.intp))

    def positions(self) -> Ints:
        """Each row's number within its sequence."""
        return np.arange(len(self)) - np.repeat(self.offsets[:-1], np.diff(self.offsets))

    def times(self) -> NDArray[Any]:
        return self.positions() if self.time is None else self.time

    @cached_property
    def step(self) -> tuple[float, str] | None:
        """The time between rows, and its unit, if they are evenly spaced."""
        longest = int(np.diff(self.offsets).argmax())
        steps = (
            None if self.time is None else Steps.of(self.time[slice(*self.offsets[longest : longest + 2])][:100_000])
        )
        return (steps.size, steps.unit or self.time_name) if steps and steps.is_even else None

    def sequence_labels(self) -> NDArray[Any]:
        return np.repeat(np.array(self.sequence_names), np.diff(self.offsets))

    def split(self, rows: NDArray[Any]) -> Any:
        """Values for each row, in the form that the data came in: one array, or a list of them."""
        return np.split(rows, self.offsets[1:-1]) if self.listed else rows

    def select(self, columns: Sequence[int]) -> Dataset:
        names = tuple(self.columns[j] for j in columns)
        if names == self.columns:
            return self
        categories = {name: self.categories[name] for name in names if name in self.categories}
        values = np.ascontiguousarray(self.values[:, list(columns)])
        return replace(self, values=values, columns=names, categories=categories)

    def renamed(self, columns: Sequence[str]) -> Dataset:
        names = dict(zip(self.columns, columns, strict=True))
        categories = {names[name]: own for name, own in self.categories.items()}
        return replace(self, columns=tuple(columns), categories=categories, named_columns=True)

    def sequence(self, index: int) -> Dataset:
        """One of the sequences, alone."""
        rows, one = slice(*self.offsets[index : index + 2]), slice(index, index + 1)
        return replace(
            self,
            values=self.values[rows],
            offsets=np.array([0, rows.stop - rows.start]),
            sequence_names=self.sequence_names[one],
            time=None if self.time is None else self.time[rows],
            files=self.files[one],
            origins=self.origins[one],
            lines=None if self.lines is None else self.lines[rows],
        )

    def excerpt(self, windows: Sequence[Window]) -> tuple[Dataset, Ints]:
        """These windows, each as a sequence; and their rows here."""
        rows = np.concatenate([self.offsets[own.sequence] + np.arange(own.first, own.last) for own in windows])
        return replace(
            self,
            values=self.values[rows],
            offsets=np.cumsum([0, *(own.last - own.first for own in windows)]),
            sequence_names=tuple(self.sequence_names[own.sequence] for own in windows),
            time=None if self.time is None else self.time[rows],
            files=tuple(self.files[own.sequence] for own in windows) if self.files else (),
            lines=None if self.lines is None else self.lines[rows],
            origins=tuple(own.first + (self.origins[own.sequence] if self.origins else 0) for own in windows),
        ), rows

    def named(self, columns: Sequence[str]) -> Dataset:
        """These columns, in this order."""
        return self.select([self.columns.index(one_of("column", name, self.columns)) for name in columns])

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row or a cell is, in the user's terms."""
        sequence = int(np.searchsorted(self.offsets, row, side="right")) - 1
        parts = [self.files[sequence]] if self.files else [f"sequence {self.sequence_names[sequence]!r}"]
        if column is not None:
            parts.append(f"column {self.columns[column]!r}" if self.named_columns else f"column {self.columns[column]}")
        position = row - self.offsets[sequence] + (self.origins[sequence] if self.origins else 0)
        parts.append(f"row {position}" if self.lines is None else f"line {self.lines[row]}")
        return ", ".join(parts)

    def refuse(self, bad: Bools, complaint: str) -> None:
        """Raise an error that names the first cell marked in `bad`, if there is one."""
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            cell = self.cells(int(column))[row]
            shown = repr(cell) if isinstance(cell, str) else f"{cell:.12g}"
            raise InputError(f"{self.place(int(row), int(column))}: {shown} {complaint}")

    def numbers(self) -> Floats:
        """The values, for a family that needs every column to be numeric."""
        if self.categories:
            bad = np.zeros(self.values.shape, dtype=bool)
            for name, levels in self.categories.items():
                column = self.columns.index(name)
                words = [code for code, text in enumerate(levels) if not is_number(text)]
                bad[:, column] = np.isin(self.values[:, column], words)
            self.refuse(bad, "is not a number; correct it, or leave the column out")
        return self.values


def is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text
