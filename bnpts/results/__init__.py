"""What a method returns, and how it is shown and stored."""

from bnpts.results.fit import Fit
from bnpts.results.loading import load
from bnpts.results.posterior import Setup, Trace

__all__ = ["Fit", "Setup", "Trace", "load"]
