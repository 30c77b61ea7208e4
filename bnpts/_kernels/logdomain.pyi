from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

class Law:
    def __init__(
        self, log_pmf: Floats, log_survival: Floats, margin: Floats, columns: Ints | None, complete: bool
    ) -> None: ...

class Pass:
    totals: Floats
    def __init__(
        self,
        initial: Floats,
        transitions: Floats,
        offsets: Ints,
        open: Bools | None,
        potentials: Floats,
        ends: Floats,
        starts: Floats | None,
        present: Floats | None,
        maximum: bool,
        reversed: bool,
    ) -> None: ...
    def linked(self, first: Ints, source: Ints, weights: Floats) -> int: ...
    def tabled(self, law: Law) -> int: ...
    def trace(self, law: Law, earliest: int, rng: Generator | None, starts: Ints, states: Ints) -> int: ...
    def flow(
        self, law: Law, timed: bool, counted: Bools | None, changes: Floats | None, begun: Floats, weights: Floats
    ) -> tuple[Floats, Floats] | None: ...
