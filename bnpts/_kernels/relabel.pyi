"""Label switching for B draws of paths over T rows, whose arrays are those of `StackedPaths`."""

from collections.abc import Callable

from bnpts._types import Bools, Floats, Ints

def overlaps(
    edges: Ints, states: Ints, bounds: Ints, n: int, other_edges: Ints, other_states: Ints, other_n: int
) -> Floats:
    """Return how many rows have state i in each draw and state j in another path, of shape (B, n, other_n)."""

def matching(gains: Floats) -> Ints:
    """Return each row's column, (n,), in the one-to-one matching of an (n, n) matrix that has the largest sum."""

def successive_matchings(
    gains: Floats, is_used: Bools, labels: Ints, tie_break: float, permitted: Callable[[Floats, Ints], Ints] | None
) -> Ints:
    """Match each draw's states with labels by its `gains`, (B, n, n), and return the labels, (B, n)."""

def tally(edges: Ints, states: Ints, bounds: Ints, labels: Ints, steps: Ints, changes: Ints) -> None:
    """Add the draws to the (n, T + 1) differences of label counts in `steps`, and segments' starts to `changes`."""
