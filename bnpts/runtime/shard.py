"""The rows that one process holds, and its way to the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from numpy.random import Generator

from bnpts._types import Ints
from bnpts.data.windows import Window
from bnpts.models import Model, Problem


@dataclass(frozen=True)
class Shard:
    """The shard of a process that holds all of the rows. `mpi/shard.py` has the one for rows that are spread.

    A sweep or an E-step needs only `problem`. The methods here are for what must see other rows: a start that is found
    on a subsample, a minibatch, and the results. Under MPI, all ranks call them together.
    """

    problem: Problem  # of the rows that are here

    @property
    def lengths(self) -> Ints:
        """The length of every sequence, wherever it is."""
        return self.problem.lengths

    def with_likelihood_weight(self, weight: float) -> Self:
        """Return the same rows under another power on the likelihood."""
        return replace(self, problem=replace(self.problem, likelihood_weight=weight))

    def with_model(self, model: Model) -> Self:
        """Return the same rows under another model, whose priors are already scaled to them."""
        return replace(self, problem=self.problem.with_model(model))

    def subsample(self, rng: Generator) -> Problem:
        """Return scattered stretches of all of the data, or all of it if it is small. Every rank gets the same."""
        return self.problem.subsample(rng)

    def excerpt(self, windows: list[Window]) -> Problem:
        """Return these windows of all of the data, each as a sequence. Every rank gets the same."""
        return self.problem.excerpt(windows)

    def local_excerpt(self, windows: list[Window]) -> tuple[Problem | None, list[Window]]:
        """Return those of these windows that are here, as a problem and as a list."""
        return self.problem.excerpt(windows), windows

    def gather(self) -> Problem | None:
        """Return the problem of all of the data on the first rank, and None on the others."""
        return self.problem
