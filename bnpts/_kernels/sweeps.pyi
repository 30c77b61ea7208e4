"""Gibbs sweeps over N states that run one after another without the GIL."""

from typing import Any

from numpy.random import Generator

from bnpts._kernels.parts import EmissionPart, Part, TransitionPart
from bnpts._types import Floats, Ints, Values

def reachable(initial: Floats, matrix: Floats, negligible: float) -> Ints:
    """List in order the states to which some run of transitions leads, none of them negligible."""

class History:
    """Copies of some parts' parameters after each sweep."""

    stacked: list[Values]
    def __init__(self, parts: list[Part], length: int) -> None:
        """Make room for `length` sweeps."""

class Sweeper:
    """The parts of one chain, and the pass that draws its paths."""

    def __init__(
        self,
        transitions: TransitionPart,
        emission: EmissionPart,
        duration: Part | None,
        block: Floats,
        messages: Floats,
    ) -> None:
        """Take the parts, and room for the pass with all of the states."""

    def run(
        self,
        first_paths: Any,
        negligible: Floats,
        history: History,
        edges: Ints,
        states: Ints,
        bounds: Ints,
        log_densities: Floats,
        rng: Generator,
    ) -> tuple[int, int]:
        """Make sweeps, and return the number of draws of the parameters, and the number that have their paths."""
