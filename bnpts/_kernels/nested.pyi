from typing import Any

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

class Chains:
    def __init__(self, initial: Floats, transitions: Floats, stride: int) -> None: ...
    def substates(self, potentials: Floats, edges: Ints, states: Ints, rng: Generator | None) -> Ints: ...
    def predictions(self, potentials: Floats, out: Floats) -> None: ...

class Pass:
    origin: int
    end: int
    window: int
    total: float
    forward_state: Any
    def __init__(
        self, outer: Chains, inner: Chains, origin: int, end: int, open: Bools | None, maximum: bool
    ) -> None: ...
    def use_stages(self, bands: Floats) -> None: ...
    def use_tables(self, log_pmf: Floats, log_survival: Floats, margin: Floats, complete: bool) -> None: ...
    def advance(self, first: int, last: int, potentials: Floats, messages: Floats) -> int: ...
    def trace(
        self, row: int, earliest: int, rng: Generator | None, starts: Ints, states: Ints, count: int
    ) -> tuple[int, int]: ...
    def flow(
        self,
        first: int,
        last: int,
        counted: Bools | None,
        changes: Floats | None,
        begun: Floats,
        weights: Floats,
        ending: Floats,
    ) -> tuple[Floats, Floats, Floats]: ...
