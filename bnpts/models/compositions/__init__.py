"""Models that are built from other models, one in each file.

`Mixture`, `SwitchingHMM` and `FactorialHMM` are each one chain over groups or tuples of their inner models' states, so
the usual message passing serves them. `Factorial` keeps a chain for each source, and has a sampler of its own.
"""

from bnpts.models.compositions.factorial import Factorial
from bnpts.models.compositions.factorial_hmm import FactorialHMM
from bnpts.models.compositions.mixture import Mixture
from bnpts.models.compositions.switching import SwitchingHMM

__all__ = ["Factorial", "FactorialHMM", "Mixture", "SwitchingHMM"]
