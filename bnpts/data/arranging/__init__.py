"""Arranging: from a Sheet of cells to a Dataset, whose rows are in sequences, in order of time and evenly spaced."""

from bnpts.data.arranging.arrange import arrange
from bnpts.data.arranging.intervals import Interval
from bnpts.data.arranging.resampling import resampled, with_commonest_symbols

__all__ = ["Interval", "arrange", "resampled", "with_commonest_symbols"]
