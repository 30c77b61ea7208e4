"""The empirical moments of sequences of symbols: how often each window of a few symbols in a row occurs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from bnpts._checks import InputError
from bnpts._kernels.grams import window_keys
from bnpts._types import Floats, Ints

MOST_ORDER = 4  # the most symbols in a window
MOST_WINDOWS = 20_000_000  # distinct ones; a fit takes about 100 bytes for each
CHUNK_ROWS = 1 << 21  # that are counted at once


@dataclass(frozen=True, eq=False)
class Moments:
    """A sparse table of counts, which holds only the windows that occur. Those of two sets of sequences add.

    Attributes
    ----------
    size : int
        The number of symbols in the alphabet.
    order : int
        The number of symbols in a window.
    keys : ndarray of int
        Each window that occurs, as a number in base `size` whose leading digit is its first symbol. They rise.
    counts : ndarray of float
        How often each of those occurs.
    short : int
        The number of sequences that are shorter than a window, and so are not counted.
    """

    n_symbols: int
    order: int
    keys: Ints
    counts: Floats
    n_short_sequences: int = 0

    @classmethod
    def count(cls, codes: Ints, offsets: Ints, size: int, order: int) -> Moments:
        """Count the windows within each sequence. A code of `size` is a gap, and the windows over it are skipped."""
        codes = np.ascontiguousarray(codes, dtype=np.int64)
        chunks = []
        for first in range(0, len(codes), CHUNK_ROWS):
            last = first + CHUNK_ROWS + order - 1  # so that every window that starts in the chunk is whole
            edges = offsets.clip(first, last).astype(np.int64)
            spans = np.column_stack([edges[:-1], edges[1:]])
            keys, counts = _tallied(window_keys(codes, spans, size, order), n_possible=size**order)
            chunks.append(cls(size, order, keys, counts.astype(float)))
        n_short = int(np.count_nonzero(np.diff(offsets) < order))
        no_windows = cls(size, order, np.empty(0, int), np.empty(0), n_short)
        return reduce(add, chunks, no_windows)

    def __add__(self, other: Moments) -> Moments:
        keys, places = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        check_table(self.n_symbols, self.order, len(keys))
        counts = np.bincount(places, np.concatenate([self.counts, other.counts]), len(keys)).astype(float)
        return Moments(self.n_symbols, self.order, keys, counts, self.n_short_sequences + other.n_short_sequences)

    @property
    def total(self) -> float:
        """The number of windows that were counted."""
        return float(self.counts.sum())

    def symbols(self, keys: Ints, length: int) -> list[Ints]:
        """Decode the keys of windows of `length` symbols into an array of their symbols at each place in turn."""
        return [keys // self.n_symbols**power % self.n_symbols for power in reversed(range(length))]

    def shortfall(self) -> str | None:
        """Return a warning if some sequences were too short to count, and raise an InputError if all were."""
        if not len(self.keys):
            raise InputError(f"no sequence has {self.order} symbols in a row; use a lower order, or longer sequences")
        if not self.n_short_sequences:
            return None
        subject = "1 sequence is" if self.n_short_sequences == 1 else f"{self.n_short_sequences:,} sequences are"
        return f"{subject} shorter than the order, {self.order}, and so left out of the moments"


def _tallied(keys: Ints, n_possible: int) -> tuple[Ints, Ints]:
    """Return the distinct keys, rising, and their counts. Where few keys are possible, that needs no sort."""
    if n_possible > CHUNK_ROWS:
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    distinct = np.flatnonzero(counts)
    return distinct, counts[distinct]


def check_table(size: int, order: int, rows: int) -> None:
    """Refuse to count the windows in this many rows, if the distinct ones might not fit in memory."""
    most_distinct = min(size**order, rows)
    if most_distinct > MOST_WINDOWS:
        raise InputError(
            f"windows of {order} among {size:,} symbols may fill a table of {most_distinct:,}, and the limit is "
            f"{MOST_WINDOWS:,}, about 2 GB of memory; use a lower order, or fewer symbols"
        )
