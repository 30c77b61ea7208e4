from numpy.random import Generator

from bnpts._types import Floats, Ints

class Pass:
    totals: Floats
    def __init__(
        self,
        initial: Floats,
        transitions: Floats,
        offsets: Ints,
        potentials: Floats,
        ends: Floats,
        starts: Floats | None,
        present: Floats | None,
        maximum: bool,
        reversed: bool,
    ) -> None: ...
    def linked(self, first: Ints, source: Ints, weights: Floats) -> int: ...
    def trace(
        self, log_pmf: Floats, log_survival: Floats, rng: Generator | None, starts: Ints, states: Ints
    ) -> int: ...
