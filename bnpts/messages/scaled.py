"""The fast passes. Each gives None where it does not apply, or where underflow may have cost accuracy."""

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Bools, Floats, Ints
from bnpts.messages import stretches
from bnpts.messages.chain import Chain, Evidence
from bnpts.messages.workspace import Workspace, padded_width


def scaled_pass(
    chain: Chain, evidence: Evidence, workspace: Workspace, rng: Generator | None
) -> tuple[Floats, Ints, Ints] | None:
    """Each sequence's log-likelihood and, given a generator, the starts and states of a drawn path's segments.

    The durations must be a line of stages, and changes must be allowed at every row.
    """
    if evidence.open is not None or evidence.substates or (chain.dwell and evidence.blocks):
        return None
    bands = cascade = None
    if chain.dwell:
        embedding = chain.embedding()
        if not embedding or (bands := embedding.bands()) is None:
            return None
        cascade = embedding.cascade
    kernel, arrays = scaled.Pass(chain.initial, chain.transitions, bands, cascade), 1 if bands is None else 2
    offsets, block = evidence.offsets, workspace.block(chain.size)
    rows, most = int((offsets[1:] - offsets[:-1]).max()) if rng else len(block), stretches.most_rows(arrays, chain.size)
    if rng and rows > most:
        return stretches.drawn(kernel, evidence, block, workspace.messages(arrays, most, chain.size), workspace, rng)
    totals, (starts, states) = (
        np.empty(len(offsets) - 1),
        workspace.segments(int(offsets[-1] - offsets[0]) if rng else 0),
    )
    arguments = evidence.fill, offsets, block, workspace.messages(arrays, rows, chain.size), totals
    accurate = kernel.sample(*arguments, rng, starts, states) if rng else kernel.score(*arguments)
    return (totals, starts[: kernel.count], states[: kernel.count]) if accurate else None


def scaled_best(chain: Chain, evidence: Evidence, workspace: Workspace) -> tuple[Floats, Ints, Ints] | None:
    """The same for a Markov chain's best path."""
    if chain.dwell or evidence.open is not None or evidence.substates:
        return None
    offsets = evidence.offsets
    with np.errstate(divide="ignore"):
        kernel = scaled.Pass(np.log(chain.initial), np.log(chain.transitions), None, None)
    pointers = workspace.messages(1, int(np.diff(offsets).max()) // 4 + 1, chain.size)
    totals, (starts, states) = np.empty(len(offsets) - 1), workspace.segments(int(offsets[-1] - offsets[0]))
    accurate = kernel.best(evidence.fill, offsets, workspace.block(chain.size), pointers, totals, starts, states)
    return (totals, starts[: kernel.count], states[: kernel.count]) if accurate else None


def scaled_smoothing(
    chain: Chain, evidence: Evidence, workspace: Workspace, counted: Bools | None, changes: Floats | None
) -> tuple[Floats, Floats, Floats, Floats] | None:
    """A Markov chain's log-likelihoods, padded state probabilities, expected moves, and its no segments."""
    if chain.dwell or evidence.open is not None:
        return None
    offsets, size = evidence.offsets, chain.size
    messages = workspace.messages(1, int(offsets[-1] - offsets[0]), size)
    totals, moves = np.empty(len(offsets) - 1), np.zeros((size + 1, padded_width(size)))
    kernel = scaled.Pass(chain.initial, chain.transitions, None, None)
    if not kernel.smooth(evidence.fill, offsets, workspace.block(size), messages, totals, counted, changes, moves):
        return None
    return totals, messages[0], moves[:, :size], np.zeros((2, size, 0))
