"""Emission families. Each is a prior over what a state's rows look like."""

from bnpts.emissions.gaussian import Gaussian
from bnpts.emissions.poisson import Poisson

__all__ = ["Gaussian", "Poisson"]
