from numpy.random import Generator

from bnpts._types import Floats, Ints

def exchange(
    labels: Ints, other: Ints, edges: Ints, offsets: Ints, weights: Floats, rng: Generator
) -> tuple[int, int]: ...
