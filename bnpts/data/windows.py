"""Stretches of sequences: the windows into which a long one is cut, and a scattered sample of all of them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Ints

SAMPLE_ROWS = 20_000  # about this many rows make a scattered sample
SMALL_ENOUGH = 1.5  # data with up to this many times those rows is used whole
SAMPLE_STRETCH = 500  # the most rows in one stretch of that sample
OVERLAP_DIVISOR = 8  # a window reaches an eighth of its length into each neighbour


class Window(NamedTuple):
    """The rows from `first` up to `last` of one sequence.

    Only those from `start` up to `stop` count in the statistics. The others give context to the messages at its ends.
    """

    sequence: int
    first: int
    start: int
    stop: int
    last: int

    @classmethod
    def whole(cls, sequence: int, first: int, last: int) -> "Window":
        """Return a window in which every row counts."""
        return cls(int(sequence), first=int(first), start=int(first), stop=int(last), last=int(last))


def cut(sequence: int, length: int, window: int) -> list[Window]:
    """Cut a sequence into overlapping windows of about `window` rows, among which each row counts once.

    A sequence of up to twice `window` rows stays whole.
    """
    n_windows = length // window if length > 2 * window else 1
    bounds = np.linspace(0, length, n_windows + 1).astype(int).tolist()
    context = window // OVERLAP_DIVISOR
    return [
        Window(sequence, first=max(start - context, 0), start=start, stop=stop, last=min(stop + context, length))
        for start, stop in pairwise(bounds)
    ]


def scattered(lengths: Ints, whole: bool, rng: Generator, stretch: int = SAMPLE_STRETCH) -> list[Window]:
    """Draw a stratified sample of about SAMPLE_ROWS rows from sequences of these lengths.

    Each sequence is parted into equal stretches of at most `stretch` rows, or with `whole` is one stretch. The
    stretches of all sequences are numbered in turn, and one is drawn from each of some equal strata of those numbers.
    """
    stretch_counts = np.ones_like(lengths) if whole else np.ceil(lengths / stretch).astype(int)
    first_stretches = np.cumsum(stretch_counts) - stretch_counts
    n_stretches = stretch_counts.sum()
    stratum_size = max(lengths.sum() / SAMPLE_ROWS, 1)
    stratum_starts = np.arange(0, n_stretches, stratum_size)
    draws = stratum_starts + stratum_size * rng.random(len(stratum_starts))
    chosen = np.unique(draws.clip(max=n_stretches - 1).astype(int))
    sequences = first_stretches.searchsorted(chosen, "right") - 1
    numbers_in_sequence = chosen - first_stretches[sequences]
    starts = numbers_in_sequence * lengths[sequences] // stretch_counts[sequences]
    stops = (numbers_in_sequence + 1) * lengths[sequences] // stretch_counts[sequences]
    return [Window.whole(sequence, start, stop) for sequence, start, stop in zip(sequences, starts, stops, strict=True)]


def counted(windows: list[Window]) -> Bools:
    """Mark the rows that count, with the windows laid end to end."""
    sizes = [(window.start - window.first, window.stop - window.start, window.last - window.stop) for window in windows]
    return np.repeat(np.tile([False, True, False], len(windows)), np.ravel(sizes))
