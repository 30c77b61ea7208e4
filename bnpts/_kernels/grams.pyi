"""Passes over sequences of T symbols, which are coded from 0."""

from bnpts._types import Floats, Ints

def window_keys(codes: Ints, spans: Ints, size: int, order: int) -> Ints:
    """Return each gapless window of `order` codes within the (spans, 2) row ranges, as a number in base `size`."""

def predictions(
    codes: Ints, start: Floats, operators: Floats, readout: Floats, floor: Floats, keep: bool
) -> tuple[Floats, Floats]:
    """Return p(y_t | y_1:t−1), (T,), and the predictive distributions, (T + 1, symbols) or only the last."""
