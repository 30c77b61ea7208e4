"""What a method returns, and how it is shown and stored."""

from bnpts.results.fit import Fit
from bnpts.results.loading import load
from bnpts.results.pooling import pool
from bnpts.results.posterior import Setup, Trace
from bnpts.results.recorder import Recorder

__all__ = ["Fit", "Recorder", "Setup", "Trace", "load", "pool"]
