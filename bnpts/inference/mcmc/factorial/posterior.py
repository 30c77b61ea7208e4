"""Records a factorial model's draws, and pools them into each source's posterior and the joint one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.models import Parameters
from bnpts.models.factorial_problem import shared_out
from bnpts.models.symmetry import Symmetry
from bnpts.results.posterior import Posterior
from bnpts.results.tables import INTERVAL

KEPT = 100  # a chain keeps from half this many whole draws up to this many, evenly spaced
CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class JointDraw:
    """What a draw of the sources' signals needs."""

    emissions: list[Values]
    paths: list[Paths]

    def states(self, rows: Ints) -> Ints:
        return np.array([own.states[own.edges.searchsorted(rows, "right") - 1] for own in self.paths])


@dataclass
class FactorialRelabeller:
    """A recorder for each source. What depends on several sources at once comes from a thinned set of whole draws."""

    relabellers: list[Relabeller]
    segment_starts: Ints  # the draws in which any source starts a segment at each row
    joint_draws: list[JointDraw] = field(default_factory=list)
    stride: int = 1

    @classmethod
    def of(cls, first: list[Paths], symmetries: list[Symmetry]) -> "FactorialRelabeller":
        return cls(list(map(Relabeller, first, symmetries)), np.zeros(first[0].edges[-1], np.int32))

    def add(self, parameters: Sequence[Parameters], paths: list[Paths], log_density: float) -> None:
        if len(self.relabellers[0].draws) % self.stride == 0:
            self.joint_draws.append(JointDraw([own.emission for own in parameters], paths))
        if len(self.joint_draws) > KEPT:
            self.joint_draws, self.stride = self.joint_draws[::2], 2 * self.stride
        for recorder, values, own in zip(self.relabellers, parameters, paths, strict=True):
            recorder.add(values, own, log_density)
        self.segment_starts[np.unique(np.concatenate([own.edges[:-1] for own in paths]))] += 1


def signals(wholes: Sequence[JointDraw], data: Dataset, rng: Generator) -> Floats:
    """(mean, low, high) × sources × rows × columns."""
    found = np.empty((3, len(wholes[0].paths), *data.values.shape))
    for rows in np.array_split(np.arange(len(data)), min(found[0].size * len(wholes) // CHUNK_CELLS + 1, len(data))):
        both = np.array([shared_out(own.emissions, own.states(rows), data.values[rows], 0, rng) for own in wholes])
        found[:, :, rows] = both[:, 0].mean(axis=0), *np.quantile(both[:, 1], INTERVAL, axis=0)
    return found


def joint_posterior(chains: Sequence[FactorialRelabeller], parts: Sequence[Posterior]) -> tuple[Posterior, Ints]:
    """Over the combinations of the sources' reported states that are the likeliest at some row; and those.

    A draw's state counts as the reported one with which it shares most rows.
    """
    wholes = [own for chain in chains for own in chain.joint_draws]
    length = len(parts[0].changes)
    edges = np.unique(np.concatenate([paths.edges for own in wholes for paths in own.paths]))
    numbers: dict[tuple[int, ...], int] = {}
    codes = np.empty((len(wholes), len(edges) - 1), dtype=np.int32)
    for whole, row in zip(wholes, codes, strict=True):
        names = [own.sums(part.probabilities).argmax(axis=1) for own, part in zip(whole.paths, parts, strict=True)]
        starts = np.unique(np.concatenate([own.edges[:-1] for own in whole.paths]))
        states = np.array([name[own] for name, own in zip(names, whole.states(starts), strict=True)]).T.tolist()
        found = np.array([numbers.setdefault(tuple(state), len(numbers)) for state in states])
        row[:] = found[starts.searchsorted(edges[:-1], "right") - 1]
    order = np.unique([np.bincount(column).argmax() for column in codes.T])
    counts = np.column_stack([(codes == code).sum(axis=0) for code in order])
    for _ in range(len(order) ** 2):  # a tied row goes to the earlier state, so the order and the wins settle together
        wins = np.bincount(counts.argmax(axis=1), np.diff(edges), len(order))
        if (np.diff(wins) <= 0).all():
            break
        ranked = np.argsort(-wins, kind="stable")
        order, counts = order[ranked], counts[:, ranked]
    order, counts = order[wins > 0], counts[:, wins > 0]
    kept = counts.sum(axis=1, keepdims=True)
    log_density = parts[0].scalars["log_density"]
    changes = np.sum([chain.segment_starts for chain in chains], axis=0) / sum(
        len(x.relabellers[0].draws) for x in chains
    )
    changes[chains[0].relabellers[0].offsets[:-1]] = 0
    return Posterior(
        probabilities=np.repeat(counts / kept, np.diff(edges), axis=0),
        changes=changes,
        scalars={"log_density": log_density},
        parameters={},
        occupancy=np.zeros((*log_density.shape, 0)),
        agreement=min(part.agreement for part in parts),
        unreported=float(1 - kept[:, 0] @ np.diff(edges) / length / len(wholes)),
    ), np.array(list(numbers))[order]
