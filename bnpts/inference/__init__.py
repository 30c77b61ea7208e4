"""Methods that turn a model and data into a Fit."""

from bnpts.inference.em import fit_em
from bnpts.inference.moments import fit_moments
from bnpts.inference.optimize.moments.spectral import Spectral, fit_spectral
from bnpts.inference.resuming import resume
from bnpts.inference.sampling import sample
from bnpts.inference.variational import fit_variational

__all__ = ["Spectral", "fit_em", "fit_moments", "fit_spectral", "fit_variational", "resume", "sample"]
