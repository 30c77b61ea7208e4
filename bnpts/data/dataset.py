"""Sequences concatenated into one table, with the offsets that part them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, check_choice, plural
from bnpts._types import Bools, Floats, Ints
from bnpts.data.provenance import InputRows, Recipe
from bnpts.data.steps import Steps
from bnpts.data.times import Times
from bnpts.data.windows import Window

if TYPE_CHECKING:
    import pandas as pd

NO_RECIPE = Recipe()


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """One or more recordings with the same columns, in order of time. `bnpts.read` makes one.

    Attributes
    ----------
    values : ndarray of shape (T, D)
        All sequences, end to end. A missing cell is NaN, and a column of words holds indices into its `categories`.
    offsets : ndarray of int
        Sequence s is `values[offsets[s]:offsets[s + 1]]`.
    columns, sequence_names : tuple
        The names of the columns, and of the sequences.
    groups : tuple of str
        Each sequence's group, if `read` was given one.
    notes : tuple of str
        What was inferred in reading it.

    Examples
    --------
    >>> data = bnpts.read(pd.DataFrame({"year": [2001, 2002, 2003, 2005], "flow": [5.0, 7, 6, 9]}))
    >>> data.to_frame()["flow"].tolist()
    [5.0, 7.0, 6.0, nan, 9.0]
    """

    values: Floats
    offsets: Ints
    columns: tuple[str, ...]
    sequence_names: tuple[str | int, ...]
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    time: NDArray[Any] | None = None  # on the local clock
    time_name: str = "row"
    named_columns: bool = False  # if not, `columns` are positions, and new data is matched by position
    listed: bool = False  # results come as a list, an entry for each sequence
    files: tuple[str, ...] = ()  # for each sequence, the file that it was read from
    lines: Ints | None = None  # for each row, its line in that file or table, or 0 where it fills a gap in time
    origins: tuple[int, ...] = ()  # for each sequence that is part of a longer one, its first row there
    notes: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    instants: NDArray[Any] | None = None  # with `time_zone`, the other parts of `timeline`
    time_zone: str | None = None
    recipe: Recipe = NO_RECIPE
    input_rows: InputRows | None = None  # of tables that were passed straight to a method, and had to be rearranged
    underived: Dataset | None = None  # the same rows before any transform; it is not stored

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

        times = self.times() if self.instants is None or self.time_zone else self.instants
        index = pd.Index(times, name=self.time_name)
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

    @property
    def timeline(self) -> Times | None:
        """The times with their zone, if there are any."""
        return None if self.time is None else Times(self.time_name, self.time, self.instants, self.time_zone)

    def with_timeline(self, times: Times | None) -> Dataset:
        if times is None:
            return replace(self, time=None, time_name="row", instants=None, time_zone=None)
        return replace(self, time=times.clock, time_name=times.name, instants=times.instants, time_zone=times.zone)

    def times(self) -> Any:
        """Return each row's time as the user wrote it, or else its number within its sequence."""
        return self.timeline.labels() if self.timeline else self.positions()

    def plotted_time(self) -> tuple[Any, str]:
        """Return the times for an axis, with elapsed times as seconds and with no hour repeated, and its title."""
        if self.time is None or self.time.dtype.kind not in "Mm":
            return self.time, self.time_name
        if self.time.dtype.kind == "m":
            return self.time / np.timedelta64(1, "s"), f"{self.time_name}, in seconds"
        title = f"{self.time_name} ({self.time_zone})" if self.time_zone else self.time_name
        if self.instants is None:
            return self.time, title
        is_ahead = np.diff(self.time - self.instants) < np.timedelta64(0)  # the clock is put back after this row
        time = self.time.copy()
        for row in np.setdiff1d(np.flatnonzero(is_ahead), self.offsets - 1):
            stop = self.offsets[self.offsets.searchsorted(row, "right")]
            time[row:stop] = np.maximum(time[row:stop], time[row])
        return time, title

    @cached_property
    def step(self) -> tuple[float, str] | None:
        """The time between rows, and its unit, if they are evenly spaced."""
        longest = int(np.diff(self.offsets).argmax())
        rows = slice(*self.offsets[longest : longest + 2])
        steps = Steps.of(self.timeline[rows][:100_000].axis) if self.timeline else None
        return (steps.size, steps.unit or self.time_name) if steps and steps.is_even else None

    def sequence_labels(self) -> NDArray[Any]:
        return np.repeat(np.array(self.sequence_names), np.diff(self.offsets))

    @property
    def as_given(self) -> InputRows:
        """Where the rows that the user gave are. Unless tables were rearranged, they are this Dataset's own."""
        return self.input_rows or InputRows(None, self.offsets if self.listed else None, self.sequence_names)

    def split(self, rows: NDArray[Any]) -> Any:
        """Give values for each row back as the data came: for the user's own rows, as one array or a list of them."""
        return self.as_given.split(self.as_given.gather(rows))

    def boundary_rows(self) -> Ints:
        """For each row, return the row at which a change lies just above it in the user's table.

        That is the row itself, unless the table came newest first. Index anything that is said of changes by this
        before `split`, so that row i of the result is about the boundary between the table's own rows i − 1 and i.
        """
        return self.as_given.boundary_rows(self.offsets)

    def recording_numbers(self) -> Ints:
        """Return the number of the recording that each sequence is, or is a piece of."""
        return self.input_rows.recording_numbers() if self.input_rows else np.arange(len(self.sequence_names))

    def after_each_recording(self, answer: Callable[[Dataset], Any]) -> Any:
        """Answer a question about the last sequence of each recording, with one answer or a list as the data came."""
        numbers = self.recording_numbers()
        last_pieces = np.flatnonzero(np.diff(numbers, append=-1))
        answers = [answer(self.sequence(int(index))) for index in last_pieces]
        return answers[0] if len(answers) == 1 and self.as_given.table_offsets is None else answers

    def select(self, columns: Sequence[int]) -> Dataset:
        names = tuple(self.columns[j] for j in columns)
        if names == self.columns:
            return self
        categories = {name: self.categories[name] for name in names if name in self.categories}
        values = np.ascontiguousarray(self.values[:, list(columns)])
        return replace(self, values=values, columns=names, categories=categories)

    def renamed(self, columns: Sequence[str]) -> Dataset:
        names = dict(zip(self.columns, columns, strict=True))
        categories = {names[name]: words for name, words in self.categories.items()}
        return replace(self, columns=tuple(columns), categories=categories, named_columns=True)

    def sequence(self, index: int) -> Dataset:
        """Return one of the sequences, alone."""
        rows = slice(*self.offsets[index : index + 2])
        alone = self.taken(rows, [index], np.array([0, rows.stop - rows.start]))
        return replace(alone, origins=self.origins[index : index + 1])

    def excerpt(self, windows: Sequence[Window]) -> tuple[Dataset, Ints]:
        """Return these windows, each as a sequence, and their rows here."""
        rows = np.concatenate([self.offsets[w.sequence] + np.arange(w.first, w.last) for w in windows])
        offsets = np.cumsum([0, *(window.last - window.first for window in windows)])
        origins = tuple(window.first + (self.origins[window.sequence] if self.origins else 0) for window in windows)
        return replace(self.taken(rows, [window.sequence for window in windows], offsets), origins=origins), rows

    def taken(self, rows: Any, sequences: Sequence[int] | Ints, offsets: Ints) -> Dataset:
        """Return these rows, parted at `offsets` into sequences that take the names of `sequences`."""

        def of_sequences(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(items[sequence] for sequence in sequences) if items else ()

        return replace(
            self,
            values=self.values[rows],
            offsets=offsets,
            time=None if self.time is None else self.time[rows],
            instants=None if self.instants is None else self.instants[rows],
            lines=None if self.lines is None else self.lines[rows],
            sequence_names=of_sequences(self.sequence_names),
            files=of_sequences(self.files),
            groups=of_sequences(self.groups),
            input_rows=None,
            underived=None,
        )

    def named(self, columns: Sequence[str]) -> Dataset:
        """These columns, in this order."""
        return self.select([self.columns.index(check_choice("column", name, self.columns)) for name in columns])

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row or a cell is, in the user's terms."""
        sequence = int(np.searchsorted(self.offsets, row, side="right")) - 1
        parts = [self.files[sequence]] if self.files else [f"sequence {self.sequence_names[sequence]!r}"]
        if column is not None:
            parts.append(f"column {self.columns[column]!r}" if self.named_columns else f"column {self.columns[column]}")
        position = row - self.offsets[sequence] + (self.origins[sequence] if self.origins else 0)
        if self.lines is None:
            parts.append(f"row {position}")
        elif line := self.lines[row]:
            parts.append(f"line {line}" if self.files else f"row {line - 1}")
        else:
            parts.append(f"the gap at {self.times()[row]}")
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
