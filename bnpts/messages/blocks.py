"""Rows pooled into blocks between candidate change points (thesis 3.4.4).

The state can change only where a block begins, so the cost of a pass follows the number of blocks and not of rows.
"""

from dataclasses import dataclass, field

import numpy as np

from bnpts._types import Ints


@dataclass(frozen=True, eq=False)
class Blocks:
    """A partition of the data's rows, in which block b is the rows from `edges[b]` up to `edges[b + 1]`."""

    edges: Ints
    _cached_spans: dict[tuple[int, int, int], tuple[Ints, Ints]] = field(default_factory=dict)

    def spans(self, first: int, last: int, window: int) -> tuple[Ints, Ints]:
        """Return the lengths, in rows, that a segment of up to `window` of the blocks `first` to `last` can have.

        The first result holds the distinct lengths, so that a duration law is evaluated once at each. The second has
        shape (last − first, window). Its entry [b − first, c] is the index into those lengths of the segment of c + 1
        blocks that ends with block b.
        """
        key = first, last, window
        if key not in self._cached_spans:
            final_blocks = np.arange(first, last)[:, None]
            opening_blocks = np.maximum(final_blocks - np.arange(window), first)
            lengths = self.edges[final_blocks + 1] - self.edges[opening_blocks]
            distinct_lengths, indices = np.unique(lengths, return_inverse=True)
            self._cached_spans[key] = distinct_lengths, indices.reshape(lengths.shape).astype(np.int32)
        return self._cached_spans[key]
