"""Learning from the counts of short windows of symbols."""

from bnpts.inference.optimize.moments.fitting import fit_moments
from bnpts.inference.optimize.moments.spectral import Spectral, fit_spectral

__all__ = ["Spectral", "fit_moments", "fit_spectral"]
