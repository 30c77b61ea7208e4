"""Passes over a chain whose segments each run a Markov chain of substates (thesis 6.4.2, 6.4.3 and 6.5)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bnpts._kernels import nested
from bnpts._kernels.dispatch import aligned
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Weights
from bnpts.data.weights import NestedWeights
from bnpts.messages.chain import Chain, Evidence, NoPath
from bnpts.messages.expected import Expected
from bnpts.messages.tables import margins
from bnpts.messages.workspace import Workspace, padded_width

PASSED = -1
FIRST_WINDOW = 64


@dataclass
class NestedPass:
    """Stands where a LogPass does. The substates are summed out, even of the best path.

    A state that may follow itself goes on with its segment when it does, and so has a geometric duration.
    """

    chain: Chain
    evidence: Evidence
    workspace: Workspace
    maximum: bool = False
    keep: str | None = None

    def __post_init__(self) -> None:
        chain, offsets, self._substates = self.chain, self.evidence.offsets, self.evidence.substates
        assert self._substates
        self._stays, rows = chain.transitions.diagonal(), int(offsets[-1] - offsets[0])
        self._outer = nested.Chains(chain.initial[None], (chain.transitions - np.diag(self._stays))[None], 0)
        self._potentials = self.workspace.messages(1, rows + 1, self._substates.initial.size)[0]
        self._potentials[-1], self._potentials[:, self._substates.initial.size :] = 0, -np.inf
        self._tables: dict[int, tuple[Floats, Floats, Floats]] = {}
        self._window, self._bands = FIRST_WINDOW, None if self.maximum or self.keep == "flow" else self._stages()
        self.kept = np.empty((rows, padded_width(chain.size)))
        self._rows = [slice(*pair) for pair in pairwise((offsets - offsets[0]).tolist())]
        self._fill(slice(0, rows))
        self._kernels = [self._forward(own) for own in self._rows]
        self.totals = np.array([kernel.total for kernel in self._kernels])

    def _fill(self, rows: slice) -> None:
        first = int(self.evidence.offsets[0])
        self.evidence.fill(first + rows.start, first + rows.stop, self._potentials[rows])

    def _stages(self) -> Floats | None:
        embedding = self.chain.embedding()
        if (bands := embedding.bands() if embedding else None) is not None:
            bands[0, 0] += self._stays
        return bands

    def _law(self, window: int) -> tuple[Floats, Floats, Floats]:
        if window not in self._tables:
            with np.errstate(divide="ignore", invalid="ignore"):
                geometric = np.nan_to_num(np.log(self._stays)[:, None] * np.arange(window), neginf=-np.inf)
            laws = self.chain.dwell.tables(window) if self.chain.dwell else (geometric, geometric)
            log_pmf, log_survival = (np.where(self._stays[:, None] > 0, geometric, own) for own in laws)
            margin = margins(self.chain, self.evidence, False)
            self._tables[window] = np.ascontiguousarray(log_pmf), np.ascontiguousarray(log_survival), margin
        return self._tables[window]

    def _forward(self, rows: slice) -> nested.Pass:
        assert self._substates
        first = int(self.evidence.offsets[0])
        count = rows.stop - rows.start
        dwell = self.chain.dwell
        opened = None if self.evidence.open is None else np.ascontiguousarray(self.evidence.open[first:][rows])
        arrays = np.empty((2 + (self.keep == "present"), count, self.kept.shape[1]))
        kernel = nested.Pass(self._outer, self._substates.kernel, opened, self._potentials[rows], arrays, self.maximum)
        if self._bands is None or kernel.staged(self._bands) != PASSED:
            if self._bands is not None:
                self._fill(rows)
            longest = dwell.longest if dwell and dwell.longest and not self._stays.any() else count
            while (outcome := kernel.tabled(*self._law(self._window), self._window >= min(longest, count))) < PASSED:
                self._window *= 4
                self._fill(rows)
            if outcome != PASSED:
                raise NoPath(first + rows.start + outcome)
        if self.keep == "present":
            self.kept[rows] = arrays[2]
        return kernel

    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
        (starts, states), count = self.workspace.segments(len(self.kept)), 0
        for kernel, origin in zip(self._kernels, self.evidence.offsets.tolist(), strict=False):
            count += kernel.trace(origin, earliest, rng, starts[count:], states[count:])
        return starts[:count], states[:count]

    def kept_rows(self) -> list[Floats]:
        return [self.kept]

    def leaves(self) -> Weights:
        """The probability of each substate of each state."""
        return self._flow(None, None)[0].leaves

    def flow(self, counted: Bools | None, changes: Floats | None) -> list[Expected]:
        return [Expected(slice(*self.evidence.offsets[[0, -1]].tolist()), self.totals, *self._flow(counted, changes))]

    def _flow(self, counted: Bools | None, changes: Floats | None) -> tuple[NestedWeights, Floats, Floats]:
        """The probabilities of both levels, and the expected moves and segments."""
        assert self._substates
        size, inner = self._substates.initial.shape
        leaves = aligned(len(self.kept), self._potentials.shape[1], 0)
        moves, within = np.zeros((size + 1, size)), np.zeros((size, inner + 1, inner))
        segments = np.zeros((2, size, self._window))
        for kernel, rows in zip(self._kernels, self._rows, strict=True):
            own = (None if x is None else x[rows] for x in (counted, changes))
            found = kernel.flow(*own, leaves[rows])  # type: ignore[call-arg, arg-type]
            moves, within = moves + found[0], within + found[2]
            segments[..., : found[1].shape[2]] += found[1]
        if counted is not None:
            leaves[~counted] = 0
        padded = np.zeros_like(self.kept)
        padded[:, :size] = leaves[:, : size * inner].reshape(-1, size, inner) @ np.ones(inner)
        moves[np.diag_indices(size)] = (padded.sum(axis=0)[:size] - moves.sum(axis=0)).clip(0) * (self._stays > 0)
        segments[:, self._stays > 0] = 0
        return NestedWeights(padded, size, Weights(leaves, size * inner), within), moves, segments
