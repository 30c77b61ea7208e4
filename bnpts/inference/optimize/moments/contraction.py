"""A chain's moments of any order, and the gradients of their divergence from a table.

P(x₁ … xₙ) = πᵀ diag(O[x₁]) A diag(O[x₂]) … A diag(O[xₙ]) 1. Each window is cut in two, so that only the join is done
once for each window, and the rest once for each distinct half.
"""

from typing import Any, NamedTuple

import numpy as np

from bnpts._types import Floats
from bnpts.data.grams import Moments

DENSE = 8  # cells for each window that occurs, up to which the join is a dense matrix
CHUNK = 1 << 16


class Factors(NamedTuple):
    """Of a chain; or their gradients, or their expected counts, which have the same shapes."""

    first: Floats  # N: the state at a window's start
    moves: Floats  # N × N
    emissions: Floats  # N × symbols


class Contraction:
    def __init__(self, moments: Moments) -> None:
        self.shares = moments.counts / moments.total
        self.size = moments.size
        later = moments.order // 2
        self.entropy = float(-self.shares @ np.log(self.shares))
        (heads, self.rows), (tails, self.columns) = (
            np.unique(own, return_inverse=True) for own in np.divmod(moments.keys, moments.size**later)
        )
        self.heads = moments.symbols(heads, moments.order - later)
        self.tails = moments.symbols(tails, later)
        self.shape = len(heads), len(tails)
        self.cells = self.rows * len(tails) + self.columns
        self.is_dense = len(heads) * len(tails) <= DENSE * len(self.shares) + CHUNK

    def moments(self, factors: Factors) -> Floats:
        """The chance of each window of the table."""
        return self._halves(factors)[-1]

    def gradients(self, factors: Factors) -> tuple[float, Factors]:
        """KL(table ‖ model), and the gradients of Σ table · ln model. A factor times its gradient is its update."""
        head, tail, forward, backward, chances = self._halves(factors)
        ratios = self._table(self.shares / chances)
        forward = forward[:-1] + _forward(ratios.T @ forward[-1], tail)
        backward = _backward(ratios @ backward[0], head)[1:] + backward[1:]
        moves, emissions, size = [], np.zeros(factors.emissions.size), len(factors.first)
        for place, ((matrix, emitted), symbols) in enumerate(zip(head + tail, self.heads + self.tails, strict=True)):
            before, after = forward[place], backward[place]
            moves.append(before.T @ (emitted * after))
            cells = (symbols[:, None] * size + np.arange(size)).ravel()
            emissions += np.bincount(cells, (before @ matrix * after).ravel(), len(emissions))
        found = Factors(moves[0][0], sum(moves[1:], np.zeros((size, size))), emissions.reshape(-1, size).T)
        return float(-self.shares @ np.log(chances)) - self.entropy, found

    def _halves(self, factors: Factors) -> tuple[list[Any], list[Any], list[Floats], list[Floats], Floats]:
        by_symbol = np.ascontiguousarray(factors.emissions.T)
        matrices = [factors.first[None], factors.moves]
        head = [(matrices[place > 0], by_symbol[symbols]) for place, symbols in enumerate(self.heads)]
        tail = [(factors.moves, by_symbol[symbols]) for symbols in self.tails]
        forward = _forward(np.ones((self.shape[0], 1)), head)
        backward = _backward(np.ones((self.shape[1], len(factors.first))), tail)
        return head, tail, forward, backward, np.maximum(self._joined(forward[-1], backward[0]), 1e-250)

    def _joined(self, left: Floats, right: Floats) -> Floats:
        if self.is_dense:
            return (left @ right.T).take(self.cells)
        parts = (slice(first, first + CHUNK) for first in range(0, len(self.rows), CHUNK))
        return np.concatenate([np.einsum("gn,gn->g", left[self.rows[own]], right[self.columns[own]]) for own in parts])

    def _table(self, values: Floats) -> Any:
        if self.is_dense:
            return np.bincount(self.cells, values, self.shape[0] * self.shape[1]).reshape(self.shape)
        from scipy.sparse import coo_array

        return coo_array((values, (self.rows, self.columns)), self.shape)


def _forward(message: Floats, steps: list[tuple[Floats, Floats]]) -> list[Floats]:
    """Before each step, which is a move and then an emission, and after the last."""
    messages = [message]
    for matrix, emitted in steps:
        messages.append(messages[-1] @ matrix * emitted)
    return messages


def _backward(message: Floats, steps: list[tuple[Floats, Floats]]) -> list[Floats]:
    """At the same places."""
    messages = [message]
    for matrix, emitted in reversed(steps):
        messages.insert(0, messages[0] * emitted @ matrix.T)
    return messages
