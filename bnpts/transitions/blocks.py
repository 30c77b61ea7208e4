"""A chain over blocks of states, with another chain inside each block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Floats
from bnpts.transitions.base import TransitionParameters, Transitions
from bnpts.transitions.dirichlet import Dirichlet


@dataclass(frozen=True, eq=False)
class Blocks:
    """State j of block k is number k · inner.size + j. A block is entered by its own initial distribution."""

    outer: Dirichlet
    inner: Transitions

    @property
    def size(self) -> int:
        return self.outer.size * self.inner.size

    @cached_property
    def allowed(self) -> Bools:
        inner = np.array([self.inner.allowed] * self.outer.size)
        return flattened(self.outer.allowed * 1.0, inner * 1.0) > 0

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        outer, inner = self._counts(counts)
        drawn = [self.inner.draw(own, previous and self._block(previous, k), rng) for k, own in enumerate(inner)]
        return _joined(self.outer.draw(outer, None, rng), drawn)

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        outer, inner = self._counts(counts)
        found = [self.outer.mode(outer, weight), *(self.inner.mode(own, weight) for own in inner)]
        return _joined(found[0][0], [moves for moves, _ in found[1:]]), sum(penalty for _, penalty in found)

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        raise NotImplementedError("the factors of blocks are not Dirichlet rows")

    def log_evidence(self, counts: Floats, moves: TransitionParameters) -> float:
        outer, inner = self._counts(counts)
        within = sum(self.inner.log_evidence(own, self._block(moves, k)) for k, own in enumerate(inner))
        return self.outer.log_evidence(outer, moves) + within

    def _counts(self, counts: Floats) -> tuple[Floats, Floats]:
        """Those of the outer chain, and those of each block's."""
        count, size = self.outer.size, self.inner.size
        moves = counts[:-1].reshape(count, size, count, size)
        first = counts[-1].reshape(count, size)
        entries = first + np.einsum("kilj,kl->lj", moves, 1 - np.eye(count))
        inner = np.concatenate([np.einsum("kikj->kij", moves), entries[:, None]], axis=1)
        return np.vstack([moves.sum(axis=(1, 3)), first.sum(axis=1)]), inner

    def _block(self, moves: TransitionParameters, block: int) -> TransitionParameters:
        own = slice(block * self.inner.size, (block + 1) * self.inner.size)
        shared = moves.shared_weights
        named = {key.removesuffix(f"_{block}"): x for key, x in moves.concentrations.items()}
        transitions = moves.matrix[own, own]
        transitions = transitions / np.maximum(transitions.sum(axis=1, keepdims=True), 1e-300)
        return TransitionParameters(moves.initial[own], transitions, None if shared is None else shared[own], named)


def flattened(outer: Floats, inner: Floats) -> Floats:
    """From (K + 1) × K and K × (N + 1) × N, each with its initial distribution last, to (KN + 1) × KN."""
    count, size = inner.shape[::2]
    entering = outer[:, :, None] * inner[:, -1]
    moves, own = np.repeat(entering[:-1, None], size, axis=1), np.arange(count)
    moves[own, :, own] = outer[own, own, None, None] * inner[:, :-1]
    return np.vstack([moves.reshape(count * size, -1), entering[-1].ravel()])


def _joined(outer: TransitionParameters, inner: list[TransitionParameters]) -> TransitionParameters:
    stacked = [np.vstack([own.matrix, own.initial]) for own in (outer, *inner)]
    rows = flattened(stacked[0], np.array(stacked[1:]))
    shared = [own.shared_weights for own in inner]
    named = {f"{key}_{k}": value for k, own in enumerate(inner) for key, value in own.concentrations.items()}
    return TransitionParameters(
        rows[-1], rows[:-1], None if shared[0] is None else np.concatenate(np.array(shared)), named
    )
