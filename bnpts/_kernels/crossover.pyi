"""Metropolis-Hastings exchanges of stretches between two labellings of several chains."""

from numpy.random import Generator

from bnpts._types import Floats, Ints

def exchange(labels: Ints, other: Ints, edges: Ints, offsets: Ints, weights: Floats, rng: Generator) -> tuple[int, int]:
    """Swap stretches of two (chains, blocks) labellings in place, and return the numbers proposed and accepted."""
