"""The local step when the state may change only at candidate rows (thesis 3.4.4).

That is plain conditioning: the duration law is not renormalised over the lengths that remain, so it stays conjugate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.densities import Rows, chunks
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.messages import Blocks, LogPotentials
from bnpts.models.constraints import held_to_labels
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters

MOST_STATISTICS = 1 << 24


@dataclass(frozen=True, eq=False)
class Candidates:
    """The rows between candidates, pooled into blocks. Every array here counts blocks."""

    blocks: Blocks
    offsets: Ints
    labels: Ints | None
    statistics: list[Floats] | None  # each block's, if they give its density; a sweep then never reads a row

    @classmethod
    def pool(cls, model: Model, rows: Rows, offsets: Ints, opened: Bools, labels: Ints | None) -> Candidates:
        edges = np.append(np.flatnonzero(opened), len(opened))
        count, statistics = len(edges) - 1, None
        if conjugacy.is_linear(model.emission, rows):
            first = likelihood.statistics(model.emission, rows[:1], Paths.single(np.zeros(1, int), 1))
            if count * first.size <= MOST_STATISTICS:
                statistics = model.emission_statistics(
                    rows, Paths(edges, np.arange(count, dtype=np.int32), count, offsets)
                )
        pooled = None if labels is None else np.maximum.reduceat(labels, edges[:-1])
        return cls(Blocks(edges), edges.searchsorted(offsets), pooled, statistics)

    def log_potentials(self, model: Model, parameters: Parameters, rows: Rows, weight: float) -> LogPotentials:
        if self.statistics:
            natural = conjugacy.natural(model.emission, parameters.emission).reshape(model.size, -1)
            logs: Floats = self.statistics[0].reshape(-1, natural.shape[1]) @ natural.T
        else:
            logs = self._summed_densities(model, parameters, rows)
        logs *= weight
        if not model.duration:  # a Markov chain must stay at every row within a block
            from scipy.special import xlogy

            logs += xlogy(np.diff(self.blocks.edges)[:, None] - 1, parameters.transition.matrix.diagonal())
        fill = held_to_labels(self.labels, lambda first, last, out: np.copyto(out[:, : model.size], logs[first:last]))
        return LogPotentials(fill, self.offsets, blocks=self.blocks)

    def _summed_densities(self, model: Model, parameters: Parameters, rows: Rows) -> Floats:
        densities, edges = likelihood.densities(model.emission, parameters.emission), self.blocks.edges
        logs = np.zeros((len(edges) - 1, model.size))
        for first, chunk in chunks(densities, rows, model.size):
            touched = slice(edges.searchsorted(first, "right") - 1, edges.searchsorted(first + len(chunk)))
            logs[touched] += np.add.reduceat(chunk, np.maximum(edges[touched] - first, 0))
        return logs

    def in_rows(self, paths: Paths) -> Paths:
        return Paths(self.blocks.edges[paths.edges], paths.states, paths.n_states, self.blocks.edges[self.offsets])

    def summed_statistics(self, paths: Paths) -> list[Floats]:
        """Each block counts for the state of its first row, which matters only for warm-up's guesses."""
        assert self.statistics
        labels = paths.states[paths.edges.searchsorted(self.blocks.edges[:-1], "right") - 1]
        pooled = Paths.from_labels(labels, paths.n_states, self.offsets)
        return [pooled.sums(own.reshape(len(own), -1)).reshape(-1, *own.shape[1:]) for own in self.statistics]
