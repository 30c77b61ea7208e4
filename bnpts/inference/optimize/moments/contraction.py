"""A hidden Markov chain's moments of any order, and the gradients of their divergence from a table of counts.

The moment of order n is the probability of each window of n symbols. With initial distribution π, transitions A and
emissions O, it is one contraction of those arrays:

    P(x₁ … xₙ) = πᵀ diag(O[x₁]) A diag(O[x₂]) … A diag(O[xₙ]) 1.

Its gradients come from the forward-backward algorithm, run on all of the table's windows at once. Each window is cut in
two, a *head* and a *tail*. Only the join is done once for each window, and the rest once for each distinct half.
"""

from typing import Any, NamedTuple

import numpy as np

from bnpts._types import Floats
from bnpts.data.grams import Moments

DENSE_CELLS_PER_WINDOW = 8  # up to this many for each window that occurs, the heads × tails join is a dense matrix
CHUNK_WINDOWS = 1 << 16  # a sparse join takes this many at a time; a dense one may have this many cells more
LEAST_PROBABILITY = 1e-250  # of a window, so that its log and its reciprocal are finite


class Factors(NamedTuple):
    """A chain's parameters; or their gradients, or their expected counts, which have the same shapes."""

    initial: Floats  # N: the distribution of the state at a window's start
    transitions: Floats  # N × N: the transition matrix
    emissions: Floats  # N × symbols


class Step(NamedTuple):
    """One place of a half window: a transition, and then the emission of each distinct half's symbol there."""

    transitions: Floats  # N × N; at a window's first place, the initial distribution as 1 × N
    likelihoods: Floats  # halves × N


class Halves(NamedTuple):
    """The messages from both ends of the windows, as far as the join."""

    head_steps: list[Step]
    tail_steps: list[Step]
    head_forward: list[Floats]  # heads × N, before each of the head's steps and after the last
    tail_backward: list[Floats]  # tails × N, likewise for the tail's steps


class Contraction:
    """A table of windows, arranged so that any chain's probabilities for them are quick to compute.

    Attributes
    ----------
    size : int
        The number of symbols.
    shares : ndarray of shape (windows,)
        The relative frequency of each window that occurs.
    heads, tails : list of ndarray
        For each place of that half, every distinct half's symbol there. At order 1, `tails` is empty.
    rows, columns : ndarray of shape (windows,)
        Each window's head and tail, which are its row and its column in the heads × tails join.
    is_dense : bool
        Whether the join is computed as a whole matrix, or only at the windows that occur.
    """

    def __init__(self, moments: Moments) -> None:
        self.n_symbols = moments.n_symbols
        self.shares = moments.counts / moments.total
        self._entropy = float(-self.shares @ np.log(self.shares))

        tail_length = moments.order // 2
        head_keys, tail_keys = np.divmod(moments.keys, moments.n_symbols**tail_length)
        distinct_heads, self.head_index = np.unique(head_keys, return_inverse=True)
        distinct_tails, self.tail_index = np.unique(tail_keys, return_inverse=True)
        self.heads = moments.symbols(distinct_heads, moments.order - tail_length)
        self.tails = moments.symbols(distinct_tails, tail_length)

        self._n_heads, self._n_tails = len(distinct_heads), len(distinct_tails)
        self._flat_cells = self.head_index * self._n_tails + self.tail_index
        self.is_dense = self._n_heads * self._n_tails <= DENSE_CELLS_PER_WINDOW * len(self.shares) + CHUNK_WINDOWS

    def moments(self, factors: Factors) -> Floats:
        """Return the probability of each of the table's windows under this chain."""
        return self._join(self._halves(factors))

    def gradients(self, factors: Factors) -> tuple[float, Factors]:
        """Return KL(table ‖ chain), and the gradients of Σ share · ln P(window) with respect to the factors.

        A factor times its gradient is its expected counts, so this is the E-step of Baum-Welch on the windows.
        """
        halves = self._halves(factors)
        probabilities = self._join(halves)
        divergence = float(-self.shares @ np.log(probabilities)) - self._entropy

        # Carry each message across the join, weighting each window by share / P, and on through the other half.
        ratios = self._as_matrix(self.shares / probabilities)
        tail_forward = _forward(ratios.T @ halves.head_forward[-1], halves.tail_steps)
        head_backward = _backward(ratios @ halves.tail_backward[0], halves.head_steps)

        steps = halves.head_steps + halves.tail_steps
        forward_before = halves.head_forward[:-1] + tail_forward[:-1]
        backward_after = head_backward[1:] + halves.tail_backward[1:]
        n_states = len(factors.initial)
        step_gradients = []
        emission_gradient = np.zeros(factors.emissions.size)  # symbols × N, flattened
        for step, symbols, forward, backward in zip(
            steps, self.heads + self.tails, forward_before, backward_after, strict=True
        ):
            step_gradients.append(forward.T @ (step.likelihoods * backward))
            entries = (symbols[:, None] * n_states + np.arange(n_states)).ravel()
            terms = (forward @ step.transitions * backward).ravel()
            emission_gradient += np.bincount(entries, terms, len(emission_gradient))

        initial_gradient = step_gradients[0][0]
        transition_gradient = sum(step_gradients[1:], np.zeros((n_states, n_states)))
        return divergence, Factors(initial_gradient, transition_gradient, emission_gradient.reshape(-1, n_states).T)

    def _halves(self, factors: Factors) -> Halves:
        """Pass messages forward through the heads, and backward through the tails."""
        likelihoods = np.ascontiguousarray(factors.emissions.T)
        head_steps = [Step(factors.initial[None], likelihoods[self.heads[0]])]
        head_steps += [Step(factors.transitions, likelihoods[symbols]) for symbols in self.heads[1:]]
        tail_steps = [Step(factors.transitions, likelihoods[symbols]) for symbols in self.tails]
        return Halves(
            head_steps,
            tail_steps,
            head_forward=_forward(np.ones((self._n_heads, 1)), head_steps),
            tail_backward=_backward(np.ones((self._n_tails, len(factors.initial))), tail_steps),
        )

    def _join(self, halves: Halves) -> Floats:
        """Return each window's probability, as the inner product of its head's message and its tail's."""
        forward, backward = halves.head_forward[-1], halves.tail_backward[0]
        if self.is_dense:
            probabilities = (forward @ backward.T).take(self._flat_cells)
        else:
            chunks = (slice(start, start + CHUNK_WINDOWS) for start in range(0, len(self.head_index), CHUNK_WINDOWS))
            probabilities = np.concatenate(
                [
                    np.einsum("wn,wn->w", forward[self.head_index[chunk]], backward[self.tail_index[chunk]])
                    for chunk in chunks
                ]
            )
        return np.maximum(probabilities, LEAST_PROBABILITY)

    def _as_matrix(self, values: Floats) -> Any:
        """Arrange a value for each window as a heads × tails matrix, which is dense or sparse as the join is."""
        shape = self._n_heads, self._n_tails
        if self.is_dense:
            return np.bincount(self._flat_cells, values, self._n_heads * self._n_tails).reshape(shape)
        from scipy.sparse import coo_array

        return coo_array((values, (self.head_index, self.tail_index)), shape)


def _forward(first_message: Floats, steps: list[Step]) -> list[Floats]:
    """Return the forward messages before each step, and after the last."""
    messages = [first_message]
    for step in steps:
        messages.append((messages[-1] @ step.transitions) * step.likelihoods)
    return messages


def _backward(last_message: Floats, steps: list[Step]) -> list[Floats]:
    """Return the backward messages before each step, and after the last."""
    messages = [last_message]
    for step in reversed(steps):
        messages.append((messages[-1] * step.likelihoods) @ step.transitions.T)
    return messages[::-1]
