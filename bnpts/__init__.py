"""Bayesian nonparametric time series models: what states a recording has, when each held, and how sure that is."""

from bnpts import durations, emissions
from bnpts._checks import FitWarning, InputError
from bnpts.data import Dataset, read
from bnpts.inference import sample
from bnpts.models import HDPHMM, HDPHSMM, HMM, HSMM
from bnpts.results import Fit, load

__version__ = "0.1.0"

__all__ = [
    "HDPHMM",
    "HDPHSMM",
    "HMM",
    "HSMM",
    "Dataset",
    "Fit",
    "FitWarning",
    "InputError",
    "durations",
    "emissions",
    "load",
    "read",
    "sample",
]
