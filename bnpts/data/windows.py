"""Stretches of sequences: the windows into which a long one is cut, and a scattered sample of all of them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Ints

SAMPLE_ROWS, SAMPLE_STRETCH = 20_000, 500
OVERLAP = 8  # a window reaches this fraction of its length into each neighbour


class Window(NamedTuple):
    """Rows `first` to `last` of a sequence. Only those from `start` to `stop` count; the others give them context."""

    sequence: int
    first: int
    start: int
    stop: int
    last: int

    @classmethod
    def whole(cls, sequence: int, first: int, last: int) -> "Window":
        return cls(int(sequence), int(first), int(first), int(last), int(last))


def cut(sequence: int, length: int, window: int) -> list[Window]:
    """Windows in which each row counts once. A sequence of up to twice `window` rows stays whole."""
    bounds = np.linspace(0, length, length // window + 1 if length > 2 * window else 2).astype(int)
    reach = window // OVERLAP
    pairs = zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True)
    return [Window(sequence, max(start - reach, 0), start, stop, min(stop + reach, length)) for start, stop in pairs]


def scattered(lengths: Ints, whole: bool, rng: Generator, stretch: int = SAMPLE_STRETCH) -> list[Window]:
    """About SAMPLE_ROWS rows, spread evenly over the data. With `whole`, no sequence is cut."""
    counts = np.ones_like(lengths) if whole else -(-lengths // stretch)
    firsts, stride = np.cumsum(counts) - counts, max(lengths.sum() / SAMPLE_ROWS, 1)
    strata = np.arange(0, counts.sum(), stride)
    chosen = np.unique((strata + stride * rng.random(len(strata))).clip(max=counts.sum() - 1).astype(int))
    windows = []
    for index, sequence in zip(chosen.tolist(), (firsts.searchsorted(chosen, "right") - 1).tolist(), strict=True):
        start, stop = (int((index - firsts[sequence] + k) * lengths[sequence] // counts[sequence]) for k in (0, 1))
        windows.append(Window.whole(sequence, start, stop))
    return windows


def counted(windows: list[Window]) -> Bools:
    """Which rows count, with the windows end to end."""
    return np.repeat(np.tile([False, True, False], len(windows)), np.diff(np.array(windows)[:, 1:]).ravel())
