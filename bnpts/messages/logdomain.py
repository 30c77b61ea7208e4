"""The careful forward pass, on logs. It is several times slower than the scaled one, and cannot underflow."""

import numpy as np
from numpy.random import Generator

from bnpts._kernels import logdomain
from bnpts._types import Floats, Ints
from bnpts.messages.chain import Chain, Evidence, NoPath
from bnpts.messages.embedding import Embedding
from bnpts.messages.workspace import Workspace


def log_pass(
    chain: Chain, evidence: Evidence, workspace: Workspace, rng: Generator | None
) -> tuple[Floats, Ints, Ints]:
    """Each sequence's log-likelihood and, given a generator, the starts and states of a drawn path's segments."""
    offsets = evidence.offsets
    first, last = int(offsets[0]), int(offsets[-1])
    potentials, ends = workspace.messages(2, last - first, chain.size)
    potentials[:, chain.size :] = -np.inf
    evidence.fill(first, last, potentials)
    kernel = logdomain.Pass(chain.initial, chain.transitions, offsets, potentials, ends, None, None, False, False)
    stuck = kernel.linked(*(chain.dwell.embedding if chain.dwell else Embedding.single_row(chain.size)).links())
    if stuck >= 0:
        raise NoPath(stuck)
    starts, states = workspace.segments(last - first)
    count = 0
    if rng is not None:
        lengths = np.arange(1, np.diff(offsets).max() + 1)
        laws = (chain.dwell.log_pmf, chain.dwell.log_survival) if chain.dwell else ()
        tables = [np.ascontiguousarray(law(lengths)) for law in laws] or [np.zeros((chain.size, 1))] * 2
        count = kernel.trace(tables[0], tables[1], rng, starts, states)
    return kernel.totals, starts[:count], states[:count]
