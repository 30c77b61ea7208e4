"""Compositions of a transition prior, a duration family and an emission family."""

from bnpts.models.catalogue import HDPHMM, HDPHSMM, HMM, HSMM
from bnpts.models.factorial import Factorial
from bnpts.models.grouped import FactorialHMM, Mixture, SwitchingHMM
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.problem import Problem
from bnpts.models.process import Process
from bnpts.models.statistics import Statistics
from bnpts.models.subhmm import SubHMM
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
