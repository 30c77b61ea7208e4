"""Message passing when the state may change only at candidate change points (thesis 3.4.4).

The rows between neighbouring candidates are pooled into a block, so the cost follows the number of candidates. This is
plain conditioning: the duration distribution is not renormalised over the lengths that remain, so it stays conjugate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows, chunks
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.messages import Blocks, LogPotentials
from bnpts.models.constraints import held_to_labels
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters

MOST_STATISTICS = 1 << 24  # numbers to keep for all blocks together, for each prior; that is 128 MB


@dataclass(frozen=True, eq=False)
class Candidates:
    """The rows between candidate change points, pooled into blocks. Every array here is indexed by block."""

    blocks: Blocks
    offsets: Ints  # each sequence's first block, and then the number of blocks
    labels: Ints | None  # each block's known state, or −1
    statistics: list[Floats] | None  # each block's, if they determine its density; a sweep then never reads a row

    @classmethod
    def pool(cls, model: Model, rows: Rows, offsets: Ints, may_change: Bools, labels: Ints | None) -> Candidates:
        """Pool the rows into blocks, each of which starts at a row that `may_change` marks."""
        edges = np.append(np.flatnonzero(may_change), len(may_change))
        block_labels = None if labels is None else np.maximum.reduceat(labels, edges[:-1])
        statistics = _block_statistics(model, rows, offsets, edges)
        return cls(Blocks(edges), edges.searchsorted(offsets), block_labels, statistics)

    def log_potentials(self, model: Model, parameters: Parameters, rows: Rows, weight: float) -> LogPotentials:
        """Compute each block's log-potential in each state, with the likelihood raised to the power `weight`."""
        if self.statistics:
            natural = conjugacy.natural(model.emission, parameters.emission).reshape(model.size, -1)
            default_statistics = self.statistics[0].reshape(-1, natural.shape[1])
            log_potentials: Floats = default_statistics @ natural.T
        else:
            log_potentials = self._summed_log_densities(model, parameters, rows)
        log_potentials *= weight
        if not model.duration:
            from scipy.special import xlogy

            # A Markov chain must make a self-transition into every row of a block but the first.
            n_self_transitions = np.diff(self.blocks.edges) - 1
            log_potentials += xlogy(n_self_transitions[:, None], parameters.transition.matrix.diagonal())

        def fill(first: int, last: int, out: Floats) -> None:
            out[:, : model.size] = log_potentials[first:last]

        return LogPotentials(held_to_labels(self.labels, fill), self.offsets, blocks=self.blocks)

    def _summed_log_densities(self, model: Model, parameters: Parameters, rows: Rows) -> Floats:
        """Sum the rows' log densities within each block, a chunk of rows at a time: blocks × states."""
        densities = likelihood.densities(model.emission, parameters.emission)
        edges = self.blocks.edges
        totals = np.zeros((len(edges) - 1, model.size))
        for first_row, log_densities in chunks(densities, rows, model.size):
            first_block = edges.searchsorted(first_row, "right") - 1
            end_block = edges.searchsorted(first_row + len(log_densities))
            starts_in_chunk = np.maximum(edges[first_block:end_block] - first_row, 0)
            totals[first_block:end_block] += np.add.reduceat(log_densities, starts_in_chunk)
        return totals

    def in_rows(self, paths: Paths) -> Paths:
        """Turn paths over the blocks into paths over the rows."""
        return Paths(self.blocks.edges[paths.edges], paths.states, paths.n_states, self.blocks.edges[self.offsets])

    def summed_statistics(self, paths: Paths) -> list[Floats]:
        """Sum the blocks' emission statistics by state, given paths over the rows.

        A block counts for the state of its first row. Only warm-up's guesses ever change state within a block.
        """
        assert self.statistics
        segment_of_block = paths.edges.searchsorted(self.blocks.edges[:-1], "right") - 1
        block_paths = Paths.from_labels(paths.states[segment_of_block], paths.n_states, self.offsets)
        return [
            block_paths.sums(by_block.reshape(len(by_block), -1)).reshape(-1, *by_block.shape[1:])
            for by_block in self.statistics
        ]


def _block_statistics(model: Model, rows: Rows, offsets: Ints, edges: Ints) -> list[Floats] | None:
    """Compute each block's emission statistics, if the log density is linear in them and they are not too many."""
    if not conjugacy.is_linear(model.emission, rows):
        return None
    n_blocks = len(edges) - 1
    of_one_row = likelihood.statistics(model.emission, rows[:1], Paths.single(np.zeros(1, int), 1))
    if n_blocks * of_one_row.size > MOST_STATISTICS:
        return None
    each_block_as_a_state = Paths(edges, np.arange(n_blocks, dtype=np.int32), n_blocks, offsets)
    return model.emission_statistics(rows, each_block_as_a_state)
