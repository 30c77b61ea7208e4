"""Data that is not held in memory, and is read a few windows at a time."""

from __future__ import annotations

import mmap
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError
from bnpts._types import Ints
from bnpts.data import windows
from bnpts.data.arrays import array_table
from bnpts.data.convert import as_dataset
from bnpts.data.dataset import Dataset
from bnpts.data.joining import Table, join
from bnpts.data.provenance import InputRows
from bnpts.data.reading.memory import is_table
from bnpts.data.windows import Window

Read = tuple[Window, Table]


@dataclass
class Source:
    """Arrays on disk, which are read in any order; or an iterable, or a function that gives one, in its own."""

    origin: Any
    lengths: Ints | None  # of the arrays on disk
    listed: bool
    _first: Table | None = None  # a row of the first sequence, which every other must match
    _begun: Iterator[tuple[int, Any]] | None = None  # the rest of the pass that `sample` began

    @classmethod
    def of(cls, data: Any) -> Source | None:
        """None for data in memory."""
        if _is_on_disk(data):
            if len(data.shape) == 3:
                return cls(data, np.full(data.shape[0], data.shape[1]), listed=True)
            return cls([data], np.array(data.shape[:1]), listed=False)
        if isinstance(data, list | tuple):
            on_disk = any(map(_is_on_disk, data)) and all(
                hasattr(item, "shape") and not is_table(item) for item in data
            )
            return cls(data, np.array([len(item) for item in data]), listed=True) if on_disk else None
        if isinstance(data, Dataset | str | bytes | os.PathLike | range | Mapping) or hasattr(data, "__array__"):
            return None
        if isinstance(data, set | frozenset) or hasattr(data, "nnz") or is_table(data):  # nnz is of sparse matrices
            return None
        is_lazy = callable(data) or isinstance(data, Iterable) or hasattr(data, "__getitem__")
        return cls(data, None, listed=True) if is_lazy else None

    @property
    def single_use(self) -> bool:
        return isinstance(self.origin, Iterator)

    def sample(self, whole: bool, rng: Generator) -> Dataset:
        """Some rows from which to set the priors and to start. An iterable can only give its first ones."""
        if self.lengths is not None and self.lengths.all():
            chosen = windows.scattered(self.lengths, whole, rng)
            return self.joined([self._read(window, self.origin[window.sequence]) for window in chosen])
        items, held, rows = self._items(), [], 0
        while rows < windows.SAMPLE_ROWS and (item := next(items, None)):
            held.append((item[0], item[1] if _is_on_disk(item[1]) else _copied(item[1])))
            rows += len(item[1])
        if not held:
            raise InputError("the source gave no sequences; it must give arrays of rows × columns")
        self._begun = _resumed(held, items)
        chosen = windows.scattered(np.array([len(item) for _, item in held]), whole, rng)
        return self.joined([self._read(window, held[window.sequence][1]) for window in chosen])

    def windows(self, window: int, rng: Generator | None, given: list[InputRows] | None = None) -> Iterator[Read]:
        """Make one pass. With a generator, it is shuffled as far as the source allows.

        The list `given` gains, for each item of an iterable, where its rows went among its sequences.
        """
        if self.lengths is not None:
            every = [own for s, length in enumerate(self.lengths.tolist()) for own in windows.cut(s, length, window)]
            yield from (self._read(own, self.origin[own.sequence]) for own in shuffled(every, rng))
            return
        items, self._begun, empty = self._begun if self._begun and given is None else self._items(given), None, True
        for sequence, item in items:
            empty = False
            yield from (self._read(own, item) for own in shuffled(windows.cut(sequence, len(item), window), rng))
        if empty:
            raise InputError(
                "the source was empty on its second pass; pass a function that returns a fresh iterator each time, "
                "or an object whose __iter__ starts again"
            )

    def joined(self, reads: list[Read]) -> Dataset:
        assert self._first, "a window is read before it is joined"
        names, origins = (tuple(getattr(window, name) for window, _ in reads) for name in ("sequence", "first"))
        return join([table for _, table in reads], names, like=(0, self._first), listed=True, origins=origins)

    def _items(self, given: list[InputRows] | None = None) -> Iterator[tuple[int, Any]]:
        """Yield the numbered sequences. A table is arranged as any other is, and may give several."""
        numbers = count()
        for item in self.origin() if callable(self.origin) else self.origin:
            item = as_dataset(item) if is_table(item) else item
            if isinstance(item, str) or not hasattr(item, "__len__") or getattr(item, "ndim", 1) == 0:
                raise InputError(f"the source gave a {type(item).__name__}; it must give arrays of rows × columns")
            if len(item) == 0:
                raise InputError(f"sequence {next(numbers)} is empty: it has no rows; give at least one")
            is_arranged = isinstance(item, Dataset)
            if given is not None:
                given.append(item.as_given if is_arranged else InputRows(None, None, (0,)))
            for sequence in map(item.sequence, range(len(item.sequence_names))) if is_arranged else [item]:
                yield next(numbers), sequence

    def _read(self, window: Window, item: Any) -> Read:
        rows = slice(window.first, window.last)
        if isinstance(item, Dataset):
            table = Table.of(item.taken(rows, [0], np.array([0, window.last - window.first])))
        else:
            table = array_table(_copied(item[rows]), f"sequence {window.sequence}")
        _release(item)
        self._first = self._first or replace(table, cells=[column[:1].copy() for column in table.cells])
        return window, table


def shuffled(items: list[Window], rng: Generator | None) -> list[Window]:
    return items if rng is None else [items[index] for index in rng.permutation(len(items))]


def batched(items: Iterable[Any], size: int) -> Iterator[list[Any]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def _resumed(held: list[tuple[int, Any]], rest: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    while held:
        yield held.pop(0)
    yield from rest


def _copied(item: Any) -> Any:
    """A source may refill one buffer."""
    return item.copy() if hasattr(item, "copy") else item


def _is_on_disk(data: Any) -> bool:
    """A NumPy memory map or an HDF5 dataset."""
    hdf5 = sys.modules.get("h5py")
    return isinstance(data, (np.memmap, hdf5.Dataset) if hdf5 else np.memmap) and len(data.shape) > 0


def _release(item: Any) -> None:
    """Pages that were read would count against the process. Only a private map's could hold unsaved changes."""
    if isinstance(item, np.memmap) and item.mode not in ("c", None) and hasattr(mmap, "MADV_DONTNEED"):
        while isinstance(item, np.ndarray):
            item = item.base
        if isinstance(item, mmap.mmap):
            item.madvise(mmap.MADV_DONTNEED)
