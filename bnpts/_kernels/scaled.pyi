from collections.abc import Callable

from numpy.random import Generator

from bnpts._types import Floats, Ints

class Pass:
    def __init__(self, initial: Floats, transitions: Floats, bands: Floats | None) -> None: ...
    def run(
        self,
        fill: Callable[[int, int, Floats], None],
        offsets: Ints,
        block: Floats,
        messages: Floats,
        totals: Floats,
        rng: Generator | None,
        starts: Ints,
        states: Ints,
    ) -> int: ...
