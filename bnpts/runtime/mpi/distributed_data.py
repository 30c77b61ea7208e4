"""Data of which each rank has read only some sequences."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Dataset, summary
from bnpts.data.joining import concatenated
from bnpts.data.windows import Window
from bnpts.runtime.mpi.communicator import MPICommunicator


def balanced(sizes: Sequence[int], count: int) -> Ints:
    """Each item's rank: the largest first, each to the rank that has least."""
    loads, owners = np.zeros(count), np.zeros(len(sizes), dtype=int)
    for item in np.argsort(np.negative(sizes), kind="stable"):
        owners[item] = loads.argmin()
        loads[owners[item]] += max(sizes[item], 1)
    return owners


@dataclass(frozen=True, eq=False)
class DistributedData:
    """Sequences are numbered as a serial run would number them.

    Their owners must be the first ranks, as `balanced` makes them: any that are left without work drop out of the job.
    """

    local: Dataset | None
    owners: Ints  # each sequence's rank
    lengths: Ints
    listed: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, ranks: MPICommunicator, parts: dict[int, Dataset]) -> DistributedData:
        """From the files that this rank has read, by their places among all files."""
        counted = ranks.allgather({place: np.diff(part.offsets) for place, part in parts.items()})
        files = sorted((place, rank, own) for rank, found in enumerate(counted) for place, own in found.items())
        owners = np.hstack([[rank] * len(own) for _, rank, own in files])
        lengths = np.hstack([x[2] for x in files])
        first = ranks.broadcast(parts[0].excerpt([Window.whole(0, 0, 1)])[0] if 0 in parts else None, int(owners[0]))
        assert first
        noted = sorted(pair for own in ranks.allgather([(k, part.notes) for k, part in parts.items()]) for pair in own)
        notes = tuple(note for _, own in noted for note in own)
        if not parts:
            return cls(None, owners, lengths, first.listed, notes)
        joined = concatenated(
            [replace(first, origins=()), *(parts[place] for place in sorted(parts))]
        )  # for its columns
        own = joined.excerpt([Window.whole(k, 0, length) for k, length in enumerate(np.diff(joined.offsets))][1:])[0]
        return cls(own, owners, lengths, first.listed, notes)

    def fetch(self, ranks: MPICommunicator, windows: list[Window]) -> Dataset | None:
        """These windows, each as a sequence. Every rank asks for its own, or for none."""
        numbers, answers = np.cumsum(self.owners == ranks.rank) - 1, list[Dataset | None]()
        for asked in ranks.alltoall([[x for x in windows if self.owners[x.sequence] == k] for k in range(ranks.size)]):
            renumbered = [own._replace(sequence=int(numbers[own.sequence])) for own in asked]
            answers.append(self.local.excerpt(renumbered)[0] if self.local and asked else None)
        if not (parts := [part for part in ranks.alltoall(answers) if part]):
            return None
        joined = concatenated(parts)
        places = np.argsort(np.argsort([self.owners[x.sequence] for x in windows], kind="stable"))
        lengths = np.diff(joined.offsets)
        return replace(
            joined.excerpt([Window.whole(k, 0, lengths[k]) for k in places])[0], listed=self.listed, notes=self.notes
        )

    def summary(self, ranks: MPICommunicator) -> Dataset:
        """The same rows as a serial run sets its priors from."""
        windows = [Window.whole(sequence, 0, length) for sequence, length in enumerate(self.lengths.tolist())]
        if self.lengths.sum() > 1.5 * summary.MOST_ROWS:
            rows = (
                np.flatnonzero(np.repeat(self.owners == ranks.rank, self.lengths)) if self.local else np.empty(0, int)
            )
            words = ranks.allgather(self.local.categories if self.local else {})
            found = ranks.allgather(self.local and summary.witnesses(_coded_alike(self.local, words), rows))
            windows = summary.summary_windows(self.lengths, [own for own in found if own])
        data = ranks.broadcast(self.fetch(ranks, windows if ranks.rank == 0 else []))
        assert data
        return data


def _coded_alike(data: Dataset, words: list[dict[str, tuple[str, ...]]]) -> Floats:
    """With the codes that text would have if all ranks' files were read together."""
    values = data.values.copy()
    for name, own in data.categories.items():
        column = values[:, data.columns.index(name)]
        codes = np.unique([x for found in words for x in found.get(name, ())])
        column[:] = np.append(codes.searchsorted(own), np.nan)[np.nan_to_num(column, nan=-1).astype(int)]
    return values


def digest(data: Dataset) -> str:
    names = repr((data.columns, sorted(data.categories.items()))).encode()
    found = hashlib.sha256(names + np.asarray(data.offsets, np.int64).tobytes())
    found.update(np.ascontiguousarray(data.values).data)
    return found.hexdigest()
