"""Moments of sequences of symbols: the counts of their windows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from bnpts._checks import InputError
from bnpts._kernels.grams import window_keys
from bnpts._types import Floats, Ints

MOST_ORDER = 4
MOST_WINDOWS = 20_000_000  # distinct ones; a fit takes about 100 bytes for each
CHUNK_ROWS = 1 << 21


@dataclass(frozen=True, eq=False)
class Moments:
    """Only the windows that occur are held. Those of two sets of sequences add."""

    size: int  # of the alphabet
    order: int
    keys: Ints  # each window as a number in base `size`, rising
    counts: Floats
    short: int = 0  # the sequences that are shorter than a window

    @classmethod
    def count(cls, codes: Ints, offsets: Ints, size: int, order: int) -> Moments:
        """A code of `size` is a gap, and the windows over it are skipped."""
        codes, parts = np.ascontiguousarray(codes, dtype=np.int64), []
        for first in range(0, len(codes), CHUNK_ROWS):
            edges = offsets.clip(first, first + CHUNK_ROWS + order - 1).astype(np.int64)
            keys = window_keys(codes, np.column_stack([edges[:-1], edges[1:]]), size, order)
            if size**order <= CHUNK_ROWS:
                keys = np.flatnonzero(counts := np.bincount(keys))
                parts.append(cls(size, order, keys, counts[keys] * 1.0))
            else:
                keys, counts = np.unique(keys, return_counts=True)
                parts.append(cls(size, order, keys, counts * 1.0))
        short = int(np.count_nonzero(np.diff(offsets) < order))
        return reduce(add, parts, cls(size, order, np.empty(0, int), np.empty(0), short))

    def __add__(self, other: Moments) -> Moments:
        keys, index = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        check_table(self.size, self.order, len(keys))
        counts = np.bincount(index, np.concatenate([self.counts, other.counts]), len(keys)).astype(float)
        return Moments(self.size, self.order, keys, counts, self.short + other.short)

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    def symbols(self, keys: Ints, length: int) -> list[Ints]:
        """At each place of windows of that length."""
        return [keys // self.size**place % self.size for place in reversed(range(length))]

    def shortfall(self) -> str | None:
        """Refuses an empty table. Returns what the user should know of the others."""
        if not len(self.keys):
            raise InputError(f"no sequence has {self.order} symbols in a row; use a lower order, or longer sequences")
        are = "1 sequence is" if self.short == 1 else f"{self.short:,} sequences are"
        return f"{are} shorter than the order, {self.order}, and so left out of the moments" if self.short else None


def check_table(size: int, order: int, rows: int) -> None:
    if (windows := min(size**order, rows)) > MOST_WINDOWS:
        raise InputError(
            f"windows of {order} among {size:,} symbols may fill a table of {windows:,}, and the limit is "
            f"{MOST_WINDOWS:,}, about 2 GB of memory; use a lower order, or fewer symbols"
        )
