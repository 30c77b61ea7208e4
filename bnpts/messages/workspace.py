"""Buffers that outlive a sweep, since fresh ones cost a page fault for every 4 kB."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from bnpts._kernels.dispatch import aligned
from bnpts._types import Floats, Ints

Item = TypeVar("Item")
Result = TypeVar("Result")
BLOCK_BYTES = 1 << 18  # a block of log-potentials should still be in the cache when the forward pass reads it
STRETCH_BYTES = 48 << 20  # of messages, where a sequence is taken a stretch at a time
WHOLE_BYTES = 512 << 20  # of messages that are kept, where stretches would cost a second forward pass


def padded_width(states: int) -> int:
    return -(-states // 8) * 8


def stretch_rows(arrays: float, states: int) -> int:
    return max(int(STRETCH_BYTES / (8 * arrays * padded_width(states))), 2)


def fits_whole(arrays: float, rows: int, states: int) -> bool:
    return 8 * arrays * rows * padded_width(states) <= WHOLE_BYTES


class Workspace:
    """One thread's scratch arrays. Each call may overwrite what an earlier one returned."""

    def __init__(self, threads: int = 1) -> None:
        self._helpers = [Workspace() for _ in range(threads - 1)]
        self._messages: Floats = np.empty(0)
        self._block: tuple[int, Floats] = 0, np.empty((0, 0))
        self._segments: tuple[Ints, Ints] = np.empty(0, np.int64), np.empty(0, np.int32)

    def each(self, work: Callable[[Item, Workspace], Result], items: Sequence[Item]) -> list[Result]:
        """The work on each item, shared among the threads. Of any errors, the first item's is raised."""
        if not self._helpers or len(items) < 2:
            return [work(item, self) for item in items]
        from concurrent.futures import ThreadPoolExecutor

        idle = [self, *self._helpers]

        def borrowing(item: Item) -> Result:
            own = idle.pop()
            try:
                return work(item, own)
            finally:
                idle.append(own)

        with ThreadPoolExecutor(len(idle)) as pool:
            return [task.result() for task in [pool.submit(copy_context().run, borrowing, item) for item in items]]

    def messages(self, count: int, rows: int, states: int) -> Floats:
        """Count × rows × padded width, of arbitrary values."""
        size = count * rows * padded_width(states)
        if len(self._messages) < size:
            spare = np.empty(size + 8)
            self._messages = spare[-spare.ctypes.data % 64 // 8 :][:size]  # from a cache line
        return self._messages[:size].reshape(count, rows, -1)

    def block(self, states: int) -> Floats:
        """Room for some rows of log-potentials, with −inf in the padding."""
        (before, block), width = self._block, padded_width(states)
        if block.shape[1] != width:
            block = aligned(max(BLOCK_BYTES // (8 * width), 64), width, -np.inf)
        elif states < before:
            block[:, states:] = -np.inf
        self._block = states, block
        return block

    def segments(self, rows: int) -> tuple[Ints, Ints]:
        """Room for the starts and the states of that many segments."""
        if len(self._segments[0]) < rows:
            self._segments = np.empty(rows, np.int64), np.empty(rows, np.int32)
        return self._segments
