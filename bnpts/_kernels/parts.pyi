"""The compiled forms of a model's parts, which `sweeps` can run without the GIL."""

from numpy.random import Generator

from bnpts._types import Floats, Values

class Potentials:
    """Log-potentials that a pass can have computed without the GIL."""

    width: int
    def __call__(self, first: int, last: int, out: Floats) -> None:
        """Write the log-potentials of the rows from `first` up to `last` to `out`, (rows, width)."""

class Part:
    """A prior, with the sufficient statistics of some paths and the present draw of its parameters."""

    parameters: Values
    statistics: Floats
    def drawn(self, statistics: Floats | float, rng: Generator) -> Values:
        """Make a Gibbs update given these statistics, and return the parameters."""

class TransitionPart(Part):
    """A part whose parameter "rows", (N + 1, N), is the transition matrix and then the initial distribution."""

class EmissionPart(Part):
    """A part that also holds the data's rows."""

    def attach(self, rows: Floats, weight: float, augmented: Floats | None) -> None:
        """Give this part the rows, the power on their likelihood, and any draw of what is hidden in them."""
