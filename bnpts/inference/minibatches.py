"""The minibatches of stochastic variational inference."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools
from bnpts.data import windows
from bnpts.data.source import Source, batched, shuffled
from bnpts.models import Problem


@dataclass(frozen=True)
class Minibatch:
    problem: Problem
    counted: Bools | None  # None where every row counts

    @property
    def rows(self) -> int:
        return len(self.problem.data) if self.counted is None else int(self.counted.sum())


@dataclass(frozen=True)
class Minibatches:
    """Of the problem's own data; or of a source, of which the problem has only a sample."""

    problem: Problem
    source: Source | None
    size: int | None  # in windows; None for all of the data
    window: int

    @property
    def rows(self) -> int | None:
        """In all of the data, if that is known before a pass."""
        if self.source is None:
            return len(self.problem.data)
        return None if self.source.lengths is None else int(self.source.lengths.sum())

    @property
    def count(self) -> int | None:
        """In a pass, if that is known beforehand."""
        if self.size is None:
            return 1
        return None if self.rows is None else -(-len(self._windows()) // self.size)

    def _windows(self) -> list[windows.Window]:
        lengths = np.diff(self.problem.data.offsets) if self.source is None else self.source.lengths
        assert lengths is not None
        return [own for s, length in enumerate(lengths.tolist()) for own in windows.cut(s, length, self.window)]

    def one_pass(self, rng: Generator) -> Iterator[Minibatch]:
        if self.size is None:
            yield Minibatch(self.problem, None)
        elif self.source is None:
            for chosen in batched(shuffled(self._windows(), rng), self.size):
                yield _minibatch(self.problem.excerpt(chosen), chosen)
        else:
            for reads in batched(self.source.windows(self.window, rng), self.size):
                yield _minibatch(self.problem.about(self.source.joined(reads)), [window for window, _ in reads])


def _minibatch(problem: Problem, chosen: list[windows.Window]) -> Minibatch:
    counted = windows.counted(chosen)
    return Minibatch(problem, None if counted.all() else counted)
