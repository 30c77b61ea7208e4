"""The weak-limit blocked Gibbs sweep (thesis 3.4.1 and 3.4.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.densities import Rows
from bnpts.emissions.protocols import hidden_variables
from bnpts.inference.mcmc.reachable_states import Reach
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

SplitMergeMoves: TypeAlias = Callable[[Rows, Rows, Paths, Parameters], tuple[Paths, Parameters]]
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
    moves: SplitMergeMoves | None = None,
    settled: bool = False,
    loose: bool = False,
) -> Draw:
    """Parameters given paths, then paths given parameters. Any `moves` first change the paths in larger steps.

    A chain that has `settled` leaves out the states that are out of reach.

    Cells that are drawn suit the state that they were drawn under, so a gap holds on to any state that it is given, and
    seems to be evidence for it. A `loose` sweep, which is not exact, breaks that tie for warm-up's search.
    """
    own = problem.reducer.local_rng(rng)
    rows = hidden_variables.sample_missing(
        problem.model.emission, previous.emission if previous else None, problem.rows, paths, own
    )
    rows, scored = hidden_variables.loosened(problem.model.emission, problem.rows, rows) if loose else (rows, rows)
    augmented = problem.sample_hidden(rows, paths, previous, own)
    if moves and previous:
        paths, previous = moves(rows, augmented, paths, previous)
    statistics = problem.reducer.allreduce(
        problem.statistics_of(augmented, problem.reducer.connect(paths), previous, own)
    )
    parameters = problem.model.sample_parameters(statistics, previous, rng)
    reach = Reach.of(problem, parameters.transition, statistics.occupancy, settled)
    paths, total = problem.next_paths(reach.parameters(parameters), scored, reach.narrowed(paths), workspace, rng)
    return Draw(parameters, reach.widened(paths), total, rows)
