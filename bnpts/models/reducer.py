"""How an algorithm combines what several MPI ranks find. On one process there is nothing to combine."""

from collections.abc import Callable
from typing import TypeVar

from numpy.random import Generator

from bnpts._types import Ints
from bnpts.data import Paths

Value = TypeVar("Value")


class Reducer:
    """The reducer of a problem whose rows are all here. `runtime/mpi/reducer.py` has the one for several ranks.

    Under MPI every method is collective, so all ranks must call it in the same order. The ranks share one random
    generator, and so draw the same parameters.
    """

    def allreduce(self, value: Value) -> Value:
        """Sum numbers, arrays, or lists and dataclasses of them over the ranks."""
        return value

    def allreduce_result(self, compute: Callable[[], Value]) -> Value:
        """Sum what a function returns on each rank. If it raises an InputError on any, that is raised on all."""
        return compute()

    def local_rng(self, rng: Generator) -> Generator:
        """Derive from the shared generator one for draws that concern this rank's rows alone."""
        return rng

    def choose(self, options: Ints, rng: Generator) -> int | None:
        """Choose evenly among all ranks' options, and return the choice if it is one of this rank's."""
        return int(rng.choice(options))

    def connect(self, paths: Paths) -> Paths:
        """Tell new paths what lies beyond any cut in their sequences, so that their counts are right across it."""
        return paths
