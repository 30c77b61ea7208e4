"""The fast forward pass, on scaled probabilities. It declines what it cannot do exactly."""

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Floats, Ints
from bnpts.messages.chain import Chain, Evidence
from bnpts.messages.workspace import Workspace


def scaled_pass(
    chain: Chain, evidence: Evidence, workspace: Workspace, rng: Generator | None
) -> tuple[Floats, Ints, Ints] | None:
    """Each sequence's log-likelihood and, given a generator, the starts and states of a drawn path's segments.

    None if changes are confined to some rows, if the durations are not a line of stages, or if underflow
    may have cost accuracy.
    """
    if evidence.open is not None or (chain.dwell and evidence.blocks):
        return None
    bands = None
    if chain.dwell:
        embedding = chain.embedding()
        if not embedding or (bands := embedding.bands()) is None:
            return None
    offsets = evidence.offsets
    lengths = offsets[1:] - offsets[:-1]
    messages = workspace.messages(1 if bands is None else 2, int(lengths.max()), chain.size)
    totals, (starts, states) = np.empty(len(lengths)), workspace.segments(int(offsets[-1] - offsets[0]))
    kernel = scaled.Pass(chain.initial, chain.transitions, bands)
    count = kernel.run(evidence.fill, offsets, workspace.block(chain.size), messages, totals, rng, starts, states)
    return None if count < 0 else (totals, starts[:count], states[:count])
