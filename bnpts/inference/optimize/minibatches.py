"""The minibatches of stochastic variational inference."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from math import ceil

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools
from bnpts.data import windows
from bnpts.data.source import Source, batched, shuffled
from bnpts.data.windows import Window
from bnpts.models import Problem
from bnpts.models.problem import SERIAL
from bnpts.runtime.shard import Shard


@dataclass(frozen=True)
class Minibatch:
    """Some windows of the data. A window's margins give it context, and do not count in the statistics."""

    local: Problem | None  # those of its windows that are on this rank
    counted: Bools | None  # which of their rows count, unless all do
    n_counted_rows: int  # on all ranks
    n_rows: int  # likewise, with the margins
    fetch_whole: Callable[[], Problem]  # on every rank; for a batch of all of the data, a subsample

    @classmethod
    def of(
        cls, chosen: list[Window], local: Problem | None, local_windows: list[Window], fetch: Callable[[], Problem]
    ) -> Minibatch:
        """Make the minibatch of the `chosen` windows, of which the `local_windows` are here."""
        counted = windows.counted(local_windows) if local_windows else None
        return cls(
            local,
            None if counted is None or counted.all() else counted,
            n_counted_rows=sum(window.stop - window.start for window in chosen),
            n_rows=sum(window.last - window.first for window in chosen),
            fetch_whole=fetch,
        )


@dataclass
class Minibatches:
    """The passes over a shard's data; or over a source, of which the shard has only a subsample."""

    shard: Shard
    source: Source | None
    size: int | None  # in windows; None for all of the data
    window_rows: int
    _pass_under_way: Iterator[Minibatch] = field(default_factory=lambda: iter(()))
    _next_place: tuple[int, int] | None = None  # its seed, and the number of the minibatch that it gives next

    @property
    def n_rows(self) -> int | None:
        """The rows in all of the data, if that is known before a pass."""
        if self.source is None:
            return self.shard.problem.n_rows
        return None if self.source.lengths is None else int(self.source.lengths.sum())

    @property
    def per_pass(self) -> int | None:
        """The minibatches in a pass, if that is known beforehand."""
        if self.size is None:
            return 1
        return None if self.n_rows is None else ceil(len(self._windows()) / self.size)

    def get(self, seed: int, number: int) -> Minibatch | None:
        """Return a minibatch of the pass that this seed shuffles, or None past its end.

        Asking for them in order reads the data once. Any other request, as after a restart, reads the pass up to there.
        """
        if self._next_place != (seed, number):
            self._pass_under_way = islice(self._one_pass(np.random.default_rng(seed)), number, None)
        self._next_place = seed, number + 1
        return next(self._pass_under_way, None)

    def _windows(self) -> list[Window]:
        lengths = self.shard.lengths if self.source is None else self.source.lengths
        assert lengths is not None
        return [
            window
            for sequence, length in enumerate(lengths.tolist())
            for window in windows.cut(sequence, length, self.window_rows)
        ]

    def _one_pass(self, rng: Generator) -> Iterator[Minibatch]:
        shard, problem = self.shard, self.shard.problem
        if self.size is None:
            local = replace(problem, reducer=SERIAL)  # SVI sums over the ranks itself
            yield Minibatch(local, None, problem.n_rows, problem.n_rows, partial(shard.subsample, rng))
        elif self.source is None:
            for chosen in batched(shuffled(self._windows(), rng), self.size):
                yield Minibatch.of(chosen, *shard.local_excerpt(chosen), partial(shard.excerpt, chosen))
        else:
            for reads in batched(self.source.windows(self.window_rows, rng), self.size):
                chosen = [window for window, _ in reads]
                in_memory = problem.with_data(self.source.joined(reads))
                yield Minibatch.of(chosen, in_memory, chosen, partial(replace, in_memory))
