"""Durations as linear systems (thesis 4.3 and 4.5), which give messages in linear time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Floats, Ints


@dataclass(frozen=True)
class Embedding:
    """P(duration = d) = enter · A^(d−1) · leave, and P(duration ≥ d) = enter · A^(d−1) · survive, for each state.

    The vectors are stages × states. `diagonals[k][i]` is A[i, i + k], and is zero where that lies outside A.
    """

    enter: Floats
    diagonals: dict[int, Floats]
    leave: Floats
    survive: Floats | None = None  # all ones, which holds when the stages are states of a Markov chain

    @classmethod
    def single_row(cls, states: int) -> Embedding:
        return cls(np.ones((1, states)), {}, np.ones((1, states)))

    def bands(self) -> Floats | None:
        """Stages × (stay, advance, enter, leave) × states, if the stages form a line; the scaled kernel needs that."""
        if self.survive is not None or not self.diagonals.keys() <= {0, 1}:
            return None
        bands = np.zeros((len(self.enter), 4, self.enter.shape[1]))
        bands[:, 0], bands[:, 2], bands[:, 3] = self.diagonals.get(0, 0), self.enter, self.leave
        if 1 in self.diagonals:
            bands[1:, 1] = self.diagonals[1][:-1]
        return bands

    def links(self) -> tuple[Ints, Ints, Floats]:
        """The nonzero weights, as (first, source, weights): see `Links` in cython_ext/simd/kernels.h."""
        size = len(self.enter)
        stage, survive = np.arange(size), np.ones_like(self.leave) if self.survive is None else self.survive
        groups = [(stage, stage + k, weights) for k, weights in self.diagonals.items()]
        groups += [(np.full(size, size), stage, self.enter), (np.full(size, size + 1), stage, self.enter)]
        groups += [(stage, np.full(size, size), self.leave), (stage, np.full(size, size + 1), survive)]
        source, target, weights = (np.concatenate(column) for column in zip(*groups, strict=True))
        kept = np.flatnonzero(weights.any(axis=1))
        kept = kept[np.argsort(target[kept], kind="stable")]
        return np.searchsorted(target[kept], np.arange(size + 3)), source[kept], weights[kept]
