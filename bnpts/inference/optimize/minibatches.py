"""The minibatches of stochastic variational inference."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from numpy.random import Generator

from bnpts._types import Bools
from bnpts.data import windows
from bnpts.data.source import Source, batched, shuffled
from bnpts.data.windows import Window
from bnpts.models import Problem


@dataclass(frozen=True)
class Minibatch:
    own: tuple[Problem | None, Bools | None]  # this rank's part, and the rows of it that count, unless all do
    rows: int  # that count, on all ranks
    length: int
    everywhere: Callable[[], Problem]  # the whole of it; or a sample of a batch of all the data

    @classmethod
    def of(
        cls, part: tuple[Problem | None, list[Window]], chosen: list[Window], whole: Callable[[], Problem]
    ) -> "Minibatch":
        counted = windows.counted(part[1]) if part[1] else None
        sizes = sum(own.stop - own.start for own in chosen), sum(own.last - own.first for own in chosen)
        return cls((part[0], None if counted is None or counted.all() else counted), *sizes, whole)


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
            return self.problem.n_rows
        return None if self.source.lengths is None else int(self.source.lengths.sum())

    @property
    def count(self) -> int | None:
        """In a pass, if that is known beforehand."""
        if self.size is None:
            return 1
        return None if self.rows is None else -(-len(self._windows()) // self.size)

    def _windows(self) -> list[Window]:
        lengths = self.problem.lengths if self.source is None else self.source.lengths
        assert lengths is not None
        return [own for s, length in enumerate(lengths.tolist()) for own in windows.cut(s, length, self.window)]

    def one_pass(self, rng: Generator) -> Iterator[Minibatch]:
        problem = self.problem
        if self.size is None:
            own = Problem(
                problem.model,
                problem.data,
                problem.columns,
                problem.rows,
                problem.constraints,
                problem.likelihood_weight,
            )
            yield Minibatch((own, None), problem.n_rows, problem.n_rows, partial(problem.subsample, rng))
        elif self.source is None:
            for chosen in batched(shuffled(self._windows(), rng), self.size):
                yield Minibatch.of(problem.part(chosen), chosen, partial(problem.excerpt, chosen))
        else:
            for reads in batched(self.source.windows(self.window, rng), self.size):
                chosen = [window for window, _ in reads]
                read = problem.with_data(self.source.joined(reads))
                yield Minibatch.of((read, chosen), chosen, partial(replace, read))
