"""Duration families for semi-Markov models. Each is a prior over the length of a state's segments, from 1 up."""

from bnpts.durations.geometric import Geometric
from bnpts.durations.negative_binomial import NegativeBinomial

__all__ = ["Geometric", "NegativeBinomial"]
