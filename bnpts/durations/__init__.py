"""Duration families for semi-Markov models. Each is a prior over the length of a state's segments, from 1 up."""

from bnpts.durations.at_least import AtLeast
from bnpts.durations.examples import from_examples
from bnpts.durations.geometric import Geometric
from bnpts.durations.negative_binomial import NegativeBinomial
from bnpts.durations.negative_binomial_mixture import NegativeBinomialMixture
from bnpts.durations.poisson import Poisson
from bnpts.durations.realization import Realization
from bnpts.durations.table import Table

__all__ = [
    "AtLeast",
    "Geometric",
    "NegativeBinomial",
    "NegativeBinomialMixture",
    "Poisson",
    "Realization",
    "Table",
    "from_examples",
]
