"""Which renamings of the states leave the posterior as it is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._kernels import runs
from bnpts._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Symmetry:
    pinned: Bools  # states with labels or with a prior of their own, which no renaming may move
    allowed: Bools | None = None  # the moves of a model that forbids some, which a renaming must preserve
    inner: Symmetry | None = None  # of each copy, in a model whose copies may also change places

    @property
    def numbered(self) -> Bools:
        """The states whose numbers mean something, so that a fit reports each under its own."""
        return self.pinned | (self.allowed is not None)

    def matching(self, overlap: Floats, otherwise: Ints) -> Ints:
        """For each row of a square matrix, its column in the matching with the largest sum, if that is a symmetry."""
        if self.inner:
            names = self._by_copies(self.inner, overlap)
            return names if (names == np.arange(len(names)))[self.pinned].all() else otherwise
        if self.pinned.any():
            overlap = overlap + np.diag(self.pinned * (2 * overlap.sum() + 1))
        names = runs.matching(np.asarray(overlap, float))
        if self.allowed is None or (self.allowed[np.append(names, len(names))][:, names] == self.allowed).all():
            return names
        return otherwise

    @staticmethod
    def _by_copies(inner: Symmetry, overlap: Floats) -> Ints:
        own, count = np.arange(len(inner.pinned)), len(overlap) // len(inner.pinned)
        pairs = overlap.reshape(count, len(own), count, len(own)).swapaxes(1, 2)
        within = np.array([[inner.matching(pair, own) for pair in row] for row in pairs])
        gains = np.take_along_axis(pairs, within[..., None], axis=3).sum(axis=(2, 3))
        copies = Symmetry(np.zeros(count, dtype=bool)).matching(gains, own)
        return np.asarray(copies[:, None] * len(own) + within[np.arange(count), copies], np.int32).ravel()
