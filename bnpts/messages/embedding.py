"""Duration laws as linear systems (thesis 4.3 and 4.5), for which messages take time linear in the rows.

A segment enters one of R hidden *stages*, passes among them from row to row, and then leaves. For example, a negative
binomial duration is a line of geometric stages.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats, Ints

# The second axis of `Embedding.bands`, as in cython_ext/simd/kernels.h.
N_BANDS = 4
STAY, ADVANCE, ENTER, LEAVE = range(N_BANDS)


@dataclass(frozen=True)
class Embedding:
    """Each state's duration law as a linear system with an R × R matrix A:

        P(duration = d) = enter · A^(d−1) · leave
        P(duration ≥ d) = enter · A^(d−1) · survive

    Attributes
    ----------
    enter, leave : arrays of shape (R, N)
        The weights with which a segment starts in each stage, and ends from it.
    diagonals : dict of arrays of shape (R, N)
        `diagonals[k][i]` is A[i, i + k], and is zero where that lies outside A.
    survive : array of shape (R, N), optional
        By default it is all ones, which holds when the stages are the states of a Markov chain.
    cascade : two arrays of shape (N,), optional
        The r and p of a negative binomial law, for which the scaled kernel has a cheaper form.
    """

    enter: Floats
    diagonals: dict[int, Floats]
    leave: Floats
    survive: Floats | None = None
    cascade: tuple[Ints, Floats] | None = None

    @classmethod
    def single_row(cls, states: int) -> Embedding:
        """Return the law under which each of that many states lasts exactly one row."""
        return cls(enter=np.ones((1, states)), diagonals={}, leave=np.ones((1, states)))

    @classmethod
    def from_bands(cls, bands: Floats, cascade: tuple[Ints, Floats] | None = None) -> Embedding:
        """Return the line of stages that has these `bands`."""
        advance = np.zeros_like(bands[:, ADVANCE])
        advance[:-1] = bands[1:, ADVANCE]
        return cls(bands[:, ENTER], {0: bands[:, STAY], 1: advance}, bands[:, LEAVE], cascade=cascade)

    @classmethod
    def side_by_side(cls, parts: list[Embedding], weights: Floats) -> Embedding:
        """Return a mixture of laws whose stages are Markov states (thesis 4.4.3). `weights` has shape (parts, N)."""
        enter = np.vstack([weight * part.enter for weight, part in zip(weights, parts, strict=True)])
        leave = np.vstack([part.leave for part in parts])
        diagonals = {
            offset: np.vstack([part.diagonals.get(offset, np.zeros_like(part.enter)) for part in parts])
            for offset in {offset for part in parts for offset in part.diagonals}
        }
        return cls(enter, diagonals, leave)

    def with_single_rows(self, states: Bools) -> Embedding:
        """Return the same laws, except that the states marked in `states` last exactly one row."""
        if not states.any():
            return self
        first_stage = np.eye(len(self.enter), 1)
        return Embedding(
            enter=np.where(states, first_stage, self.enter),
            diagonals={offset: np.where(states, 0, diagonal) for offset, diagonal in self.diagonals.items()},
            leave=np.where(states, first_stage, self.leave),
            survive=None if self.survive is None else np.where(states, first_stage, self.survive),
        )

    def delayed(self, rows: int) -> Embedding:
        """Return the law of this duration plus `rows`: a line of that many new stages leads to the present ones."""
        if rows == 0:
            return self
        n_stages, n_states = self.enter.shape
        shape = rows + n_stages, n_states

        def after_delay(weights: Floats, in_delay: float = 0.0) -> Floats:
            return np.vstack([np.full((rows, n_states), in_delay), weights])

        diagonals = {offset: after_delay(diagonal) for offset, diagonal in self.diagonals.items()}
        # The last stage of the delay leads to each present stage, with the weight of entering that one.
        for stage, entering in enumerate(self.enter):
            diagonal = diagonals.setdefault(stage + 1, np.zeros(shape))
            diagonal[rows - 1] = entering
        diagonals[1][: rows - 1] = 1  # each earlier stage of the delay leads to the next
        enter = np.zeros(shape)
        enter[0] = 1
        survive = None if self.survive is None else after_delay(self.survive, in_delay=1.0)
        return Embedding(enter, diagonals, after_delay(self.leave), survive)

    def bands(self) -> Floats | None:
        """Return the law in the form that the scaled kernels need, or None unless its stages form a line.

        In a line, a segment can only stay in its stage, advance to the next or leave, and no weight is negative. The
        result has shape (R, 4, N), and its second axis is indexed by STAY, ADVANCE, ENTER and LEAVE. A stage's ADVANCE
        is the weight of reaching it from the stage before.
        """
        if self.survive is not None or not self.diagonals.keys() <= {0, 1}:
            return None
        n_stages, n_states = self.enter.shape
        bands = np.zeros((n_stages, N_BANDS, n_states))
        bands[:, STAY] = self.diagonals.get(0, 0)
        bands[:, ENTER] = self.enter
        bands[:, LEAVE] = self.leave
        if 1 in self.diagonals:
            bands[1:, ADVANCE] = self.diagonals[1][:-1]
        return bands if bands.min() >= 0 else None

    def links(self, backwards: bool = False) -> tuple[Ints, Ints, Floats]:
        """Return the nonzero weights as a sparse matrix, for the log-domain kernel.

        A link leads from a source to a target, and both are numbered from 0 to R + 1. The first R are the stages.
        Source R is a segment that starts at a later row of its sequence, and source R + 1 one that starts at the first.
        Target R is a segment that ends at this row, and target R + 1 one that is present in it. With time running
        `backwards`, a segment enters where it would leave, and the first segment is the censored one.

        The results are the index of each target's first link, of shape (R + 3,); each link's source; and the weights,
        of shape (links, N). See `Links` in cython_ext/simd/kernels.h.
        """
        n_stages = len(self.enter)
        stages = np.arange(n_stages)
        survive = np.ones_like(self.leave) if self.survive is None else self.survive

        groups = []  # of (sources, targets, weights), with a link for each stage
        for offset, diagonal in self.diagonals.items():
            if backwards:
                groups.append((stages + offset, stages, diagonal))
            else:
                groups.append((stages, stages + offset, diagonal))
        inward, outward = (self.enter, self.enter), (self.leave, survive)
        if backwards:
            inward, outward = outward, inward
        for extra in range(2):
            outside = np.full(n_stages, n_stages + extra)
            groups.append((outside, stages, inward[extra]))
            groups.append((stages, outside, outward[extra]))

        sources, targets, weights = (np.concatenate(column) for column in zip(*groups, strict=True))
        nonzero = np.flatnonzero(weights.any(axis=1))
        by_target = nonzero[np.argsort(targets[nonzero], kind="stable")]
        n_targets = n_stages + 2
        first_links = np.searchsorted(targets[by_target], np.arange(n_targets + 1))
        return first_links, sources[by_target], weights[by_target]
