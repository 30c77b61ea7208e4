"""Compositions of a transition prior, a duration family and an emission family."""

from bnpts.models.belief import Belief
from bnpts.models.catalogue import HDPHMM, HDPHSMM, HMM, HSMM
from bnpts.models.model import Model
from bnpts.models.parameters import Parameters
from bnpts.models.problem import Problem
from bnpts.models.process import Process
from bnpts.models.statistics import Statistics

__all__ = ["HDPHMM", "HDPHSMM", "HMM", "HSMM", "Belief", "Model", "Parameters", "Problem", "Process", "Statistics"]
