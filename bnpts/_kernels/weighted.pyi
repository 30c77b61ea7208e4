"""Sufficient statistics of T rows and D columns, given n states' responsibilities as (T, padded width) `weights`."""

from bnpts._types import Floats, Ints

def moments(weights: Floats, n: int, rows: Floats, centre: Floats) -> tuple[Floats, int]:
    """Return the (n, D + 1, D + 1) sums of weight · z zᵀ, z = (1, row − centre), and the rows skipped for a NaN."""

def completed_moments(weights: Floats, scaled: Floats, rows: Floats, precision: Floats) -> Floats:
    """Return the (n, D, D) sums of weight · E[w z zᵀ] over rows z with missing cells, given each state's precision."""

def normalise(weights: Floats, out: Floats) -> None:
    """Write to `out`, (T, N), the first N columns of `weights`, with each row divided by its sum."""

def histogram(weights: Floats, n: int, codes: Ints, bins: int) -> Floats:
    """Return the total weight of each code in each column of the (T, D) `codes`, of shape (D, bins, n)."""
