"""Emission families: what the measurements look like in each state.

A family is a prior over one state's distribution of rows. Settings that are left at None are scaled to the data.

===================  ==============================================================
`Gaussian`           real values
`StudentT`           real values with outliers
`GaussianMixture`    real values whose distribution within a state has any shape
`AutoRegressive`     real values that depend on the rows before them
`Poisson`            counts
`Categorical`        symbols, which are whole numbers or words
`Gamma`              positive values, and exact zeros
`VonMises`           angles
`Product`            groups of columns of different kinds
===================  ==============================================================

Subclass `Emission` to add a family of your own.
"""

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
