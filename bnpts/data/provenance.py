"""How a Dataset was made from the user's table, so that new data can follow it and results can be given back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats, Ints
from bnpts.data.times import is_newest_first


@dataclass(frozen=True)
class Derivation:
    """A transform, with all that it learned from the data. It holds only what JSON can store."""

    transform: str
    source_columns: tuple[str, ...]  # every column that there was before it
    consumed: tuple[str, ...] = ()  # the columns that it replaces, in the order in which it takes them
    learned: Any = None


@dataclass(frozen=True)
class Recipe:
    """The choices in reading that a fit applies to new data too. The fields are named as the arguments of `read`."""

    time: tuple[str, ...] | None = None  # the time's columns; an empty tuple if the user asked for no time
    sequence: tuple[str, ...] | None = None
    group: tuple[str, ...] | None = None
    missing: tuple[str, ...] | None = None
    date_order: str | None = None
    every: str | None = None
    derivation: Derivation | None = None

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Recipe:
        """Restore a recipe from the JSON form of its fields."""

        def with_tuples(values: dict[str, Any]) -> dict[str, Any]:
            return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}

        derivation = Derivation(**with_tuples(record["derivation"])) if record["derivation"] else None
        return replace(cls(**with_tuples(record)), derivation=derivation)

    @property
    def options(self) -> dict[str, Any]:
        """The reading options that are set, without the transform."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "derivation"}


@dataclass(frozen=True, eq=False)
class InputRows:
    """Where each row of the user's tables went when they were sorted, split, filled or resampled."""

    positions: Ints | None  # for each of the user's rows, its row in the Dataset; None if each kept its place
    table_offsets: Ints | None  # where each table starts among the user's rows; None unless they gave a list
    recordings: tuple[str | int, ...]  # for each sequence, the recording that it is; long gaps cut one into several

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """Pick, from a value for each row of the Dataset, the value for each of the user's rows."""
        return values if self.positions is None else values[self.positions]

    def split(self, values: NDArray[Any]) -> Any:
        """Part a value for each of the user's rows into one array, or into a list with an array for each table."""
        return values if self.table_offsets is None else np.split(values, self.table_offsets[1:-1])

    def boundary_rows(self, offsets: Ints) -> Ints:
        """For each row of the Dataset, return the row at which a change lies just above it in the user's table.

        A change at row t of a Dataset is one between its rows t − 1 and t, and a change at row i of a table is one
        between the table's own rows i − 1 and i. So a row stands for itself, unless its recording came newest first.
        It then stands for the next later row that the user gave, and the newest stands for the recording's first
        row, where a segment always starts. `offsets` are those of the Dataset's sequences.
        """
        boundaries = np.arange(offsets[-1])
        if self.positions is None:
            return boundaries
        recordings = self.recording_numbers()[offsets.searchsorted(self.positions, "right") - 1]
        by_recording = self.positions[np.argsort(recordings, kind="stable")]
        for positions in np.split(by_recording, np.cumsum(np.bincount(recordings))[:-1]):
            if is_newest_first(positions):
                oldest_first = np.unique(positions)
                boundaries[oldest_first] = np.roll(oldest_first, -1)
        return boundaries

    def changes_above_rows(self, changes: Floats, offsets: Ints) -> Floats:
        """Move each row's probability of a change to the row that is just below that boundary in the user's table.

        A change within a filled gap goes to the next row that the user gave, since they never see the gap.
        """
        if self.positions is None:
            return changes.copy()
        given_rows = np.unique(self.positions)
        after_previous_row = np.append(0, given_rows[:-1] + 1)
        moved = np.zeros_like(changes)
        moved[given_rows] = np.add.reduceat(changes[: given_rows[-1] + 1], after_previous_row).clip(max=1)
        return moved[self.boundary_rows(offsets)]

    def moved(self, new_rows: Ints, old_sequences: Ints) -> InputRows:
        """Follow a rearrangement, given each row's new place and the old sequence that each new one came from."""
        recordings = tuple(self.recordings[sequence] for sequence in old_sequences)
        return replace(self, positions=self.gather(new_rows), recordings=recordings)

    def recording_numbers(self) -> Ints:
        """Number the recordings from 0, and return the number of each sequence's."""
        names = np.array(self.recordings, dtype=object)
        return np.append(0, np.cumsum(names[1:] != names[:-1]))
