"""The weak-limit blocked Gibbs sweep (thesis 3.4.1 and 3.4.2)."""

from collections.abc import Callable
from typing import TypeAlias

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.reachable_states import ReachableStates
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem

SplitMergeMoves: TypeAlias = Callable[[Rows, Rows, Paths, Parameters], tuple[Paths, Parameters]]
"""Takes the rows, their augmented form, the paths and the parameters, and returns new paths and parameters.

Of those parameters, only what the next draw of them reads need be valid.
"""

PathUpdate: TypeAlias = Callable[[Parameters, Rows, Paths, Workspace, Generator], tuple[Paths, float]]
"""A step from the present paths that leaves their posterior invariant. It also returns the data's log density."""


def gibbs_step(
    problem: Problem,
    paths: Paths,
    previous: Parameters | None,
    workspace: Workspace,
    rng: Generator,
    split_merge: SplitMergeMoves | None = None,
    prune_states: bool = False,
    update_paths: PathUpdate | None = None,
) -> Draw:
    """Make one exact sweep: draw the parameters given the paths, and then the paths given the parameters.

    `previous` is None only at a chain's start. Any `split_merge` moves first change the paths in larger steps. With
    `prune_states`, paths are drawn without the states that none could enter. `update_paths` takes the place of a fresh
    draw of the paths, where a sequence is cut among ranks.
    """
    local_rng = problem.reducer.local_rng(rng)

    # 1. Whatever is unobserved in the rows, given the paths and the previous parameters.
    rows = problem.sample_missing(paths, previous, local_rng)
    augmented = problem.sample_hidden(rows, paths, previous, local_rng)
    if split_merge and previous:
        paths, previous = split_merge(rows, augmented, paths, previous)

    # 2. The parameters, given the sufficient statistics of all rows on all ranks.
    statistics = problem.reducer.allreduce(problem.statistics_of(augmented, paths, previous, local_rng))
    parameters = problem.model.sample_parameters(statistics, previous, rng)

    # 3. The paths, given the parameters, by forward filtering and backward sampling.
    states = ReachableStates.of(problem, parameters.transition, statistics.occupancy, prune_states)
    states = states.by_falling_stages(problem, parameters)
    among_states = states.parameters(parameters)
    if update_paths:
        paths, log_density = update_paths(among_states, rows, states.narrowed(paths), workspace, rng)
    else:
        paths, log_density = problem.sample_paths(among_states, rows, workspace, problem.reducer.local_rng(rng))
    return Draw(parameters, states.widened(paths), log_density, rows)
