"""The weak-limit blocked Gibbs sweep (thesis 3.4.1 and 3.4.2)."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.base import Rows
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem


@dataclass(frozen=True)
class Draw:
    parameters: Parameters
    paths: Paths
    log_density: float  # of the data given the parameters, with the paths summed out
    rows: Rows  # the data that the paths were drawn under, with a draw of the cells that cannot be summed out


def sweep(problem: Problem, paths: Paths, previous: Parameters | None, workspace: Workspace, rng: Generator) -> Draw:
    """Parameters given paths, then paths given parameters."""
    rows = problem.model.emission.refresh(previous.emission if previous else None, problem.rows, paths, rng)
    parameters = problem.model.draw(problem.statistics(rows, paths, previous, rng), previous, rng)
    return Draw(parameters, *problem.sample_paths(parameters, rows, workspace, rng), rows)
