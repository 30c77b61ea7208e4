from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

_Fill: TypeAlias = Callable[[int, int, Floats], None]

class Pass:
    count: int
    log_total: float
    forward_state: Any
    backward_state: Any
    def __init__(
        self, initial: Floats, transitions: Floats, bands: Floats | None, cascade: tuple[Ints, Floats, Floats] | None
    ) -> None: ...
    def advance(
        self, fill: _Fill, origin: int, first: int, last: int, block: Floats, messages: Floats, place: int
    ) -> bool: ...
    def retreat(self, origin: int, first: int, last: int, rng: Generator, starts: Ints, states: Ints) -> bool: ...
    def recede(self, count: int, counted: Bools | None, changes: Floats | None, moves: Floats) -> None: ...
    def score(self, fill: _Fill, offsets: Ints, block: Floats, messages: Floats, totals: Floats) -> bool: ...
    def sample(
        self,
        fill: _Fill,
        offsets: Ints,
        block: Floats,
        messages: Floats,
        totals: Floats,
        rng: Generator,
        starts: Ints,
        states: Ints,
    ) -> bool: ...
    def best(
        self, fill: _Fill, offsets: Ints, block: Floats, messages: Floats, totals: Floats, starts: Ints, states: Ints
    ) -> bool: ...
    def smooth(
        self,
        fill: _Fill,
        offsets: Ints,
        block: Floats,
        messages: Floats,
        totals: Floats,
        counted: Bools | None,
        changes: Floats | None,
        moves: Floats,
    ) -> bool: ...
