from typing import Any

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

class Law:
    window: int
    def __init__(
        self, log_pmf: Floats, log_survival: Floats, margin: Floats, columns: Ints | None, complete: bool
    ) -> None: ...

class Pass:
    totals: Floats
    forward_state: Any
    def __init__(
        self, initial: Floats, transitions: Floats, offsets: Ints, open: Bools | None, maximum: bool, reversed: bool
    ) -> None: ...
    def use_links(self, first: Ints, source: Ints, weights: Floats) -> None: ...
    def use_tables(self, law: Law) -> None: ...
    def advance(
        self, first: int, last: int, potentials: Floats, ends: Floats, starts: Floats | None, present: Floats | None
    ) -> int: ...
    def trace(
        self, law: Law, first: int, last: int, rng: Generator | None, starts: Ints, states: Ints, count: int
    ) -> int | None: ...
    def flow(
        self,
        law: Law,
        first: int,
        last: int,
        timed: bool,
        counted: Bools | None,
        changes: Floats | None,
        begun: Floats,
        weights: Floats,
        ending: Floats,
    ) -> tuple[Floats, Floats] | None: ...
