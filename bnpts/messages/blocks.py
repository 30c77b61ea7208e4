"""Rows pooled into blocks between candidate change points, so that cost follows their number (thesis 3.4.4)."""

from dataclasses import dataclass, field

import numpy as np

from bnpts._types import Ints


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block b is rows `edges[b]` to `edges[b + 1]`."""

    edges: Ints
    _spans: dict[tuple[int, int, int], tuple[Ints, Ints]] = field(default_factory=dict)

    def spans(self, first: int, last: int, window: int) -> tuple[Ints, Ints]:
        """The distinct lengths of runs of up to `window` of these blocks, and each run's index into them.

        The index of the run of c + 1 blocks that ends with block b is at [b − first, c].
        """
        key = first, last, window
        if key not in self._spans:
            blocks = np.arange(first, last)[:, None]
            lengths = self.edges[blocks + 1] - self.edges[np.maximum(blocks - np.arange(window), first)]
            distinct, index = np.unique(lengths, return_inverse=True)
            self._spans[key] = distinct, index.reshape(lengths.shape).astype(np.int32)
        return self._spans[key]
