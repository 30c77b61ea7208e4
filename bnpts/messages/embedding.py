"""Durations as linear systems (thesis 4.3 and 4.5), which give messages in linear time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Embedding:
    """P(duration = d) = enter · A^(d−1) · leave, and P(duration ≥ d) = enter · A^(d−1) · survive, for each state.

    The vectors are stages × states. `diagonals[k][i]` is A[i, i + k], and is zero where that lies outside A.
    """

    enter: Floats
    diagonals: dict[int, Floats]
    leave: Floats
    survive: Floats | None = None  # all ones, which holds when the stages are states of a Markov chain
    cascade: tuple[Ints, Floats, Floats] | None = None  # r, p and 1 − p, if it is a negative binomial's

    @classmethod
    def single_row(cls, states: int) -> Embedding:
        return cls(np.ones((1, states)), {}, np.ones((1, states)))

    @classmethod
    def side_by_side(cls, parts: list[Embedding], weights: Floats) -> Embedding:
        """A mixture of laws whose stages are Markov states (thesis 4.4.3). `weights` is parts × states."""
        offsets = {k for part in parts for k in part.diagonals}
        return cls(
            np.vstack([weight * part.enter for weight, part in zip(weights, parts, strict=True)]),
            {k: np.vstack([part.diagonals.get(k, 0 * part.enter) for part in parts]) for k in offsets},
            np.vstack([part.leave for part in parts]),
        )

    def with_single_rows(self, states: Bools) -> Embedding:
        """The same, except that these states last exactly one row."""
        if not states.any():
            return self
        first = np.eye(len(self.enter), 1)
        return Embedding(
            np.where(states, first, self.enter),
            {k: weights * ~states for k, weights in self.diagonals.items()},
            np.where(states, first, self.leave),
            None if self.survive is None else np.where(states, first, self.survive),
        )

    def delayed(self, rows: int) -> Embedding:
        """The law of `rows` more than this duration: a line of that many stages leads to the present ones."""
        if rows == 0:
            return self
        line = np.zeros((rows, self.enter.shape[1]))
        diagonals = {k: np.vstack([line, weights]) for k, weights in self.diagonals.items()}
        for stage, weights in enumerate(self.enter):
            diagonals.setdefault(stage + 1, np.vstack([line, 0 * self.enter]))[rows - 1] = weights
        diagonals[1][: rows - 1] = 1
        enter = np.vstack([line + np.eye(rows, 1), 0 * self.enter])
        survive = None if self.survive is None else np.vstack([line + 1, self.survive])
        return Embedding(enter, diagonals, np.vstack([line, self.leave]), survive)

    def bands(self) -> Floats | None:
        """Stages × (stay, advance, enter, leave) × states, if the stages form a line; the scaled kernel needs that."""
        if self.survive is not None or not self.diagonals.keys() <= {0, 1}:
            return None
        bands = np.zeros((len(self.enter), 4, self.enter.shape[1]))
        bands[:, 0] = self.diagonals.get(0, 0)
        bands[:, 2] = self.enter
        bands[:, 3] = self.leave
        if 1 in self.diagonals:
            bands[1:, 1] = self.diagonals[1][:-1]
        return bands if bands.min() >= 0 else None

    def links(self, backwards: bool = False) -> tuple[Ints, Ints, Floats]:
        """The nonzero weights, as (first, source, weights): see `Links` in cython_ext/simd/kernels.h.

        With time running backwards, a segment enters where it would leave, and the first one is the censored one.
        """
        size = len(self.enter)
        stage = np.arange(size)
        survive = np.ones_like(self.leave) if self.survive is None else self.survive
        groups = [(stage + k, stage, a) if backwards else (stage, stage + k, a) for k, a in self.diagonals.items()]
        sides = (self.enter, self.enter), (self.leave, survive)
        for slot, inward, outward in zip((size, size + 1), *(sides[::-1] if backwards else sides), strict=True):
            groups += [(np.full(size, slot), stage, inward), (stage, np.full(size, slot), outward)]
        source, target, weights = (np.concatenate(column) for column in zip(*groups, strict=True))
        kept = np.flatnonzero(weights.any(axis=1))
        kept = kept[np.argsort(target[kept], kind="stable")]
        return np.searchsorted(target[kept], np.arange(size + 3)), source[kept], weights[kept]
