"""Draws a Markov path whose messages would not fit in memory, for the price of a second forward pass."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bnpts._kernels import scaled
from bnpts._types import Floats, Ints
from bnpts.messages.chain import Chain, Evidence
from bnpts.messages.workspace import Workspace, padded_width

MOST_BYTES = 1 << 31  # of one sequence's messages
STRETCH_BYTES = 1 << 27

Found = tuple[Floats, Ints, Ints]


def is_too_long(chain: Chain, evidence: Evidence) -> bool:
    if chain.dwell or evidence.open is not None or evidence.substates:
        return False
    return bool(8 * padded_width(chain.size) * (evidence.offsets[1:] - evidence.offsets[:-1]).max() > MOST_BYTES)


def in_stretches(
    chain: Chain, evidence: Evidence, workspace: Workspace, draw: Callable[[Chain, Evidence], Found]
) -> Found | None:
    """Of one sequence. The first pass keeps only the message that arrives at each stretch.

    The stretches are then drawn from the last to the first, each given the state that follows it. None if underflow
    may have cost accuracy.
    """
    first, last = evidence.offsets.tolist()
    bounds = [*range(first, last, max(STRETCH_BYTES // (8 * padded_width(chain.size)), 1)), last]
    stretches, arriving, totals = [*map(np.array, pairwise(bounds))], [chain.initial], np.empty(len(bounds) - 1)
    for k, offsets in enumerate(stretches):
        kernel, block = scaled.Pass(arriving[-1], chain.transitions, None), workspace.block(chain.size)
        if not kernel.score(evidence.fill, offsets, block, workspace.messages(1, len(block), chain.size), totals[k:]):
            return None
        arriving.append(kernel.arriving)
    starts, states, onward = [], [], np.zeros(chain.size)
    for offsets, initial in reversed(list(zip(stretches, arriving, strict=False))):
        _, begun, held = draw(replace(chain, initial=initial), _followed(evidence, offsets, onward))
        starts.append(begun.copy())
        states.append(held.copy())
        with np.errstate(divide="ignore"):
            onward = np.log(chain.transitions[:, held[begun.argmin()]])
    order = np.concatenate(starts).argsort()
    begun, held = np.concatenate(starts)[order], np.concatenate(states)[order]
    is_new = np.diff(held, prepend=-1) != 0
    return totals.sum(keepdims=True), begun[is_new], held[is_new]


def _followed(evidence: Evidence, offsets: Ints, onward: Floats) -> Evidence:
    def fill(first: int, last: int, out: Floats) -> None:
        evidence.fill(first, last, out)
        if last == offsets[1]:
            out[last - first - 1, : len(onward)] += onward

    return Evidence(fill, offsets)
