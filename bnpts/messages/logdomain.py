"""The careful passes, on logs. They are several times slower than the scaled ones, and cannot underflow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._kernels import logdomain
from bnpts._types import Bools, Floats, Ints
from bnpts.messages.chain import Chain, Evidence, NoPath
from bnpts.messages.tables import law_of, widening_laws
from bnpts.messages.workspace import Workspace

TOO_NARROW = -2


@dataclass
class LogPass:
    """Forward messages over one group of sequences, scaled so that each sequence weighs 1.

    The arrays are rows × padded width, and live in the workspace. See `LogPass` in cython_ext/simd/kernels.h.
    """

    chain: Chain
    evidence: Evidence
    workspace: Workspace
    maximum: bool = False
    keep: str | None = None  # "starts" or "present", to have it in `kept`; "flow" keeps the starts for that method
    backwards: bool = False

    def __post_init__(self) -> None:
        chain, offsets = self.chain, self.evidence.offsets
        first, last = int(offsets[0]), int(offsets[-1])
        arrays = self.workspace.messages(5 if self.keep == "flow" else 3 if self.keep else 2, last - first, chain.size)
        self.potentials, self.ends, self.kept, self._spare = arrays[0], arrays[1], arrays[-1], arrays[2:-1]
        opened = None if self.evidence.open is None else self.evidence.open[first:last]
        starts, present = (self.kept if self.keep in names else None for names in (("starts", "flow"), ("present",)))
        self._kernel = logdomain.Pass(
            chain.initial,
            chain.transitions,
            offsets,
            opened,
            self.potentials,
            self.ends,
            starts,
            present,
            self.maximum,
            self.backwards,
        )
        self._law: logdomain.Law | None = None
        # The best path through an embedding's stages need not have the best durations.
        embedding = None if chain.dwell and (self.maximum or self.evidence.blocks) else chain.embedding()
        if embedding:
            self._fill()
            outcome = self._kernel.linked(*embedding.links(self.backwards))
        else:
            for law in widening_laws(chain, self.evidence, self.maximum):
                self._fill()
                self._law, outcome = law, self._kernel.tabled(law)
                if outcome != TOO_NARROW:
                    break
        if outcome >= 0:
            raise NoPath(outcome)

    def _fill(self) -> None:
        self.potentials[:, self.chain.size :] = -np.inf
        self.evidence.fill(int(self.evidence.offsets[0]), int(self.evidence.offsets[-1]), self.potentials)

    @property
    def totals(self) -> Floats:
        """Each sequence's log-likelihood, or its best path's log weight."""
        return self._kernel.totals

    @cached_property
    def _tracing_law(self) -> logdomain.Law:
        if self._law is None and self.chain.dwell:
            most = int(np.diff(self.evidence.offsets).max())
            return law_of(self.chain.dwell, self.evidence, most, np.zeros(self.chain.size), complete=True)
        return self._law or next(widening_laws(self.chain, self.evidence, self.maximum))

    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
        """The starts and states of the segments of a drawn path, or of the best, back to each sequence's `earliest`."""
        starts, states = self.workspace.segments(len(self.ends))
        count = self._kernel.trace(self._tracing_law, earliest, rng, starts, states)
        return starts[:count], states[:count]

    def flow(self, counted: Bools | None, changes: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
        """The log-likelihoods, the padded state probabilities, and the expected moves and segments."""
        begun, weights = self._spare
        laws = widening_laws(self.chain, self.evidence, False, pruning=False)
        attempts = (self._kernel.flow(law, bool(self.chain.dwell), counted, changes, begun, weights) for law in laws)
        moves, segments = next(filter(None, attempts))
        return self.totals, weights, moves, segments

    def reverse(self, workspace: Workspace) -> tuple[Floats, Floats]:
        """The log weights of the later rows, given that a segment starts at each row, and that one ends there."""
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
