"""The Dataset: sequences laid end to end in one table, with their times and with where each row came from."""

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
MOST_NOTES_SHOWN = 20
STEP_ROWS = 100_000  # the step is judged from this many rows of the longest sequence


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """One or more recordings with the same columns, in order of time, which every method takes as its data.

    `bnpts.read` makes one from a file or a table, and `fit.data` is the one that a fit was made from. Its `len` is the
    number of rows T in all of its sequences, with those that fill gaps in time.

    Attributes
    ----------
    values : ndarray of shape (T, D)
        All sequences, end to end. A missing cell is NaN, and a column of words holds indices into its `categories`.
    offsets : ndarray of int
        Sequence s is `values[offsets[s]:offsets[s + 1]]`.
    columns : tuple of str
        The names of the D columns.
    sequence_names : tuple of str or int
        The name of each sequence: its label, its file, or its place in a list.
    categories : dict of str to tuple of str
        For each column of words, those words in sorted order.
    time : ndarray of shape (T,), or None
        Each row's time on the local clock: dates, elapsed times, numbers or labels.
    notes : tuple of str
        What was inferred in reading it.
    groups : tuple of str
        Each sequence's group, if `read` was given one.

    Examples
    --------
    >>> data = bnpts.read(pd.DataFrame({"year": [2001, 2002, 2003, 2005], "flow": [5.0, 7, 6, 9]}))
    >>> len(data), data.columns, data.step
    (5, ('flow',), (1.0, 'year'))
    >>> data.notes[-1]
    '1 gap in time, the first after row 2: filled with 1 missing row'
    """

    values: Floats
    offsets: Ints
    columns: tuple[str, ...]
    sequence_names: tuple[str | int, ...]
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    time: NDArray[Any] | None = None
    time_name: str = "row"
    named_columns: bool = False  # if not, `columns` are positions, and new data is matched by position
    listed: bool = False  # whether results come as a list with an entry for each sequence, and not as one array
    files: tuple[str, ...] = ()  # for each sequence, the file that it was read from
    lines: Ints | None = None  # each row's line in its file or table, from 1; or 0 where it fills a gap in time
    origins: tuple[int, ...] = ()  # for each sequence that was cut out of a longer one, its first row there
    notes: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    instants: NDArray[Any] | None = None  # each row's time on a clock that is never put back or forward
    time_zone: str | None = None  # with one, `instants` are in UTC
    recipe: Recipe = NO_RECIPE  # the choices in reading, and any transform, which a fit applies to new data too
    input_rows: InputRows | None = None  # where each row went, of a table that was passed straight to a method
    underived: Dataset | None = None  # the same rows before any transform; a saved fit does not keep it

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        size = f"{plural(len(self), 'row')} in {plural(len(self.sequence_names), 'sequence')}"
        heading = f"<Dataset: {size}, columns {', '.join(self.columns)}>"
        return "\n  ".join([heading, *self.notes[:MOST_NOTES_SHOWN]])

    def to_frame(self) -> pd.DataFrame:
        """Return the data as a pandas table, with its words spelled out.

        Returns
        -------
        DataFrame of shape (T, D)
            Its index holds the time, or else the row's number. Where results come as a list, an outer level holds the
            name of the sequence.

        Examples
        --------
        >>> data = bnpts.read(pd.DataFrame({"year": [2001, 2002, 2003, 2005], "flow": [5.0, 7, 6, 9]}))
        >>> data.to_frame()["flow"].to_dict()
        {2001: 5.0, 2002: 7.0, 2003: 6.0, 2004: nan, 2005: 9.0}
        """
        import pandas as pd

        may_repeat_an_hour = self.instants is not None and not self.time_zone
        times: Any = self.instants if may_repeat_an_hour else self.times()
        index: pd.Index[Any] = pd.Index(times, name=self.time_name)
        if self.listed:
            index = pd.MultiIndex.from_arrays([self.sequence_labels(), index], names=["sequence", self.time_name])
        return pd.DataFrame({name: self.cells(j) for j, name in enumerate(self.columns)}, index=index)

    def cells(self, column: int) -> NDArray[Any]:
        """Return a copy of the column at this position, as numbers or as words, with NaN for missing cells."""
        values = self.values[:, column]
        words = self.categories.get(self.columns[column])
        if words is None:
            return values.copy()
        codes = np.nan_to_num(values, nan=-1).astype(np.intp)
        return np.array([*words, np.nan], dtype=object).take(codes)

    def positions(self) -> Ints:
        """Return each row's number within its sequence."""
        return np.arange(len(self)) - np.repeat(self.offsets[:-1], np.diff(self.offsets))

    @property
    def timeline(self) -> Times | None:
        """The times with their zone, if there are any."""
        return None if self.time is None else Times(self.time_name, self.time, self.instants, self.time_zone)

    def with_timeline(self, times: Times | None) -> Dataset:
        """Return the same rows with these times, or with none."""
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
        is_put_back_next = np.diff(self.time - self.instants) < np.timedelta64(0)
        time = self.time.copy()
        for row in np.setdiff1d(np.flatnonzero(is_put_back_next), self.offsets - 1):  # hold it until it catches up
            stop = self.offsets[self.offsets.searchsorted(row, "right")]
            time[row:stop] = np.maximum(time[row:stop], time[row])
        return time, title

    @cached_property
    def step(self) -> tuple[float, str] | None:
        """The time between rows with its unit, such as (15.0, "minutes"); or None unless they are evenly spaced."""
        if self.timeline is None:
            return None
        longest = int(np.diff(self.offsets).argmax())
        steps = Steps.of(self.timeline[self._rows_of(longest)][:STEP_ROWS].axis)
        if steps is None or not steps.is_even:
            return None
        return steps.size, steps.unit or self.time_name

    def _rows_of(self, sequence: int) -> slice:
        return slice(self.offsets[sequence], self.offsets[sequence + 1])

    def sequence_labels(self) -> NDArray[Any]:
        """Return, for each row, the name of its sequence."""
        return np.repeat(np.array(self.sequence_names), np.diff(self.offsets))

    @property
    def input_row_map(self) -> InputRows:
        """Where the rows that the user gave are. Unless tables were rearranged, they are this Dataset's own."""
        return self.input_rows or InputRows(
            positions=None, table_offsets=self.offsets if self.listed else None, recordings=self.sequence_names
        )

    def split(self, rows: NDArray[Any]) -> Any:
        """Give values for each row back as the data came: for the user's own rows, as one array or a list of them."""
        return self.input_row_map.split(self.input_row_map.gather(rows))

    def boundary_rows(self) -> Ints:
        """For each row, return the row at which a change lies just above it in the user's table.

        That is the row itself, unless the table came newest first. Index anything that is said of changes by this
        before `split`, so that row i of the result is about the boundary between the table's own rows i − 1 and i.
        """
        return self.input_row_map.boundary_rows(self.offsets)

    def recording_numbers(self) -> Ints:
        """Return the number of the recording that each sequence is, or is a piece of."""
        return self.input_rows.recording_numbers() if self.input_rows else np.arange(len(self.sequence_names))

    def after_each_recording(self, answer: Callable[[Dataset], Any]) -> Any:
        """Answer a question about the last sequence of each recording, with one answer or a list as the data came."""
        last_pieces = np.flatnonzero(np.diff(self.recording_numbers(), append=-1))
        answers = [answer(self.sequence(int(index))) for index in last_pieces]
        return answers[0] if len(answers) == 1 and self.input_row_map.table_offsets is None else answers

    def select(self, columns: Sequence[int]) -> Dataset:
        """Return the columns at these positions, in this order."""
        names = tuple(self.columns[j] for j in columns)
        if names == self.columns:
            return self
        categories = {name: self.categories[name] for name in names if name in self.categories}
        values = np.ascontiguousarray(self.values[:, list(columns)])
        return replace(self, values=values, columns=names, categories=categories)

    def renamed(self, columns: Sequence[str]) -> Dataset:
        """Return the same data with a new name for each column."""
        new_name_of = dict(zip(self.columns, columns, strict=True))
        categories = {new_name_of[name]: words for name, words in self.categories.items()}
        return replace(self, columns=tuple(columns), categories=categories, named_columns=True)

    def sequence(self, index: int) -> Dataset:
        """Return one of the sequences, alone."""
        rows = self._rows_of(index)
        alone = self.take_rows(rows, [index], np.array([0, rows.stop - rows.start]))
        return replace(alone, origins=self.origins[index : index + 1])

    def excerpt(self, windows: Sequence[Window]) -> tuple[Dataset, Ints]:
        """Return a Dataset that has each of these windows as a sequence, and the numbers that its rows have here."""
        rows = np.concatenate(
            [self.offsets[window.sequence] + np.arange(window.first, window.last) for window in windows]
        )
        offsets = np.cumsum([0, *(window.last - window.first for window in windows)])
        excerpt = self.take_rows(rows, [window.sequence for window in windows], offsets)
        origins = tuple(self._origin_of(window.sequence) + window.first for window in windows)
        return replace(excerpt, origins=origins), rows

    def _origin_of(self, sequence: int) -> int:
        """Return the row of the user's recording at which this sequence starts."""
        return self.origins[sequence] if self.origins else 0

    def take_rows(self, rows: Any, sequences: Sequence[int] | Ints, offsets: Ints) -> Dataset:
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

    def select_named(self, columns: Sequence[str]) -> Dataset:
        """Return the columns of these names, in this order."""
        return self.select([self.columns.index(check_choice("column", name, self.columns)) for name in columns])

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is in the user's terms, such as "a.csv, column 'flow', line 12", for a message."""
        sequence = int(np.searchsorted(self.offsets, row, side="right")) - 1
        parts = [self.files[sequence] if self.files else f"sequence {self.sequence_names[sequence]!r}"]
        if column is not None:
            parts.append(f"column {self.columns[column]!r}" if self.named_columns else f"column {self.columns[column]}")
        if self.lines is None:
            parts.append(f"row {self._origin_of(sequence) + row - self.offsets[sequence]}")
        elif line := self.lines[row]:
            parts.append(f"line {line}" if self.files else f"row {line - 1}")
        else:
            parts.append(f"the gap at {self.times()[row]}")
        return ", ".join(parts)

    def refuse(self, bad: Bools, complaint: str) -> None:
        """Raise an InputError that places and quotes the first cell marked in the T × D `bad`, if there is one."""
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            cell = self.cells(int(column))[row]
            shown = repr(cell) if isinstance(cell, str) else f"{cell:.12g}"
            raise InputError(f"{self.place(int(row), int(column))}: {shown} {complaint}")

    def numbers(self) -> Floats:
        """Return the values for a family that needs every column to be numeric, and refuse the first word."""
        if self.categories:
            is_word = np.zeros(self.values.shape, dtype=bool)
            for name, texts in self.categories.items():
                column = self.columns.index(name)
                codes_of_words = [code for code, text in enumerate(texts) if not is_number(text)]
                is_word[:, column] = np.isin(self.values[:, column], codes_of_words)
            self.refuse(is_word, "is not a number; correct it, or leave the column out")
        return self.values


def is_number(text: str) -> bool:
    """Tell whether Python reads this text as a float. It would read 1_000 so too, but that is more likely a label."""
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text
