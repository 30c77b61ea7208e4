"""The models, each of which joins a transition prior, an emission family and any duration family.

A `Model` is a prior. A `Problem` is a model together with its data, and a `Process` is one with fixed parameters.
`catalogue` has the four basic models, and `compositions` has those that are built from other models.
"""

from bnpts.models.catalogue import HDPHMM, HDPHSMM, HMM, HSMM
from bnpts.models.compositions import Factorial, FactorialHMM, Mixture, SwitchingHMM
from bnpts.models.compositions.subhmm import SubHMM
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.problem import Problem
from bnpts.models.process import Process
from bnpts.models.statistics import Statistics
from bnpts.models.variational_posterior import VariationalPosterior

__all__ = [
    "HDPHMM",
    "HDPHSMM",
    "HMM",
    "HSMM",
    "Factorial",
    "FactorialHMM",
    "Mixture",
    "Model",
    "Parameters",
    "Problem",
    "Process",
    "Statistics",
    "SubHMM",
    "SwitchingHMM",
    "VariationalPosterior",
]
