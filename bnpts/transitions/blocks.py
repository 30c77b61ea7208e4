"""An outer chain over blocks of states, with an inner chain in each block: the prior of mixtures and switching HMMs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Floats
from bnpts.transitions.base import CountedTransitions, HasMode, TransitionParameters, Transitions
from bnpts.transitions.dirichlet import Dirichlet


@dataclass(frozen=True, eq=False)
class BlockTransitions(CountedTransitions):
    """K blocks of N states each, as one chain of K·N states in which state i of block k has the number k·N + i.

    At each step the outer chain chooses the next block. If that is the present one, the block's inner chain chooses
    the next state. Otherwise the new block is entered by its own initial distribution.

    This is a `Transitions`, which documents the methods. It supports EM if `inner` does. It does not support mean
    field, because the factors of the whole chain's rows would not be Dirichlet distributions.
    """

    outer: Dirichlet
    inner: Transitions  # each block's chain is an independent draw from this

    @property
    def size(self) -> int:
        return self.outer.size * self.inner.size

    @cached_property
    def allowed(self) -> Bools:
        inner_allowed = np.array([self.inner.allowed] * self.outer.size, dtype=float)
        return flatten_blocks(self.outer.allowed.astype(float), inner_allowed) > 0

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        outer_counts, inner_counts = self._split_counts(counts)
        inner_draws = []
        for block, block_counts in enumerate(inner_counts):
            block_previous = None if previous is None else self._inner_parameters(previous, block)
            inner_draws.append(self.inner.draw(block_counts, block_previous, rng))
        return _join(self.outer.draw(outer_counts, None, rng), inner_draws)

    def log_evidence(self, counts: Floats, transition: TransitionParameters) -> float:
        outer_counts, inner_counts = self._split_counts(counts)
        within_blocks = sum(
            self.inner.log_evidence(block_counts, self._inner_parameters(transition, block))
            for block, block_counts in enumerate(inner_counts)
        )
        return self.outer.log_evidence(outer_counts, transition) + within_blocks

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        assert isinstance(self.inner, HasMode), "EM is refused for a model whose inner prior has no mode"
        outer_counts, inner_counts = self._split_counts(counts)
        outer_mode, outer_penalty = self.outer.mode(outer_counts, weight)
        inner_modes = []
        penalties = [outer_penalty]
        for block_counts in inner_counts:
            block_mode, block_penalty = self.inner.mode(block_counts, weight)
            inner_modes.append(block_mode)
            penalties.append(block_penalty)
        return _join(outer_mode, inner_modes), sum(penalties)

    def _split_counts(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return the outer chain's counts, of shape (K + 1, K), and the inner chains', of shape (K, N + 1, N)."""
        n_blocks, n_states = self.outer.size, self.inner.size
        # Entry (k, i, l, j) counts the transitions from state i of block k to state j of block l.
        transition_counts = counts[:-1].reshape(n_blocks, n_states, n_blocks, n_states)
        first_counts = counts[-1].reshape(n_blocks, n_states)
        outer_counts = np.vstack([transition_counts.sum(axis=(1, 3)), first_counts.sum(axis=1)])

        within_block = np.einsum("kikj->kij", transition_counts)
        from_another_block = np.einsum("kilj,kl->lj", transition_counts, 1 - np.eye(n_blocks))
        entry_counts = first_counts + from_another_block
        return outer_counts, np.concatenate([within_block, entry_counts[:, None]], axis=1)

    def _inner_parameters(self, whole: TransitionParameters, block: int) -> TransitionParameters:
        """Recover one block's matrix and hyperparameters from the whole chain's. Its `initial` is not renormalised."""
        states = slice(block * self.inner.size, (block + 1) * self.inner.size)
        matrix = whole.matrix[states, states]
        matrix = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
        shared_weights = None if whole.shared_weights is None else whole.shared_weights[states]
        # The other blocks' concentrations keep their suffixes, so the inner prior does not read them.
        concentrations = {name.removesuffix(f"_{block}"): value for name, value in whole.concentrations.items()}
        return TransitionParameters(whole.initial[states], matrix, shared_weights, concentrations)


def flatten_blocks(outer: Floats, inner: Floats) -> Floats:
    """Return the rows of the whole chain, of shape (K·N + 1, K·N), from those of the outer and the inner chains.

    `outer` has shape (K + 1, K) and `inner` (K, N + 1, N). Every chain's last row is its initial distribution.
    """
    n_blocks, _, n_states = inner.shape
    inner_matrices, inner_initials = inner[:, :-1], inner[:, -1]
    entering = outer[:, :, None] * inner_initials  # (from block, to block, to state)
    matrix = np.repeat(entering[:-1, None], n_states, axis=1)  # (from block, from state, to block, to state)
    blocks = np.arange(n_blocks)
    matrix[blocks, :, blocks] = outer[blocks, blocks, None, None] * inner_matrices
    return np.vstack([matrix.reshape(n_blocks * n_states, -1), entering[-1].ravel()])


def _join(outer: TransitionParameters, inner: list[TransitionParameters]) -> TransitionParameters:
    """Return the whole chain's parameters. Block k's concentrations are named with the suffix "_k"."""
    outer_rows = np.vstack([outer.matrix, outer.initial])
    inner_rows = np.array([np.vstack([chain.matrix, chain.initial]) for chain in inner])
    rows = flatten_blocks(outer_rows, inner_rows)
    inner_weights = [chain.shared_weights for chain in inner if chain.shared_weights is not None]
    shared_weights = np.concatenate(inner_weights) if inner_weights else None
    concentrations = {
        f"{name}_{block}": value for block, chain in enumerate(inner) for name, value in chain.concentrations.items()
    }
    return TransitionParameters(rows[-1], rows[:-1], shared_weights, concentrations)
