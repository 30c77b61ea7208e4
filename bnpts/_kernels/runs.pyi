"""Statistics of paths over T rows, whose segment s is in state states[s] from row edges[s] up to edges[s + 1]."""

from bnpts._types import Floats, Ints

def sums(edges: Ints, states: Ints, n: int, rows: Floats) -> Floats:
    """Return each state's sum of its (T, D) rows, of shape (n, D)."""

def moments(edges: Ints, states: Ints, n: int, rows: Floats, centre: Floats, weights: Floats | None) -> Floats:
    """Return each state's sum of weight · z zᵀ for z = (1, row − centre), of shape (n, D + 1, D + 1)."""

def moves(edges: Ints, states: Ints, n: int, offsets: Ints, stays: bool) -> Floats:
    """Return the (n + 1, n) transition counts, with first states last, and self-transitions only if `stays`."""

def overlap(edges: Ints, states: Ints, n: int, other_edges: Ints, other_states: Ints, other_n: int) -> Floats:
    """Return how many rows have state i in one path and state j in the other, of shape (n, other_n)."""

def tally(edges: Ints, states: Ints, steps: Ints, changes: Ints) -> None:
    """Add a path to the (n, T + 1) differences of state counts in `steps`, and its segments' starts to `changes`."""

def matching(gains: Floats) -> Ints:
    """Return each row's column, (n,), in the one-to-one matching of an (n, n) matrix that has the largest sum."""
