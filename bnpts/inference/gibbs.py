"""The weak-limit blocked Gibbs sweep (thesis 3.4.1 and 3.4.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.base import Rows
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

Moves: TypeAlias = Callable[[Rows, Rows, Paths, Parameters], tuple[Paths, Parameters]]
"""Given the rows and their augmented form. Of the parameters returned, only what the next draw reads need be valid."""


@dataclass(frozen=True)
class Draw:
    parameters: Parameters
    paths: Paths
    log_density: float  # of the data given the parameters, with the paths summed out
    rows: Rows  # the data that the paths were drawn under, with a draw of the cells that cannot be summed out


def sweep(
    problem: Problem,
    paths: Paths,
    previous: Parameters | None,
    workspace: Workspace,
    rng: Generator,
    moves: Moves | None = None,
) -> Draw:
    """Parameters given paths, then paths given parameters. Any `moves` first change the paths in larger steps."""
    rows = problem.model.emission.refresh(previous.emission if previous else None, problem.rows, paths, rng)
    augmented = problem.augmented(rows, paths, previous, rng)
    if moves and previous:
        paths, previous = moves(rows, augmented, paths, previous)
    parameters = problem.model.draw(problem.statistics_of(augmented, paths, previous, rng), previous, rng)
    return Draw(parameters, *problem.sample_paths(parameters, rows, workspace, rng), rows)
