"""The fast passes. Each gives None where it does not apply, or where underflow may have cost accuracy."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Responsibilities
from bnpts.messages import stretches
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import Expected
from bnpts.messages.workspace import Workspace, fits_whole, padded_width, stretch_rows


def scaled_pass(
    chain: Chain, evidence: LogPotentials, workspace: Workspace, rng: Generator | None
) -> tuple[Floats, Ints, Ints] | None:
    """Each sequence's log-likelihood and, given a generator, the starts and states of a drawn path's segments.

    The durations must be a line of stages, and changes must be allowed at every row.
    """
    if evidence.may_change is not None or evidence.substates or (chain.dwell and evidence.blocks):
        return None
    bands = cascade = None
    if chain.dwell:
        embedding = chain.embedding()
        if not embedding or (bands := embedding.bands()) is None:
            return None
        cascade = embedding.cascade
    kernel = scaled.Pass(chain.initial, chain.transitions, bands, cascade)
    arrays = 1 if bands is None else 2
    offsets, block = evidence.offsets, workspace.block(chain.size)
    rows = int((offsets[1:] - offsets[:-1]).max()) if rng else len(block)
    most = stretch_rows(arrays, chain.size)
    if rng and rows > most:
        return stretches.drawn(kernel, evidence, block, workspace.messages(arrays, most, chain.size), workspace, rng)
    totals = np.empty(len(offsets) - 1)
    starts, states = workspace.segments(int(offsets[-1] - offsets[0]) if rng else 0)
    arguments = evidence.fill, offsets, block, workspace.messages(arrays, rows, chain.size), totals
    accurate = kernel.sample(*arguments, rng, starts, states) if rng else kernel.score(*arguments)
    return (totals, starts[: kernel.count], states[: kernel.count]) if accurate else None


def scaled_best(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> tuple[Floats, Ints, Ints] | None:
    """The same for a Markov chain's best path."""
    offsets, longest = evidence.offsets, int(np.diff(evidence.offsets).max())
    if (
        chain.dwell
        or evidence.may_change is not None
        or evidence.substates
        or not fits_whole(1 / 4, longest, chain.size)
    ):
        return None
    with np.errstate(divide="ignore"):
        kernel = scaled.Pass(np.log(chain.initial), np.log(chain.transitions), None, None)
    pointers = workspace.messages(1, longest // 4 + 1, chain.size)
    totals = np.empty(len(offsets) - 1)
    starts, states = workspace.segments(int(offsets[-1] - offsets[0]))
    accurate = kernel.best(evidence.fill, offsets, workspace.block(chain.size), pointers, totals, starts, states)
    return (totals, starts[: kernel.count], states[: kernel.count]) if accurate else None


def scaled_smoothing(
    chain: Chain, evidence: LogPotentials, workspace: Workspace, counted: Bools | None, changes: Floats | None
) -> Iterable[Expected] | None:
    """A Markov chain's expected counts."""
    if chain.dwell or evidence.may_change is not None or evidence.substates:
        return None
    offsets, size, block = evidence.offsets, chain.size, workspace.block(chain.size)
    kernel = scaled.Pass(chain.initial, chain.transitions, None, None)
    rows = slice(int(offsets[0]), int(offsets[-1]))
    if len(offsets) == 2 and not fits_whole(1, rows.stop - rows.start, size):
        messages = workspace.messages(1, stretch_rows(1, size) + 1, size)
        return stretches.smoothed(kernel, size, evidence, block, messages, counted, changes)
    messages = workspace.messages(1, rows.stop - rows.start, size)
    totals, moves = np.empty(len(offsets) - 1), np.zeros((size + 1, padded_width(size)))
    if not kernel.smooth(evidence.fill, offsets, block, messages, totals, counted, changes, moves):
        return None
    return [Expected(rows, totals, Responsibilities(messages[0], size), moves[:, :size], np.zeros((2, size, 0)))]
