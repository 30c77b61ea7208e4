"""Duration families: how long a state lasts, in a semi-Markov model.

A family is a law for the length of a segment, in rows and from 1 up, with a prior on the law's parameters. Each state
has parameters of its own. A fit and `with_parameters` name them with "duration_" in front, and stack them over states.

`NegativeBinomial` suits most data. `Geometric` is what a Markov chain implies, `Poisson` is for very regular stays,
`NegativeBinomialMixture` for several typical lengths, and `Table` for any short law. `AtLeast` gives a family a
minimum, `Realization` is a known law, and `from_examples` makes a prior from lengths that you have seen.
"""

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
