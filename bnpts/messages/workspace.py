"""Scratch memory for message passing, and the limits on its size.

The buffers outlive a sweep, since fresh ones cost a page fault for every 4 kB.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from bnpts._kernels.dispatch import aligned
from bnpts._types import Floats, Ints
from bnpts.messages.turns import Turn

Item = TypeVar("Item")
Result = TypeVar("Result")

FLOAT_BYTES = 8
CACHE_LINE_BYTES = 64
LINE_FLOATS = CACHE_LINE_BYTES // FLOAT_BYTES  # the widest vector that the kernels use holds as many
BLOCK_BYTES = 1 << 18  # a block of log-potentials should still be in the cache when the forward pass reads it
LEAST_BLOCK_ROWS = 64
SPOILT = 1 << 62  # more states than any block has
STRETCH_BYTES = 48 << 20  # the messages of one stretch, where a sequence is taken a stretch at a time
SPARE_BYTES = 4 << 20  # the most that is kept between the calls of a Process
WHOLE_BYTES = 512 << 20  # the most messages that are kept whole, where stretches would cost a second forward pass


def available_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def padded_width(states: int) -> int:
    """Return the number of states rounded up to a multiple of 8, which is the length of a row in the kernels."""
    return (states + LINE_FLOATS - 1) // LINE_FLOATS * LINE_FLOATS


def stretch_rows(n_arrays: float, n_states: int) -> int:
    """Return the rows in a stretch, at least 2, for a pass that has this many arrays with a column for each state."""
    row_bytes = FLOAT_BYTES * n_arrays * padded_width(n_states)
    return max(int(STRETCH_BYTES / row_bytes), 2)


def fits_whole(n_arrays: float, n_rows: int, n_states: int) -> bool:
    """Return whether this many arrays of messages, each of shape (n_rows, padded width), may be kept at once."""
    return FLOAT_BYTES * n_arrays * n_rows * padded_width(n_states) <= WHOLE_BYTES


class Workspace:
    """One thread's scratch arrays. Each call of a method may overwrite what an earlier call of it returned.

    With several `threads`, it also holds a workspace for each further thread, which `map` lends out.
    """

    def __init__(self, threads: int = 1, turn: Turn | None = None) -> None:
        self.turn = turn or Turn()
        self._further_workspaces = [Workspace() for _ in range(threads - 1)]
        self._messages: Floats = np.empty(0)
        self._block: Floats = np.empty((0, 0))
        self._block_states = 0  # the columns of the block from here on are padding
        self._starts: Ints = np.empty(0, np.int64)
        self._states: Ints = np.empty(0, np.int32)

    @property
    def threads(self) -> int:
        """The number of threads that `map` can use."""
        return 1 + len(self._further_workspaces)

    def map(self, work: Callable[[Item, Workspace], Result], items: Sequence[Item]) -> list[Result]:
        """Call `work(item, workspace)` for each item, shared among the threads, and return the results in order.

        If there are more threads than items, the workspaces that are lent out share the rest. If several calls fail,
        the error of the earliest item is raised.
        """
        n_threads = min(self.threads, len(items))
        if n_threads < 2:
            return [work(item, self) for item in items]
        from concurrent.futures import ThreadPoolExecutor

        further = self._further_workspaces
        idle_workspaces, spare = [self, *further[: n_threads - 1]], further[n_threads - 1 :]

        def work_in_idle_workspace(item: Item) -> Result:
            workspace = idle_workspaces.pop()
            try:
                return work(item, workspace)
            finally:
                idle_workspaces.append(workspace)

        for number, workspace in enumerate(idle_workspaces):
            workspace._further_workspaces = spare[number::n_threads]
        try:
            with ThreadPoolExecutor(n_threads) as pool:
                futures = [pool.submit(copy_context().run, work_in_idle_workspace, item) for item in items]
                return [future.result() for future in futures]
        finally:
            for workspace in further:
                workspace._further_workspaces = []
            self._further_workspaces = further

    def messages(self, n_arrays: int, n_rows: int, n_states: int) -> Floats:
        """Return an array of arbitrary values, of shape (n_arrays, n_rows, padded width), aligned to a cache line."""
        size = n_arrays * n_rows * padded_width(n_states)
        if len(self._messages) < size:
            oversized = np.empty(size + LINE_FLOATS)
            bytes_to_next_line = -oversized.ctypes.data % CACHE_LINE_BYTES
            start = bytes_to_next_line // FLOAT_BYTES
            self._messages = oversized[start : start + size]
        return self._messages[:size].reshape(n_arrays, n_rows, -1)

    def block(self, n_states: int) -> Floats:
        """Return room for a cache-sized block of log-potentials, (rows, padded width), with −inf in the padding."""
        width = padded_width(n_states)
        if self._block.shape[1] != width:
            n_rows = max(BLOCK_BYTES // (FLOAT_BYTES * width), LEAST_BLOCK_ROWS)
            self._block = aligned(n_rows, width, -np.inf)
        elif n_states < self._block_states:
            self._block[:, n_states:] = -np.inf
        self._block_states = n_states
        return self._block

    def forget_block(self) -> None:
        """Note that a kernel has used the block with other widths, so that its padding must be written again."""
        self._block_states = SPOILT

    def segments(self, n_segments: int) -> tuple[Ints, Ints]:
        """Return room for the first rows and for the states of at least that many segments."""
        if len(self._starts) < n_segments:
            self._starts = np.empty(n_segments, np.int64)
            self._states = np.empty(n_segments, np.int32)
        return self._starts, self._states

    def n_bytes(self) -> int:
        """Count the memory that this workspace and those of its further threads hold."""
        arrays = self._messages, self._block, self._starts, self._states
        return sum(array.nbytes for array in arrays) + sum(further.n_bytes() for further in self._further_workspaces)


_spare_workspaces: dict[int, Workspace] = {}  # by their number of threads


@contextmanager
def borrowed_workspace(threads: int) -> Iterator[Workspace]:
    """Lend a workspace for a single pass. It is kept for the next such pass, unless it has grown large."""
    workspace = _spare_workspaces.pop(threads, None) or Workspace(threads)
    yield workspace
    if workspace.n_bytes() <= SPARE_BYTES:
        _spare_workspaces[threads] = workspace
