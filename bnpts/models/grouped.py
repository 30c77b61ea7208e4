"""Re-exports the models that are one chain over other models' states, which `bnpts.models.compositions` defines."""

from bnpts.models.compositions import FactorialHMM, Mixture, SwitchingHMM
from bnpts.models.compositions.copies import Copies
from bnpts.models.compositions.factorial_hmm import product

__all__ = ["Copies", "FactorialHMM", "Mixture", "SwitchingHMM", "product"]
