"""Aligns chains with each other, and chooses the states to report."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import reduce

import numpy as np

from bnpts._types import Bools, Floats, Ints, Values
from bnpts.inference.mcmc.relabelling import RelabelledDraw, Relabeller
from bnpts.models.symmetry import Symmetry
from bnpts.results.posterior import Posterior
from bnpts.transitions.base import among_reported

CHUNK_ROWS = 32768
MOST_DOUBLES = 1 << 26  # more probabilities than this are kept in single precision, which is far finer than their error
LEAST_SHARED = 0.2  # of the smaller one's rows, for a chain's slot to count as a reported state


def align_chains(recorders: Sequence[Relabeller]) -> Posterior:
    """The reported states are those that are the likeliest at some row, the most used first, and any anchored."""
    for recorder in recorders:
        recorder.widen(max(other.size for other in recorders))
    with ExitStack() as stack:
        return _pooled(recorders, [stack.enter_context(recorder.counts()) for recorder in recorders])


def _pooled(recorders: Sequence[Relabeller], counts: list[Ints]) -> Posterior:
    lead = int(np.argmax([np.mean([r.scalars["log_density"] for r in chain.draws]) for chain in recorders]))
    anchored = recorders[0].symmetry.numbered
    total, slots = _aligned(counts, lead, recorders[0].symmetry)
    reported = _reported(total, anchored)

    shape, kept = (total.shape[1], len(reported)), 0
    probabilities = np.empty(shape, float if shape[0] * shape[1] < MOST_DOUBLES else np.float32)
    for rows in _chunks(total):
        own = total[reported, rows]
        probabilities[rows], kept = (own / own.sum(axis=0)).T, kept + own.sum()
    all_draws = sum(len(chain.draws) for chain in recorders)
    changes = reduce(np.add, (chain.segment_starts for chain in recorders)) / all_draws
    changes[recorders[0].offsets[:-1]] = 0

    draws = min(len(chain.draws) for chain in recorders)
    chains = [
        _labelled(chain.draws[:draws], own[reported], anchored[reported], count, probabilities)
        for chain, own, count in zip(recorders, slots, counts, strict=True)
    ]
    records = [chain.draws[:draws] for chain in recorders]
    return Posterior(
        probabilities=probabilities,
        changes=changes,
        scalars={name: np.array([[r.scalars[name] for r in c] for c in records]) for name in records[0][0].scalars},
        parameters={name: np.stack([chain[0][name] for chain in chains]) for name in chains[0][0]},
        occupancy=np.stack([chain[1] for chain in chains]) / len(probabilities),
        agreement=min(_agreement(count, own, total) for count, own in zip(counts, slots, strict=True)),
        unreported=float(1 - kept / len(probabilities) / all_draws),
    )


def _reported(total: Ints, anchored: Bools) -> Ints:
    """The slot of each reported state. Anchored ones keep their numbers, even if that leaves some states empty."""
    order, free = np.arange(len(total)), np.flatnonzero(~anchored)
    for _ in range(len(total) ** 2):  # a tied row goes to the earlier state, so the order and the wins settle together
        wins = np.sum(
            [np.bincount(total[order, rows].argmax(axis=0), minlength=len(order)) for rows in _chunks(total)], 0
        )
        if (np.diff(wins[free]) <= 0).all():
            break
        order[free] = order[free][np.argsort(-wins[free], kind="stable")]
    return order[: np.flatnonzero((wins > 0) | anchored).max() + 1]


def _chunks(counts: Ints) -> Iterator[slice]:
    return (slice(first, first + CHUNK_ROWS) for first in range(0, counts.shape[1], CHUNK_ROWS))


def _shared_rows(left: Floats | Ints, right: Ints) -> Floats:
    return np.asarray(sum(left[:, rows].astype(float) @ right[:, rows].T.astype(float) for rows in _chunks(right)))


def _aligned(counts: list[Ints], lead: int, symmetry: Symmetry) -> tuple[Ints, list[Ints]]:
    """The sum of the chains' counts, and for each chain its slot for each row of that sum."""
    total = counts[lead] if len(counts) == 1 else counts[lead].astype(np.int32)
    slots: list[Ints] = [np.arange(len(total))] * len(counts)
    for chain, count in enumerate(counts):
        if chain != lead:
            slots[chain] = symmetry.matching(_shared_rows(total, count), slots[lead])
            for target, slot in enumerate(slots[chain]):
                total[target] += count[slot]
    return total, slots


def _agreement(count: Ints, slots: Ints, total: Ints) -> float:
    """One less the total variation between a chain's state probabilities and the other chains', averaged over rows."""
    own_draws, other_draws = count[:, 0].sum(), total[:, 0].sum() - count[:, 0].sum()
    if other_draws == 0:
        return 1.0
    shared = sum(
        np.minimum(count[slots, rows] / own_draws, (total[:, rows] - count[slots, rows]) / other_draws).sum()
        for rows in _chunks(total)
    )
    return float(shared / total.shape[1])


def _labelled(
    records: list[RelabelledDraw], own: Ints, anchored: Bools, counts: Ints, probabilities: Floats
) -> tuple[Values, Floats]:
    """One chain's parameters and rows for each reported state, of which `own` gives the slot.

    Where a draw lacks a state, the one that shares most rows with it stands in, but nothing leads to it.
    """
    states, draws = np.arange(len(own)), counts[:, 0].sum()
    affinity = _shared_rows(probabilities.T, counts) / draws
    genuine = affinity[states, own] >= LEAST_SHARED * np.minimum(affinity.sum(axis=1), affinity.sum(axis=0)[own])
    genuine |= anchored
    affinity[states[genuine], own[genuine]] = np.inf
    first = records[0].parameters
    shapes = {name: (len(own),) if name == "transitions" else value.shape[1:] for name, value in first.items()}
    parameters = {name: np.empty((len(records), len(own), *shapes[name]), first[name].dtype) for name in first}
    rows = np.empty((len(records), len(own)))
    present = np.empty((len(records), len(own)), dtype=bool)
    for draw, record in enumerate(records):
        index = affinity[:, record.labels].argmax(axis=1)
        present[draw] = genuine & (record.labels[index] == own)
        rows[draw] = record.occupancy[index] * present[draw]
        for name, value in record.parameters.items():
            parameters[name][draw] = value[index[:, None], index] if name == "transitions" else value[index]
    parameters["initial"] = among_reported(parameters["initial"] * present)
    parameters["transitions"] = among_reported(parameters["transitions"] * present[:, None])
    return parameters, rows
