"""Data that is not held in memory, and is read a few windows at a time."""

from __future__ import annotations

import mmap
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any, TypeVar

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

Item = TypeVar("Item")
Read = tuple[Window, Table]
"""A window, and its rows."""
NumberedSequence = tuple[int, Any]
"""A sequence's number, and the array or the Dataset that holds it."""

NEVER_STREAMED = (Dataset, str, bytes, os.PathLike, range, Mapping, set, frozenset)  # though they can be iterated


@dataclass
class Source:
    """Sequences that are streamed: arrays on disk, or an iterable, or a function that returns one.

    Arrays on disk can be read in any order, and an iterable only in its own.

    Attributes
    ----------
    origin : list of arrays, array of shape (sequences, T, D), iterable or function
        Where the sequences come from.
    lengths : ndarray of int, or None
        The rows of each array on disk. Those of an iterable are not known beforehand.
    listed : bool
        Whether results come as a list, with an entry for each sequence.
    """

    origin: Any
    lengths: Ints | None
    listed: bool
    _first_row: Table | None = None  # of the first sequence, whose columns every other must match
    _unfinished_pass: Iterator[NumberedSequence] | None = None  # the one that `sample` began, from its start

    @classmethod
    def of(cls, data: Any) -> Source | None:
        """Return the source that streams this data, or None if the data is in memory."""
        if _is_on_disk(data):
            if len(data.shape) == 3:
                n_sequences, n_rows, _ = data.shape
                return cls(data, np.full(n_sequences, n_rows), listed=True)
            return cls([data], np.array(data.shape[:1]), listed=False)
        if isinstance(data, list | tuple):
            if any(map(_is_on_disk, data)) and all(hasattr(item, "shape") and not is_table(item) for item in data):
                return cls(data, np.array([len(item) for item in data]), listed=True)
            return None
        is_sparse_matrix = hasattr(data, "nnz")
        if isinstance(data, NEVER_STREAMED) or hasattr(data, "__array__") or is_sparse_matrix or is_table(data):
            return None
        is_lazy = callable(data) or isinstance(data, Iterable) or hasattr(data, "__getitem__")
        return cls(data, None, listed=True) if is_lazy else None

    @property
    def single_use(self) -> bool:
        """Whether the source is an iterator, which can be passed over only once."""
        return isinstance(self.origin, Iterator)

    def sample(self, whole: bool, rng: Generator) -> Dataset:
        """Return a scattered sample of the rows, from which to set the priors and to start.

        With `whole`, no sequence is cut. An iterable can only be sampled among its first sequences, which are kept for
        the next pass.
        """
        if self.lengths is not None and self.lengths.all():
            sequences, lengths = self.origin, self.lengths
        else:
            sequences = self._begin_pass()
            lengths = np.array([len(sequence) for sequence in sequences])
        chosen = windows.scattered(lengths, whole, rng)
        return self.joined([self._read(window, sequences[window.sequence]) for window in chosen])

    def windows(self, window: int, rng: Generator | None, input_rows: list[InputRows] | None = None) -> Iterator[Read]:
        """Make one pass over the data, in windows of about `window` rows.

        With a generator, their order is shuffled as far as the source allows. The list `input_rows` gains, for each
        item of an iterable, where its rows went among its sequences.
        """
        if self.lengths is not None:
            all_windows = []
            for number, length in enumerate(self.lengths.tolist()):
                all_windows += windows.cut(number, length, window)
            for piece in shuffled(all_windows, rng):
                yield self._read(piece, self.origin[piece.sequence])
            return
        sequences = (
            self._unfinished_pass if self._unfinished_pass and input_rows is None else self._sequences(input_rows)
        )
        self._unfinished_pass = None
        is_empty = True
        for number, sequence in sequences:
            is_empty = False
            for piece in shuffled(windows.cut(number, len(sequence), window), rng):
                yield self._read(piece, sequence)
        if is_empty:
            raise InputError(
                "the source was empty on its second pass; pass a function that returns a fresh iterator each time, "
                "or an object whose __iter__ starts again"
            )

    def joined(self, reads: list[Read]) -> Dataset:
        """Join windows that have been read into a Dataset, with each as a sequence."""
        assert self._first_row, "a window is read before it is joined"
        names = tuple(window.sequence for window, _ in reads)
        origins = tuple(window.first for window, _ in reads)
        return join([table for _, table in reads], names, like=(0, self._first_row), listed=True, origins=origins)

    def _begin_pass(self) -> list[Any]:
        """Return the first sequences, up to enough rows for a sample, and keep them to start the next pass with."""
        remaining = self._sequences()
        held: list[NumberedSequence] = []
        n_rows = 0
        for number, sequence in remaining:
            held.append((number, sequence if _is_on_disk(sequence) else _copied(sequence)))
            n_rows += len(sequence)
            if n_rows >= windows.SAMPLE_ROWS:
                break
        if not held:
            raise InputError("the source gave no sequences; it must give arrays of rows × columns")
        self._unfinished_pass = _resumed(held, remaining)
        return [sequence for _, sequence in held]

    def _sequences(self, input_rows: list[InputRows] | None = None) -> Iterator[NumberedSequence]:
        """Yield the numbered sequences. A table is arranged as any other is, and may give several."""
        numbers = count()
        items = self.origin() if callable(self.origin) else self.origin
        for item in items:
            if is_table(item):
                item = as_dataset(item)
            if isinstance(item, str) or not hasattr(item, "__len__") or getattr(item, "ndim", 1) == 0:
                raise InputError(f"the source gave a {type(item).__name__}; it must give arrays of rows × columns")
            if len(item) == 0:
                raise InputError(f"sequence {next(numbers)} is empty: it has no rows; give at least one")
            is_arranged = isinstance(item, Dataset)
            if input_rows is not None:
                input_rows.append(item.input_row_map if is_arranged else InputRows(None, None, recordings=(0,)))
            sequences = map(item.sequence, range(len(item.sequence_names))) if is_arranged else [item]
            for sequence in sequences:
                yield next(numbers), sequence

    def _read(self, window: Window, sequence: Any) -> Read:
        """Copy a window's rows out of its sequence."""
        rows = slice(window.first, window.last)
        if isinstance(sequence, Dataset):
            table = Table.of(sequence.take_rows(rows, [0], np.array([0, window.last - window.first])))
        else:
            table = array_table(_copied(sequence[rows]), f"sequence {window.sequence}")
        _release_pages(sequence)
        if self._first_row is None:
            self._first_row = replace(table, cells=[column[:1].copy() for column in table.cells])
        return window, table


def shuffled(items: list[Window], rng: Generator | None) -> list[Window]:
    """Return the windows in a random order, or in their own if there is no generator."""
    return items if rng is None else [items[index] for index in rng.permutation(len(items))]


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    """Yield the items in lists of `size`, of which the last may be shorter."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def _resumed(held: list[NumberedSequence], remaining: Iterator[NumberedSequence]) -> Iterator[NumberedSequence]:
    """Yield the held sequences, letting go of each so that its memory is freed, and then the remaining ones."""
    while held:
        yield held.pop(0)
    yield from remaining


def _copied(rows: Any) -> Any:
    """Copy rows that must outlast the source's next item, since a source may refill one buffer."""
    return rows.copy() if hasattr(rows, "copy") else rows


def _is_on_disk(data: Any) -> bool:
    """Tell whether this is a NumPy memory map or an HDF5 dataset, with at least one axis."""
    h5py = sys.modules.get("h5py")  # if it is not loaded, the data is none of its types
    is_mapped = isinstance(data, np.memmap) or (h5py is not None and isinstance(data, h5py.Dataset))
    return is_mapped and len(data.shape) > 0


def _release_pages(array: Any) -> None:
    """Give back the pages of a memory map that have been read, which would otherwise count against the process.

    A copy-on-write map, of mode "c", is left alone, since its pages could hold unsaved changes.
    """
    if not isinstance(array, np.memmap) or array.mode in ("c", None) or not hasattr(mmap, "MADV_DONTNEED"):
        return
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap):
        owner.madvise(mmap.MADV_DONTNEED)
