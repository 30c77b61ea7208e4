"""Passes over a chain whose segments each run a Markov chain of substates (thesis 6.4.2, 6.4.3 and 6.5)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bnpts._kernels import nested
from bnpts._kernels.dispatch import aligned
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Responsibilities
from bnpts.data.responsibilities import NestedResponsibilities
from bnpts.messages.chain import NoPath
from bnpts.messages.expected import Expected
from bnpts.messages.held import PASSED, HeldPass
from bnpts.messages.tables import margins
from bnpts.messages.workspace import padded_width

FIRST_WINDOW = 64


@dataclass
class NestedPass(HeldPass):
    """The substates are summed out, even of the best path. Each sequence takes the quickest kernel that serves it.

    A state that may follow itself goes on with its segment when it does, and so has a geometric duration.
    """

    def __post_init__(self) -> None:
        chain, evidence = self.chain, self.evidence
        assert evidence.substates
        self._substates, self._stays = evidence.substates, chain.transitions.diagonal()
        self._width, self._stride = padded_width(chain.size), padded_width(self._substates.initial.size)
        arrays = (3 + self._stride / self._width) * (2 if self.keep == "flow" else 1)
        self._plan(arrays, may_cut=len(evidence.offsets) == 2)  # sequences share a group only if they are short
        self._tables: dict[int, tuple[Floats, Floats, Floats]] = {}
        self._window = FIRST_WINDOW
        bands = None if self.maximum or self.keep == "flow" else self._stages()
        outer = nested.Chains(chain.initial[None], (chain.transitions - np.diag(self._stays))[None], 0)
        self._kernels = []
        for first, last in pairwise(evidence.offsets.tolist()):
            opened = None if evidence.may_change is None else np.ascontiguousarray(evidence.may_change[first:last])
            kernel = nested.Pass(outer, self._substates.kernel, first, last, opened, self.maximum)
            self._kernels.append(kernel)
            if bands is None:
                self._use_tables(kernel)
            else:
                kernel.use_stages(bands)
        while not self._pass_forward(self._kernels[0]):
            pass
        self.totals = np.array([kernel.total for kernel in self._kernels])

    def _stages(self) -> Floats | None:
        embedding = self.chain.embedding()
        if (bands := embedding.bands() if embedding else None) is not None:
            bands[0, 0] += self._stays
        return bands

    def _use_tables(self, kernel: nested.Pass) -> None:
        """In place of stages that were declined, or of tables that were too narrow."""
        self._window = window = max(self._window, 4 * kernel.window)
        dwell = self.chain.dwell
        if window not in self._tables:
            with np.errstate(divide="ignore", invalid="ignore"):
                geometric = np.nan_to_num(np.log(self._stays)[:, None] * np.arange(window), neginf=-np.inf)
            laws = dwell.tables(window) if dwell else (geometric, geometric)
            log_pmf, log_survival = (np.where(self._stays[:, None] > 0, geometric, own) for own in laws)
            margin = margins(self.chain, self.evidence, False)
            self._tables[window] = np.ascontiguousarray(log_pmf), np.ascontiguousarray(log_survival), margin
        rows = kernel.end - kernel.origin
        longest = dwell.longest if dwell and dwell.longest and not self._stays.any() else rows
        kernel.use_tables(*self._tables[window], window >= min(longest, rows))

    def _advance(self, first: int, last: int) -> bool:
        leaves = self._substates.initial.size
        potentials = self.workspace.messages(1, last - first + 1, leaves)[0]
        potentials[-1] = 0  # the kernels read a little past the end
        potentials[:, leaves:] = -np.inf
        self.evidence.fill(first, last, potentials[:-1])
        messages = np.empty((2 + (self.keep == "present"), last - first, self._width))
        self.kept = messages[-1]
        for kernel in self._kernels:
            while (outcome := kernel.advance(first, last, potentials, messages)) < PASSED:
                self._use_tables(kernel)
                if kernel.origin < first:
                    return False
                end = min(kernel.end, last)
                self.evidence.fill(kernel.origin, end, potentials[kernel.origin - first : end - first])
            if outcome != PASSED:
                raise NoPath(outcome)
        return True

    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
        (starts, states), count = self.workspace.segments(self._last - self._first), 0
        for kernel in self._kernels:
            row = kernel.end - 1
            while row >= kernel.origin:
                self._hold(row, row + 1)
                row, count = kernel.trace(row, earliest, rng, starts, states, count)
        return starts[:count], states[:count]

    def flow(self, counted: Bools | None, changes: Floats | None) -> Iterator[Expected]:
        size, inner = self._substates.initial.shape
        last, totals = self._last, self.totals
        # What later rows have sent back: the chances that segments begin, and those of the substates.
        carried: list[Floats] = [np.zeros((0, self._width)), np.zeros((0, self._stride))]
        ending = np.zeros(self._width)
        while last > self._first:
            first, held = self._hold_before(last, self._window), self._held.start
            begun, leaves = arrays = [aligned(last - held, own.shape[1], 0) for own in carried]
            for array, own in zip(arrays, carried, strict=True):
                array[len(array) - len(own) :] = own
            moves, within = np.zeros((size + 1, size)), np.zeros((size, inner + 1, inner))
            segments = np.zeros((2, size, self._window))
            for kernel in self._kernels:
                rows = slice(kernel.origin - self._first, kernel.end - self._first)
                own_counted = None if counted is None else counted[rows]
                own_changes = None if changes is None else changes[rows]
                found = kernel.flow(first, last, own_counted, own_changes, begun, leaves, ending)
                moves += found[0]
                segments[..., : kernel.window] += found[1]
                within += found[2]
            carried, leaves = [array[: first - held].copy() for array in arrays], leaves[first - held :]
            if counted is not None:
                leaves[~counted[first - self._first : last - self._first]] = 0
            padded = np.zeros((last - first, self._width))
            padded[:, :size] = leaves[:, : size * inner].reshape(-1, size, inner) @ np.ones(inner)
            moves[np.diag_indices(size)] = (padded.sum(axis=0)[:size] - moves.sum(axis=0)).clip(0) * (self._stays > 0)
            segments[:, self._stays > 0] = 0
            weights = NestedResponsibilities(padded, size, Responsibilities(leaves, size * inner), within)
            yield Expected(slice(first, last), totals, weights, moves, segments)
            last, totals = first, totals[:0]
