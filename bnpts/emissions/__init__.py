"""Emission families. Each is a prior over what a state's rows look like. Subclass `Emission` to add one."""

from bnpts.emissions.autoregressive import AutoRegressive
from bnpts.emissions.base import Emission
from bnpts.emissions.categorical import Categorical
from bnpts.emissions.gamma import Gamma
from bnpts.emissions.gaussian import Gaussian
from bnpts.emissions.gaussian_mixture import GaussianMixture
from bnpts.emissions.poisson import Poisson
from bnpts.emissions.product import Product
from bnpts.emissions.student_t import StudentT
from bnpts.emissions.von_mises import VonMises

__all__ = [
    "AutoRegressive",
    "Categorical",
    "Emission",
    "Gamma",
    "Gaussian",
    "GaussianMixture",
    "Poisson",
    "Product",
    "StudentT",
    "VonMises",
]
