"""The fast passes, on messages that are plain numbers and are rescaled as they go.

Each returns None where it does not apply, or where underflow may have cost accuracy. The kernels flush subnormal
numbers to zero, and prove as they go that this cost nothing: if every state, or every stage, is reached at the next row
with a weight above 1e-285, what was flushed can never matter.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Bools, Floats
from bnpts.data import Responsibilities
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.stretch_sampling import sample_in_stretches
from bnpts.messages.passes.stretch_smoothing import smooth_in_stretches
from bnpts.messages.passes.stretches import Declined, LongSequence, count_stretches
from bnpts.messages.passes.traces import Trace
from bnpts.messages.workspace import Workspace, fits_whole, padded_width

Summary = TypeVar("Summary")

FEW_STATES, TILE_ROWS = range(2, 5), 256  # as in cython_ext/simd/tiles.h
POINTERS_PER_FLOAT = 4  # Viterbi's back-pointers have 16 bits, and are stored in an array of floats


def scaled_pass(
    chain: Chain, log_potentials: LogPotentials, workspace: Workspace, rng: Generator | None
) -> Trace | None:
    """Compute each sequence's log p(y_1:T) and, given a generator, draw its path from p(z_1:T | y_1:T).

    There must be no substates, the state must be free to change at every row, and any durations must be a line of
    stages over single rows.
    """
    new_kernel = _kernel_maker(chain, log_potentials)
    if new_kernel is None:
        return None
    n_states = chain.size
    n_arrays = 1 if chain.durations is None else 2
    fill, offsets = log_potentials.fill, log_potentials.offsets
    if rng is not None and count_stretches(log_potentials.longest_sequence, n_arrays, n_states) > 1:
        sequences = [LongSequence(new_kernel, fill, *ends, n_arrays, n_states) for ends in pairwise(offsets.tolist())]
        try:
            traces = [sample_in_stretches(sequence, workspace, rng) for sequence in sequences]
        except Declined:
            return None
        return Trace(*map(np.concatenate, zip(*traces, strict=True)))

    kernel, block = new_kernel(), workspace.block(n_states)
    log_likelihoods = np.empty(log_potentials.n_sequences)

    if rng is None:
        starts, states = workspace.segments(0)
        messages = workspace.messages(n_arrays, len(block), n_states)  # each block's overwrite those of the last
        is_accurate = kernel.score(fill, offsets, block, messages, log_likelihoods)
    else:
        messages = workspace.messages(n_arrays, log_potentials.longest_sequence, n_states)
        starts, states = workspace.segments(log_potentials.n_rows)
        is_accurate = kernel.sample(fill, offsets, block, messages, log_likelihoods, rng, starts, states)
    if not is_accurate:
        return None
    return Trace(log_likelihoods, starts[: kernel.count], states[: kernel.count])


def scaled_viterbi(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> Trace | None:
    """Find argmax p(z_1:T | y_1:T) for each sequence of a plain Markov chain, if the back-pointers fit in memory.

    This kernel works on logs. It declines where they fall so far that rounding may decide the path.
    """
    if not _is_plain_markov(chain, log_potentials):
        return None
    longest_sequence = log_potentials.longest_sequence
    if not fits_whole(1 / POINTERS_PER_FLOAT, longest_sequence, chain.size):
        return None
    with np.errstate(divide="ignore"):
        kernel = scaled.Pass(np.log(chain.initial), np.log(chain.transitions), bands=None, cascade=None)
    block = workspace.block(chain.size)
    back_pointers = workspace.messages(1, longest_sequence // POINTERS_PER_FLOAT + 1, chain.size)
    log_weights = np.empty(log_potentials.n_sequences)
    starts, states = workspace.segments(log_potentials.n_rows)
    if not kernel.best(log_potentials.fill, log_potentials.offsets, block, back_pointers, log_weights, starts, states):
        return None
    return Trace(log_weights, starts[: kernel.count], states[: kernel.count])


def scaled_expected_counts(
    chain: Chain,
    group: LogPotentials,
    workspace: Workspace,
    summarise: Callable[[ExpectedCounts], Summary],
    counted: Bools | None,
    changes: Floats | None,
) -> list[Summary] | None:
    """Compute a plain Markov chain's p(z_t = k | y_1:T) and expected transition counts, over a group of sequences.

    They are passed to `summarise` a stretch at a time, and its results are returned.
    `counted` marks the group's rows that count, and `changes` receives p(z_t ≠ z_t−1 | y_1:T). Either may be None.
    """
    if not _is_plain_markov(chain, group):
        return None
    n_states = chain.size
    new_kernel = partial(scaled.Pass, chain.initial, chain.transitions, None, None)
    if group.n_sequences == 1 and count_stretches(group.n_rows, 1, n_states) > 1:
        sequence = LongSequence(new_kernel, group.fill, group.rows.start, group.rows.stop, 1, n_states)
        try:
            return smooth_in_stretches(sequence, workspace, summarise, counted, changes)
        except Declined:
            return None

    kernel, block = new_kernel(), workspace.block(n_states)
    messages = workspace.messages(1, group.n_rows, n_states)
    log_likelihoods = np.empty(group.n_sequences)
    padded_counts = np.zeros((n_states + 1, padded_width(n_states)))
    if not kernel.smooth(group.fill, group.offsets, block, messages, log_likelihoods, counted, changes, padded_counts):
        return None
    responsibilities = Responsibilities(messages[0], n_states)  # the kernel has smoothed the messages in place
    no_segments = np.zeros((2, n_states, 0))
    expected = ExpectedCounts(group.rows, log_likelihoods, responsibilities, padded_counts[:, :n_states], no_segments)
    return [summarise(expected)]


def smoothed_few_states(chain: Chain, log_potentials: LogPotentials, workspace: Workspace, out: Floats) -> bool:
    """Write p(z_t = k | y_1:T) to `out` with no padded messages, and tell whether that could be done.

    It suits one sequence of a plain Markov chain with few states, unless that is long enough to share among threads.
    """
    n_rows, n_states = out.shape
    if not (_is_plain_markov(chain, log_potentials) and log_potentials.n_sequences == 1 and n_states in FEW_STATES):
        return False
    if n_rows <= TILE_ROWS or count_stretches(n_rows, 1, n_states) > 1:
        return False
    kernel = scaled.Pass(chain.initial, chain.transitions, None, None)
    messages = workspace.messages(1, n_rows // padded_width(n_states) + TILE_ROWS + 1, n_states)
    return kernel.smooth_few(log_potentials.fill, log_potentials.rows.start, workspace.block(n_states), messages, out)


def _is_plain_markov(chain: Chain, log_potentials: LogPotentials) -> bool:
    """Return whether there are no durations and no substates, and the state may change at every row."""
    return chain.durations is None and log_potentials.may_change is None and log_potentials.substates is None


def _kernel_maker(chain: Chain, log_potentials: LogPotentials) -> Callable[[], scaled.Pass] | None:
    """Return a function that makes a kernel for `scaled_pass`, or None if that does not apply."""
    if log_potentials.may_change is not None or log_potentials.substates is not None:
        return None
    if chain.durations is None:
        return partial(scaled.Pass, chain.initial, chain.transitions, None, None)
    if log_potentials.blocks is not None:
        return None
    embedding = chain.embedding()
    if embedding is None:
        return None
    bands = embedding.bands()
    if bands is None:
        return None
    return partial(scaled.Pass, chain.initial, chain.transitions, bands, embedding.cascade)
