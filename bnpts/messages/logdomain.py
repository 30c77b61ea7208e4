"""The careful passes, on logs. They are several times slower than the scaled ones, and cannot underflow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bnpts._kernels import logdomain
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Weights
from bnpts.messages.chain import Chain, Evidence, NoPath
from bnpts.messages.expected import Expected
from bnpts.messages.tables import widening_laws
from bnpts.messages.workspace import Workspace, fits_whole, padded_width, stretch_rows

PASSED = -1


@dataclass
class LogPass:
    """Forward messages over one group of sequences, scaled so that each sequence weighs 1.

    The arrays are rows × padded width, and live in the workspace. See `LogPass` in cython_ext/simd/kernels.h. Where all
    rows would not fit, the forward state is saved at the start of each stretch, which the walks back recompute.
    """

    chain: Chain
    evidence: Evidence
    workspace: Workspace
    maximum: bool = False
    keep: str | None = None  # "starts" or "present", to have it in `kept`; "flow" keeps the starts for that method
    backwards: bool = False

    def __post_init__(self) -> None:
        chain, evidence = self.chain, self.evidence
        self._first, self._last = int(evidence.offsets[0]), int(evidence.offsets[-1])
        self._arrays, rows = 5 if self.keep == "flow" else 3 if self.keep else 2, self._last - self._first
        self._step = rows if fits_whole(self._arrays, rows, chain.size) else stretch_rows(self._arrays, chain.size)
        opened = None if evidence.open is None else evidence.open[self._first : self._last]
        self._kernel = logdomain.Pass(
            chain.initial, chain.transitions, evidence.offsets, opened, self.maximum, self.backwards
        )
        self._law: logdomain.Law | None = None
        # The best path through an embedding's stages need not have the best durations.
        if embedding := None if chain.dwell and (self.maximum or evidence.blocks) else chain.embedding():
            self._kernel.use_links(*embedding.links(self.backwards))
            self._pass_forward()
            return
        for self._law in widening_laws(chain, evidence, self.maximum):  # noqa: B020
            self._kernel.use_tables(self._law)
            if self._pass_forward():
                break

    @property
    def totals(self) -> Floats:
        """Each sequence's log-likelihood, or its best path's log weight."""
        return self._kernel.totals

    def _stretches(self) -> Iterator[tuple[int, int]]:
        return pairwise([*range(self._first, self._last, self._step), self._last])

    def _pass_forward(self) -> bool:
        """False if the tables were too narrow."""
        self._saved = {}
        for first, last in self._stretches():
            if first > self._first:
                self._saved[first] = self._kernel.forward_state
            if not self._advance(first, last):
                return False
        return True

    def _advance(self, first: int, last: int) -> bool:
        arrays = self.workspace.messages(self._arrays, last - first, self.chain.size)
        self._held = range(first, last)
        self.potentials = arrays[0]
        self.ends = arrays[1]
        self.kept = arrays[-1]
        self._spare = arrays[2:-1]
        self.potentials[:, self.chain.size :] = -np.inf
        self.evidence.fill(first, last, self.potentials)
        starts, present = (self.kept if self.keep in names else None for names in (("starts", "flow"), ("present",)))
        if (outcome := self._kernel.advance(first, last, self.potentials, self.ends, starts, present)) >= 0:
            raise NoPath(outcome)
        return outcome == PASSED

    def _hold(self, first: int, last: int) -> None:
        """Have the messages of at least these rows in the arrays."""
        if first not in self._held or last > self._held.stop:
            first -= (first - self._first) % self._step
            if first in self._saved:
                self._kernel.forward_state = self._saved[first]
            self._advance(first, last)

    def _hold_before(self, last: int, window: int) -> int:
        """Returns the row down to which a walk from `last` can go, if it looks back by `window` rows."""
        self._hold(max(last - 2 * window - self._step // 2, self._first), last)
        return self._held.start + window * (self._held.start > self._first)

    def kept_rows(self) -> Iterator[Floats]:
        """What was asked for by `keep`, a stretch at a time."""
        for first, last in self._stretches():
            self._hold(first, last)
            yield self.kept[first - self._held.start : last - self._held.start]

    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
        """The starts and states of the segments of a drawn path, or of the best, back to the group's row `earliest`."""
        laws = widening_laws(self.chain, self.evidence, False, pruning=False)
        starts, states = self.workspace.segments(self._last - self._first)
        law = self._law or next(laws)
        last, count, goal = self._last, 0, self._first + earliest
        while last > goal:
            first = max(self._hold_before(last, law.window), goal)
            before = rng.bit_generator.state if rng and law is not self._law else None
            if (found := self._kernel.trace(law, first, last, rng, starts, states, count)) is not None:
                last, count = int(starts[found - 1]), found
                continue
            # The same random numbers give the draw that wider tables would have given from the start.
            law, starts[:count][-1:] = next(laws), last
            if rng and before:
                rng.bit_generator.state = before
        return starts[:count], states[:count]

    def flow(self, counted: Bools | None, changes: Floats | None) -> Iterator[Expected]:
        """A stretch at a time, from the last."""
        laws = widening_laws(self.chain, self.evidence, False, pruning=False)
        width = padded_width(self.chain.size)
        law = next(laws)
        last = self._last
        totals = self.totals
        is_timed = bool(self.chain.dwell)
        carried: Floats = np.zeros((2, 0, width))  # what later rows have sent back
        carried_ending = np.zeros(width)
        while last > self._first:
            first, held = self._hold_before(last, law.window), self._held.start
            (begun, weights), ending = self._spare[:, : last - held], carried_ending.copy()
            self._spare.fill(0)
            self._spare[:, last - held - carried.shape[1] : last - held] = carried
            if found := self._kernel.flow(law, first, last, is_timed, counted, changes, begun, weights, ending):
                carried, carried_ending = self._spare[:, : first - held].copy(), ending
                yield Expected(slice(first, last), totals, Weights(weights[first - held :], self.chain.size), *found)
                last, totals = first, totals[:0]
            else:
                law = next(laws)

    def reverse(self, workspace: Workspace) -> tuple[Floats, Floats]:
        """The log weights of the later rows, given that a segment starts at each row, and that one ends there.

        The messages must fit whole.
        """
        offsets, size = self.evidence.offsets, self.chain.size
        opened = self.evidence.open
        evidence = Evidence(
            lambda first, last, out: np.copyto(out, self.potentials[::-1]),
            offsets[-1] - offsets[::-1],
            None if opened is None else np.roll(opened[offsets[0] : offsets[-1]][::-1], 1),
        )
        chain = replace(self.chain, initial=np.ones(size), transitions=self.chain.transitions.T)
        backward = LogPass(chain, evidence, workspace, keep="starts", backwards=True)
        return backward.ends[::-1, :size], backward.kept[::-1, :size]
