from collections.abc import Callable
from typing import TypeAlias

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

_Fill: TypeAlias = Callable[[int, int, Floats], None]

class Pass:
    count: int
    def __init__(self, initial: Floats, transitions: Floats, bands: Floats | None) -> None: ...
    @property
    def arriving(self) -> Floats: ...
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
