"""Compositions of a transition prior, a duration family and an emission family."""

from bnpts.models.catalogue import HDPHMM, HDPHSMM, HMM, HSMM
from bnpts.models.model import Model, Parameters, Statistics
from bnpts.models.problem import Problem

__all__ = ["HDPHMM", "HDPHSMM", "HMM", "HSMM", "Model", "Parameters", "Problem", "Statistics"]
