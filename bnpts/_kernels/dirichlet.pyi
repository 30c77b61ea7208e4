"""Dirichlet draws, for N states."""

from numpy.random import Generator

from bnpts._kernels.parts import TransitionPart
from bnpts._types import Bools, Floats

LEAST_PROBABILITY: float

def draw_rows(log_shapes: Floats, rng: Generator) -> None:
    """Replace each row of a matrix of log shapes by the log of a Dirichlet draw."""

class IndependentRows(TransitionPart):
    """Transition rows that are each Dirichlet."""

    def __init__(self, shapes: Floats | Bools, is_semi_markov: bool = False) -> None:
        """Take the `shapes`, (N + 1, N), in which a zero rules an entry out."""
