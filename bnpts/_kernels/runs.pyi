"""Statistics of paths over T rows, whose segment s is in state states[s] from row edges[s] up to edges[s + 1]."""

from typing import Any

from bnpts._types import Floats, Ints

def sums(edges: Ints, states: Ints, n: int, rows: Floats) -> Floats:
    """Return each state's sum of its (T, D) rows, of shape (n, D)."""

def moments(paths: Any, rows: Floats, centre: Floats) -> Floats:
    """Return each state's sum of z zᵀ for z = (1, row − centre), of shape (n, D + 1, D + 1)."""

def transition_counts(paths: Any, stays: bool) -> Floats:
    """Return the (n + 1, n) transition counts, with first states last, and self-transitions only if `stays`."""
