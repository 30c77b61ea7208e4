"""Data of which each rank has read only some files, so that no rank need hold all of it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Dataset, summary
from bnpts.data.joining import concatenated
from bnpts.data.windows import Window
from bnpts.runtime.mpi.communicator import MPICommunicator


def assign_to_ranks(sizes: Sequence[int], n_ranks: int) -> Ints:
    """Share items out among ranks, and return each item's rank. The largest go first, each to the least loaded."""
    loads = np.zeros(n_ranks)
    owners = np.zeros(len(sizes), dtype=int)
    for item in np.argsort(np.negative(sizes), kind="stable"):
        owners[item] = loads.argmin()
        loads[owners[item]] += max(sizes[item], 1)
    return owners


class FileContents(NamedTuple):
    """What a rank tells the others about a file that it has read."""

    number: int  # its place among all files
    rank: int
    lengths: Ints  # of its sequences
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class DistributedData:
    """This rank's sequences, and a catalogue of every rank's. Its methods are collective.

    Sequences are numbered as a serial run would number them. Their owners must be the first ranks, as `assign_to_ranks`
    makes them: any ranks that are left without work drop out of the job.
    """

    local: Dataset | None  # None on a rank that has read no file
    owners: Ints  # each sequence's rank
    lengths: Ints  # each sequence's rows
    listed: bool  # whether results go back as a list, with an array for each sequence
    notes: tuple[str, ...]  # on how the files were read

    @classmethod
    def of(cls, ranks: MPICommunicator, files: dict[int, Dataset]) -> DistributedData:
        """Catalogue all ranks' data. `files` has those that this rank has read, by their places among all files."""
        local_contents = [
            FileContents(number, ranks.rank, np.diff(data.offsets), data.notes) for number, data in files.items()
        ]
        catalogue = [file for contents in ranks.allgather(local_contents) for file in contents]
        catalogue.sort(key=lambda file: file.number)
        owners = np.hstack([[file.rank] * len(file.lengths) for file in catalogue])
        lengths = np.hstack([file.lengths for file in catalogue])
        notes = tuple(note for file in catalogue for note in file.notes)

        first_row = files[0].excerpt([Window.whole(0, 0, 1)])[0] if 0 in files else None
        first_row = ranks.broadcast(first_row, int(owners[0]))
        assert first_row
        local = _joined_like(first_row, [files[number] for number in sorted(files)]) if files else None
        return cls(local, owners, lengths, first_row.listed, notes)

    def fetch(self, ranks: MPICommunicator, windows: list[Window]) -> Dataset | None:
        """Get these windows from the ranks that own them, each as a sequence.

        Every rank asks for windows of its own choice. One that asks for none gets None.
        """
        window_owners = [self.owners[window.sequence] for window in windows]
        requests: list[list[Window]] = [[] for _ in range(ranks.size)]
        for window, owner in zip(windows, window_owners, strict=True):
            requests[owner].append(window)
        replies = [self._local_excerpt(ranks.rank, request) for request in ranks.alltoall(requests)]
        received = [reply for reply in ranks.alltoall(replies) if reply]
        if not received:
            return None

        # The windows have arrived in the order of their owners. Put them back in the order that was asked for.
        in_order_of_owners = concatenated(received)
        arrival_positions = np.argsort(np.argsort(window_owners, kind="stable"))
        sequences = _whole_sequences(np.diff(in_order_of_owners.offsets))
        data, _ = in_order_of_owners.excerpt([sequences[position] for position in arrival_positions])
        return replace(data, listed=self.listed, notes=self.notes)

    def _local_excerpt(self, rank: int, windows: list[Window]) -> Dataset | None:
        """Return windows of this rank's sequences, which are given by their numbers among all ranks'."""
        if not self.local or not windows:
            return None
        local_numbers = np.cumsum(self.owners == rank) - 1
        renumbered = [window._replace(sequence=int(local_numbers[window.sequence])) for window in windows]
        return self.local.excerpt(renumbered)[0]

    def summary(self, ranks: MPICommunicator) -> Dataset:
        """Return, on every rank, the same rows as a serial run sets its default priors from."""
        is_large = self.lengths.sum() > summary.MARGIN * summary.MOST_ROWS
        windows = self._summary_windows(ranks) if is_large else _whole_sequences(self.lengths)
        data = ranks.broadcast(self.fetch(ranks, windows if ranks.rank == 0 else []))
        assert data
        return data

    def _summary_windows(self, ranks: MPICommunicator) -> list[Window]:
        """Choose the summary's windows, to include the rows that any rank finds that it must not leave out."""
        all_categories = ranks.allgather(self.local.categories if self.local else {})
        witnesses = None
        if self.local:
            row_numbers = np.flatnonzero(np.repeat(self.owners == ranks.rank, self.lengths))
            witnesses = summary.witnesses(_with_common_codes(self.local, all_categories), row_numbers)
        all_witnesses = [rank_witnesses for rank_witnesses in ranks.allgather(witnesses) if rank_witnesses]
        return summary.summary_windows(self.lengths, all_witnesses)


def _whole_sequences(lengths: Ints) -> list[Window]:
    return [Window.whole(sequence, 0, length) for sequence, length in enumerate(lengths.tolist())]


def _joined_like(first_row: Dataset, files: list[Dataset]) -> Dataset:
    """Join a rank's files, with the columns of the very first file, whose first row leads the join and is dropped."""
    joined = concatenated([replace(first_row, origins=()), *files])
    return joined.excerpt(_whole_sequences(np.diff(joined.offsets))[1:])[0]


def _with_common_codes(data: Dataset, all_categories: list[dict[str, tuple[str, ...]]]) -> Floats:
    """Return a rank's values, with the codes that their text would have if all ranks' files were read together."""
    values = data.values.copy()
    for name, local_words in data.categories.items():
        all_words = np.unique([word for categories in all_categories for word in categories.get(name, ())])
        common_codes = all_words.searchsorted(local_words)
        column = values[:, data.columns.index(name)]
        is_observed = ~np.isnan(column)
        column[is_observed] = common_codes[column[is_observed].astype(int)]
    return values


def digest(data: Dataset) -> str:
    """Return a SHA-256 hash of the data's columns, categories, offsets and values. Checkpoints store it."""
    names = repr((data.columns, sorted(data.categories.items()))).encode()
    hasher = hashlib.sha256(names + np.asarray(data.offsets, np.int64).tobytes())
    hasher.update(np.ascontiguousarray(data.values).data)
    return hasher.hexdigest()
