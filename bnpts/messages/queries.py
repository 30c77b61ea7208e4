"""The questions that can be asked of a chain. Each takes the fastest pass that answers it exactly."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.data.responsibilities import NestedResponsibilities
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import Expected
from bnpts.messages.held import HeldPass
from bnpts.messages.logdomain import LogPass
from bnpts.messages.nested import NestedPass
from bnpts.messages.scaled import scaled_best, scaled_pass, scaled_smoothing
from bnpts.messages.workspace import Workspace, fits_whole

SHORT_ROWS = 200_000  # up to which a draw keeps the starts' weights, and need not work them out again
NO_SEGMENTS = np.empty(0, np.int64), np.empty(0, np.int32)


def log_likelihoods(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> Floats:
    """The log of the total weight of each sequence's paths."""
    return np.concatenate([totals for totals, _, _ in _passes(chain, evidence, workspace, None)])


def sample_paths(chain: Chain, evidence: LogPotentials, workspace: Workspace, rng: Generator) -> tuple[Paths, float]:
    """A draw of every sequence's path, and the total log-likelihood."""
    if len(shares := evidence.shares(chain.size)) == 1:
        return _joined(_passes(chain, evidence, workspace, rng), chain, evidence)

    def draw(task: tuple[LogPotentials, int], own: Workspace) -> list[tuple[Floats, Ints, Ints]]:
        passes = _passes(chain, task[0], own, np.random.default_rng(task[1]))
        return [(totals, starts.copy(), states.copy()) for totals, starts, states in passes]

    drawn = workspace.each(draw, list(zip(shares, rng.integers(2**63, size=len(shares)).tolist(), strict=True)))
    return _joined((part for parts in drawn for part in parts), chain, evidence)


def viterbi(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> tuple[Paths, float]:
    """Every sequence's likeliest path, and their total log weight."""
    if whole := scaled_best(chain, evidence, workspace):
        return _joined([whole], chain, evidence)
    passes = (_pass(evidence)(chain, group, workspace, maximum=True) for group in evidence.groups())
    return _joined(((forward.totals, *forward.trace(None)) for forward in passes), chain, evidence)


def sample_endings(chain: Chain, evidence: LogPotentials, rows: int, draws: int, rng: Generator) -> Ints:
    """Independent draws of the states of one sequence's last rows: draws × rows."""
    forward = _pass(evidence)(chain, evidence, Workspace())
    wanted = np.arange(evidence.offsets[1] - rows, evidence.offsets[1])
    traces = (forward.trace(rng, int(wanted[0] - evidence.offsets[0])) for _ in range(draws))
    return np.array([states[np.searchsorted(-starts, -wanted)] for starts, states in traces])


def filtered(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> Floats:
    """Each state's probability at each row, given the rows up to it."""
    passes = (_pass(evidence)(chain, group, workspace, keep="present") for group in evidence.groups())
    logs = (rows[:, : chain.size] for forward in passes for rows in forward.kept_rows())
    return np.vstack([_normalised(np.exp(part - part.max(axis=1, keepdims=True))) for part in logs])


def smoothed(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> Floats:
    """Each state's probability at each row, given all rows."""
    if not chain.dwell or evidence.substates or not fits_whole(6, np.diff(evidence.offsets).max(), chain.size):
        return marginals(chain, evidence, workspace)[0]
    parts, spare = [], Workspace()  # a pass in reverse is linear in the rows however long the segments are
    for group in evidence.groups():
        forward = LogPass(chain, group, workspace, keep="starts")
        after_start, after_end = forward.reverse(spare)
        present = np.exp(forward.kept[:, : chain.size] + after_start)
        # A state holds if more of its segments have started than ended (thesis 5.2.19).
        present[1:] -= np.exp(forward.ends[:-1, : chain.size] + after_end[:-1])
        present = np.cumsum(present, axis=0).clip(0) * (forward.potentials[:, : chain.size] > -np.inf)
        parts.append(_normalised(present))
    return np.vstack(parts)


def forward_backward(
    chain: Chain, evidence: LogPotentials, workspace: Workspace, counted: Bools | None = None, changes: bool = False
) -> Iterator[Expected]:
    """Some rows at a time. Their weights live in the workspace, until the next are asked for."""
    for group in evidence.groups():
        first, last = int(group.offsets[0]), int(group.offsets[-1])
        own = None if counted is None else np.ascontiguousarray(counted[first:last])
        changed = np.zeros(last - first) if changes else None
        parts = scaled_smoothing(chain, group, workspace, own, changed)
        for found in parts or _pass(evidence)(chain, group, workspace, keep="flow").flow(own, changed):
            if counted is not None:
                found.responsibilities.padded[~counted[found.rows]] = 0
            rows = slice(found.rows.start - first, found.rows.stop - first)
            yield found if changed is None else replace(found, changes=changed[rows])


def marginals(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> tuple[Floats, Floats]:
    """The same, with each row's chance of a change. Its cost grows with the length of semi-Markov segments."""
    probabilities = np.empty((evidence.offsets[-1], chain.size))
    changes = np.empty(evidence.offsets[-1])
    for found in forward_backward(chain, evidence, workspace, changes=True):
        weights, changes[found.rows] = found.responsibilities.values, found.changes
        np.divide(weights, (weights @ np.ones(chain.size))[:, None], out=probabilities[found.rows])
    return probabilities, changes


def smoothed_substates(chain: Chain, evidence: LogPotentials, workspace: Workspace) -> Floats:
    """As `smoothed`, with a column for each substate where there are any."""
    if not evidence.substates:
        return smoothed(chain, evidence, workspace)
    probabilities = np.empty((evidence.offsets[-1], evidence.substates.initial.size))
    for found in forward_backward(chain, evidence, workspace):
        assert isinstance(found.responsibilities, NestedResponsibilities)
        probabilities[found.rows] = _normalised(found.responsibilities.leaves.values)
    return probabilities


def _pass(evidence: LogPotentials) -> type[HeldPass]:
    return NestedPass if evidence.substates else LogPass


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _passes(
    chain: Chain, evidence: LogPotentials, workspace: Workspace, rng: Generator | None
) -> Iterator[tuple[Floats, Ints, Ints]]:
    # Whether the scaled pass declines does not depend on its draws, so redoing a group biases nothing.
    if whole := scaled_pass(chain, evidence, workspace, rng):
        yield whole
        return
    for group in evidence.groups():
        if len(group.offsets) < len(evidence.offsets) and (part := scaled_pass(chain, group, workspace, rng)):
            yield part
        else:
            is_short = rng and not evidence.substates and group.offsets[-1] - group.offsets[0] < SHORT_ROWS
            forward = _pass(evidence)(chain, group, workspace, keep="starts" if is_short else None)
            starts, states = forward.trace(rng) if rng else NO_SEGMENTS
            yield forward.totals, starts, states


def _joined(parts: Iterable[tuple[Floats, Ints, Ints]], chain: Chain, evidence: LogPotentials) -> tuple[Paths, float]:
    total, edges, states = 0.0, [], []
    for totals, starts, labels in parts:
        order = starts.argsort(kind="stable")  # linear, since each sequence is one descending run
        edges.append(starts[order])
        states.append(labels[order])
        total += totals.sum()
    edges.append(evidence.offsets[-1:])
    return Paths(np.concatenate(edges), np.concatenate(states), chain.size, evidence.offsets), float(total)
