"""Exact draws of the path of a long sequence, a stretch at a time.

On the way forward, each stretch is drawn as if the sequence ended with it. On the way back, the messages of its tail
are recomputed, and the tail is drawn again given what really follows. Once both draws start a segment of the same state
at the same row, the rows before have the same law under both, so the first draw of those is kept. Until they do, longer
and longer tails are drawn again.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._types import Ints
from bnpts.messages.passes.stretches import Declined, LongSequence, Stretch, StretchPass, forward_in_stretches
from bnpts.messages.passes.traces import Trace
from bnpts.messages.workspace import Workspace


class BackwardState(NamedTuple):
    """What a backward draw carries to the row before. See `Cursor` in cython_ext/simd/kernels.h."""

    state: int
    level: float
    whole: float
    onward: list[float]

    def rescaled(self, factor: float) -> "BackwardState":
        """Return the same for forward messages that are smaller by this factor."""
        return self._replace(whole=factor * self.whole, onward=[factor * weight for weight in self.onward])


class BackwardDraw(NamedTuple):
    """The first rows and the states of the segments that a walk back has found, last first."""

    starts: Ints
    states: Ints
    carried: BackwardState


def sample_in_stretches(sequence: LongSequence, workspace: Workspace, rng: Generator) -> Trace:
    """Compute log p(y_1:T), and draw a path from p(z_1:T | y_1:T). Raises `Declined`."""
    seeds = rng.integers(2**63, size=sequence.n_stretches)

    def draw_provisionally(stretch: Stretch, stretch_pass: StretchPass) -> BackwardDraw:
        stretch_rng = np.random.default_rng(seeds[stretch.number])
        return _sample_backward(stretch_pass, stretch.first, stretch.last, None, stretch_rng)

    visited = forward_in_stretches(sequence, workspace, draw_provisionally)
    stretch_pass = StretchPass(sequence, workspace)
    draws = [visited[-1][1]]  # the sequence does end there, so this draw stands
    for stretch, provisional in reversed(visited[:-1]):
        carried = draws[-1].carried.rescaled(stretch.next_start.weights.sum() / stretch.end.weights.sum())
        draws += _corrected(stretch_pass, stretch, provisional, carried, rng)
    return Trace(
        np.array([sum(stretch.log_likelihood for stretch, _ in visited)]),
        np.concatenate([draw.starts for draw in draws]),
        np.concatenate([draw.states for draw in draws]),
    )


def _corrected(
    stretch_pass: StretchPass, stretch: Stretch, provisional: BackwardDraw, carried: BackwardState, rng: Generator
) -> Iterator[BackwardDraw]:
    """Draw a stretch again given the rows after it, until that meets the provisional draw. Yield the parts to keep."""
    for tail in reversed(range(len(stretch.states))):
        first, last = stretch.rows[tail : tail + 2]
        stretch_pass.forward(first, last, stretch.states[tail], first)
        redrawn = _sample_backward(stretch_pass, first, last, carried, rng)
        _, redrawn_places, provisional_places = np.intersect1d(
            redrawn.starts, provisional.starts[: stretch.last - first], assume_unique=True, return_indices=True
        )
        meetings = np.flatnonzero(redrawn.states[redrawn_places] == provisional.states[provisional_places])
        if len(meetings):
            i, j = redrawn_places[meetings[-1]], provisional_places[meetings[-1]]  # the latest
            yield redrawn._replace(starts=redrawn.starts[:i], states=redrawn.states[:i])
            yield provisional._replace(starts=provisional.starts[j:], states=provisional.states[j:])
            return
        yield redrawn
        carried = redrawn.carried


def _sample_backward(
    stretch_pass: StretchPass, first: int, last: int, carried: BackwardState | None, rng: Generator
) -> BackwardDraw:
    """Draw the rows whose messages are held. With nothing `carried` from later rows, the sequence ends with them."""
    kernel = stretch_pass.kernel
    starts, states = stretch_pass.workspace.segments(last - first + 1)
    kernel.backward_state = carried
    if not kernel.retreat(stretch_pass.sequence.origin, first, last, rng, starts, states):
        raise Declined
    found = slice(kernel.count)
    return BackwardDraw(starts[found].copy(), states[found].copy(), BackwardState(*kernel.backward_state))
