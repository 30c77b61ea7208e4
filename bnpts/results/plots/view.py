"""The horizontal axis that a figure's panels share: which rows are on show, and where each one goes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bnpts._checks import check_choice
from bnpts._types import Floats, Ints
from bnpts.data import Dataset
from bnpts.results.posterior import Result

FIGURE_WIDTH = 11  # in inches
MAX_BINS = 1500  # about one for each pixel
N_WORDED_TICKS = 8  # on an axis whose times are text


@dataclass(frozen=True)
class View:
    """The rows on show. Neighbouring rows share a bin when there are more rows than pixels."""

    rows: slice  # of the Dataset
    positions: Floats  # each row's place on the axis
    bin_starts: Ints  # each bin's first row, counted from the first row on show
    bin_edges: Floats  # the bins' bounds on the axis
    sequence_starts: Ints  # the first row of each sequence but the first, counted likewise
    is_timed: bool  # whether the positions are times, and not row numbers

    @classmethod
    def of(cls, data: Dataset, sequence: str | int | None) -> View:
        """Return the view of the named sequence, or of all sequences end to end."""
        offsets = data.offsets
        if sequence is not None:
            names = [str(name) for name in data.sequence_names]
            number = names.index(check_choice("sequence", str(sequence), names))
            offsets = offsets[number : number + 2]
        rows = slice(offsets[0], offsets[-1])
        n_rows = offsets[-1] - offsets[0]
        sequence_starts = offsets[1:-1] - offsets[0]

        time, _ = data.plotted_time()
        times = None if time is None or len(sequence_starts) else _as_positions(time[rows])
        positions = np.arange(n_rows, dtype=float) if times is None else times
        half_step = (positions[-1] - positions[0]) / (n_rows - 1) / 2 if n_rows > 1 else 0.5
        midpoints = (positions[1:] + positions[:-1]) / 2
        row_edges = np.concatenate([[positions[0] - half_step], midpoints, [positions[-1] + half_step]])
        bin_starts = np.unique(np.linspace(0, n_rows, MAX_BINS, endpoint=False).astype(int))
        bin_edges = row_edges[np.append(bin_starts, n_rows)]
        return cls(rows, positions, bin_starts, bin_edges, sequence_starts, is_timed=times is not None)

    @property
    def n_rows(self) -> int:
        return len(self.positions)

    def bin_means(self, values: Floats) -> Floats:
        """Average, within each bin, values that are given for all rows of the Dataset."""
        sums = np.add.reduceat(values[self.rows], self.bin_starts)
        bin_sizes = np.diff(self.bin_starts, append=self.n_rows)
        return np.asarray((sums.T / bin_sizes).T)


def _as_positions(times: NDArray[Any]) -> Floats | None:
    """Return times as places on an axis, or None unless they are numbers or dates that move forward."""
    if len(times) < 2 or times.dtype.kind not in "iufM":
        return None
    positions = np.asarray(dates.date2num(times) if times.dtype.kind == "M" else times, float)
    moves_forward = (np.diff(positions) >= 0).all() and positions[-1] > positions[0]
    return positions if moves_forward else None


def label_time_axis(panel: Axes, result: Result, view: View) -> None:
    """Set the limits, the ticks and the title of the horizontal axis."""
    time, time_title = result.data.plotted_time()
    panel.set_xlim(view.bin_edges[0], view.bin_edges[-1])
    if view.is_timed and time.dtype.kind == "M":
        locator = dates.AutoDateLocator()
        panel.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    elif not view.is_timed or time.dtype.kind in "iu":
        panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))

    is_one_sequence = len(view.sequence_starts) == 0
    is_worded = time is not None and time.dtype.kind == "U" and is_one_sequence
    if is_worded:
        ticks = np.unique(np.linspace(0, view.n_rows - 1, N_WORDED_TICKS).astype(int))
        panel.set_xticks(ticks, time[view.rows][ticks], parse_math=False)

    if view.is_timed or is_worded:
        title = time_title
    elif result.is_streamed:
        title = "row, in a sample of the source"
    else:
        title = "row" if is_one_sequence else "row, with the sequences end to end"
    panel.set_xlabel(title, parse_math=False)
