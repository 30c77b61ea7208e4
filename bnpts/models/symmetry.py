"""The permutations of the states that leave the posterior unchanged, which are what causes label switching."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._kernels import relabel
from bnpts._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The conditions that a permutation of the states must meet, if it is to be used to relabel a draw."""

    pinned: Bools  # the states that have labelled rows or a prior of their own, which must keep their numbers
    allowed: Bools | None = None  # the allowed transitions of a model that forbids some, which must be preserved
    inner: Symmetry | None = None  # that of each copy, in a model made of copies that may also change places

    @property
    def numbered(self) -> Bools:
        """The states whose numbers mean something, so that a fit reports each under its own."""
        return self.pinned | (self.allowed is not None)

    def best_permutation(self, overlap: Floats, otherwise: Ints) -> Ints:
        """Find the permutation p that maximises Σ_i overlap[i, p[i]], or return `otherwise` if that is no symmetry.

        `overlap` is N × N, and is typically the number of rows that have state i in a draw and j in a reference.
        """
        if self.inner:
            permutation = _match_copies(self.inner, overlap)
            is_unmoved = permutation == np.arange(len(permutation))
            return permutation if is_unmoved[self.pinned].all() else otherwise
        if self.pinned.any():
            # A bonus above any possible total makes every pinned state match itself.
            bonus = 2 * overlap.sum() + 1
            overlap = overlap + np.diag(self.pinned * bonus)
        permutation = relabel.matching(np.ascontiguousarray(overlap, float))
        return permutation if self._preserves_allowed(permutation) else otherwise

    def successive_permutations(self, overlaps: Floats, is_used: Bools, first: Ints, tie_break: float) -> Ints:
        """Find the best permutation for each of a stack of overlaps, which are changed.

        Each state that `is_used` gains `tie_break` by going where it went before, or at first where `first` takes it.
        """
        is_free = not (self.inner or self.numbered.any())
        permitted = None if is_free else self.best_permutation
        return relabel.successive_matchings(overlaps, is_used.view(np.uint8), first, tie_break, permitted)

    def _preserves_allowed(self, permutation: Ints) -> bool:
        """Tell whether the same transitions and initial states are allowed after the permutation."""
        if self.allowed is None:
            return True
        states_and_initial_row = np.append(permutation, len(permutation))
        return bool((self.allowed[states_and_initial_row][:, permutation] == self.allowed).all())


def _match_copies(inner: Symmetry, overlap: Floats) -> Ints:
    """Find the best permutation that takes whole copies to whole copies, and respects `inner` within each.

    The states are matched within every pair of copies first, and the copies are then matched by those totals.
    """
    size = len(inner.pinned)
    n_copies = len(overlap) // size
    identity = np.arange(size)
    overlap_by_pair = overlap.reshape(n_copies, size, n_copies, size).swapaxes(1, 2)  # copy × copy × state × state
    state_matches = np.array([[inner.best_permutation(pair, identity) for pair in pairs] for pairs in overlap_by_pair])
    pair_totals = np.take_along_axis(overlap_by_pair, state_matches[..., None], axis=3).sum(axis=(2, 3))
    copy_matches = relabel.matching(np.ascontiguousarray(pair_totals, float))
    permutation = copy_matches[:, None] * size + state_matches[np.arange(n_copies), copy_matches]
    return np.asarray(permutation, np.int32).ravel()
