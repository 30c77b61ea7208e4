"""The careful passes, on logs. They are several times slower than the scaled ones, and cannot underflow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts._kernels import logdomain
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Responsibilities
from bnpts.messages.chain import LogPotentials, NoPath
from bnpts.messages.expected import Expected
from bnpts.messages.held import PASSED, HeldPass
from bnpts.messages.tables import widening_laws
from bnpts.messages.workspace import Workspace, padded_width


@dataclass
class LogPass(HeldPass):
    """The arrays are rows × padded width, and live in the workspace. See `LogPass` in cython_ext/simd/kernels.h."""

    backwards: bool = False

    def __post_init__(self) -> None:
        chain, evidence = self.chain, self.evidence
        self._arrays = 5 if self.keep == "flow" else 3 if self.keep else 2
        self._plan(self._arrays)
        opened = None if evidence.may_change is None else evidence.may_change[self._first : self._last]
        self._kernel = logdomain.Pass(
            chain.initial, chain.transitions, evidence.offsets, opened, self.maximum, self.backwards
        )
        self.totals = self._kernel.totals
        self._law: logdomain.Law | None = None
        # The best path through an embedding's stages need not have the best durations.
        if embedding := None if chain.dwell and (self.maximum or evidence.blocks) else chain.embedding():
            self._kernel.use_links(*embedding.links(self.backwards))
            self._pass_forward(self._kernel)
            return
        for self._law in widening_laws(chain, evidence, self.maximum):  # noqa: B020
            self._kernel.use_tables(self._law)
            if self._pass_forward(self._kernel):
                break

    def _advance(self, first: int, last: int) -> bool:
        arrays = self.workspace.messages(self._arrays, last - first, self.chain.size)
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

    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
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
                yield Expected(
                    slice(first, last), totals, Responsibilities(weights[first - held :], self.chain.size), *found
                )
                last, totals = first, totals[:0]
            else:
                law = next(laws)

    def reverse(self, workspace: Workspace) -> tuple[Floats, Floats]:
        """The log weights of the later rows, given that a segment starts at each row, and that one ends there.

        The messages must fit whole.
        """
        offsets, size = self.evidence.offsets, self.chain.size
        opened = self.evidence.may_change
        evidence = LogPotentials(
            lambda first, last, out: np.copyto(out, self.potentials[::-1]),
            offsets[-1] - offsets[::-1],
            None if opened is None else np.roll(opened[offsets[0] : offsets[-1]][::-1], 1),
        )
        chain = replace(self.chain, initial=np.ones(size), transitions=self.chain.transitions.T)
        backward = LogPass(chain, evidence, workspace, keep="starts", backwards=True)
        return backward.ends[::-1, :size], backward.kept[::-1, :size]
