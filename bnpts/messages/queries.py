"""The questions that can be asked of a chain. Each takes the fastest pass that answers it exactly."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.messages.chain import Chain, Evidence
from bnpts.messages.logdomain import log_pass
from bnpts.messages.scaled import scaled_pass
from bnpts.messages.workspace import Workspace


def log_likelihoods(chain: Chain, evidence: Evidence, workspace: Workspace) -> Floats:
    """The log of the total weight of each sequence's paths."""
    return np.concatenate([totals for totals, _, _ in _passes(chain, evidence, workspace, None)])


def sample_paths(chain: Chain, evidence: Evidence, workspace: Workspace, rng: Generator) -> tuple[Paths, float]:
    """A draw of every sequence's path, and the total log-likelihood."""
    total, edges, states = 0.0, [], []
    for totals, starts, labels in _passes(chain, evidence, workspace, rng):
        order = starts.argsort(kind="stable")  # linear, since each sequence is one descending run
        edges.append(starts[order])
        states.append(labels[order])
        total += totals.sum()
    edges.append(evidence.offsets[-1:])
    return Paths(np.concatenate(edges), np.concatenate(states), chain.size, evidence.offsets), float(total)


def _passes(
    chain: Chain, evidence: Evidence, workspace: Workspace, rng: Generator | None
) -> Iterator[tuple[Floats, Ints, Ints]]:
    # Whether the scaled pass declines does not depend on its draws, so redoing a group biases nothing.
    if whole := scaled_pass(chain, evidence, workspace, rng):
        yield whole
        return
    for offsets in evidence.groups():
        group = replace(evidence, offsets=offsets)
        is_all = len(offsets) == len(evidence.offsets)
        yield (not is_all and scaled_pass(chain, group, workspace, rng)) or log_pass(chain, group, workspace, rng)
