"""What each column of a table holds, and how it moves from row to row."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bnpts._types import Bools, Floats, Ints
from bnpts.data.raw import dates, spelling
from bnpts.data.raw.options import Options
from bnpts.data.raw.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

LEAST_ROWS = 5  # with fewer, data can be evenly spaced by chance
MOSTLY = 0.9  # the share that counts as nearly all
HEAD = 4000  # rows, which are looked at before a pass is made over all
JUDGED_CELLS = 20

Kind = Literal["date", "clock", "elapsed", "number", "text"]


@dataclass
class Columns:
    """A table whose rows are in sequences, without the columns that named those."""

    sheet: Sheet
    frame: pd.DataFrame
    options: Options
    offsets: Ints
    _kinds: dict[str, Kind] = field(default_factory=dict)
    _steps: dict[str, Floats | None] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        """The names of the columns that were not the index."""
        return [str(name) for name in self.frame.columns if name not in self.sheet.index.names]

    @cached_property
    def is_inside(self) -> Bools:
        """Which pairs of neighbouring rows are of one sequence."""
        inside = np.ones(len(self.frame) - 1, bool)
        inside[self.offsets[1:-1] - 1] = False
        return inside

    @cached_property
    def sequence_numbers(self) -> Ints:
        """The number of the sequence that each row is in."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def have_repeats(self, names: list[str]) -> bool:
        """Tell whether two rows of one sequence agree in all of these columns."""
        keys = self.frame[names].set_axis(range(len(names)), axis=1).assign(sequence=self.sequence_numbers)
        return bool(keys.iloc[:HEAD].duplicated().any() or keys.duplicated().any())

    def kind(self, name: str) -> Kind:
        """Judge a column by its type, or if it is text, by a few of its cells."""
        if name not in self._kinds:
            self._kinds[name] = self._judged(self.frame[name])
        return self._kinds[name]

    def _judged(self, column: pd.Series[Any]) -> Kind:
        if column.dtype.kind == "M":
            return "date"
        if column.dtype.kind == "m":
            return "elapsed"
        if column.dtype.kind != "O":
            return "number"
        sample = _some_cells(column)
        tests: dict[Kind, Any] = {
            "elapsed": dates.ELAPSED.fullmatch,
            "clock": dates.is_clock,
            "date": dates.looks_timely,
        }
        for kind, test in tests.items():
            if sum(bool(test(cell)) for cell in sample) > len(sample) / 2:
                return kind
        return "text"

    def numbers(self, name: str) -> Any:
        """Return a column as numbers, or None if it is mostly not numbers. A stray word gives NaN."""
        column = self.frame[name]
        if column.dtype.kind in "iu" and not column.hasnans:
            return column.to_numpy(dtype=np.int64)
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if self.kind(name) != "text":
            return None
        sample = _some_cells(column)
        if sum(spelling.number(cell, self.sheet.decimal) is not None for cell in sample) <= len(sample) / 2:
            return None
        return np.array([spelling.number(str(cell), self.sheet.decimal) for cell in column], dtype=float)

    def steps(self, name: str) -> Floats | None:
        """Return a numeric column's steps within sequences: all of them, or only the first if it plainly wanders."""
        if name not in self._steps:
            self._steps[name] = self._measured_steps(self.numbers(name))
        return self._steps[name]

    def _measured_steps(self, values: Any) -> Floats | None:
        """Return the steps between cells that are both known, or None unless over half of them are."""
        if values is None:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(values[: HEAD + 1])[self.is_inside[:HEAD]].astype(float)
            rises = np.count_nonzero(steps > 0)
            falls = np.count_nonzero(steps < 0)
            may_run_one_way = min(rises, falls) < (1 - MOSTLY) * max(rises, falls)
            if len(values) > HEAD and may_run_one_way:
                steps = np.diff(values)[self.is_inside].astype(float)
        is_known = np.isfinite(steps)
        return steps[is_known] if is_known.sum() > len(steps) / 2 else None


def _some_cells(column: pd.Series[Any]) -> list[str]:
    """Return the text of a few evenly spread cells that are not missing."""
    return [str(cell) for cell in column.iloc[:: len(column) // JUDGED_CELLS + 1].dropna()]


def are_one_way(steps: Floats) -> bool:
    """Tell whether nearly all steps rise, or nearly all fall."""
    most = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    all_but_one = max(len(steps) - 1, 1)
    return len(steps) > 0 and bool(most >= min(MOSTLY * len(steps), all_but_one))


def are_even(steps: Floats, *, exactly: bool) -> bool:
    """Tell whether all steps are equal to rounding, or nearly all are within 5% of the usual one."""
    if not len(steps) or not (usual := np.median(steps[:: len(steps) // 1000 + 1])):
        return False
    is_usual = np.abs(steps - usual) <= (1e-6 if exactly else 0.05) * abs(usual)
    return bool(is_usual.all() if exactly else is_usual.mean() >= MOSTLY)
