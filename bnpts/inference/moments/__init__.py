"""Learning from the counts of short windows of symbols."""

from bnpts.inference.moments.fitting import fit_moments
from bnpts.inference.moments.spectral import Spectral, fit_spectral

__all__ = ["Spectral", "fit_moments", "fit_spectral"]
