"""The sweep of warm-up's search, which is not exact where missing cells are drawn."""

from numpy.random import Generator

from bnpts.data import Paths
from bnpts.emissions.protocols import hidden_variables
from bnpts.inference.mcmc.compiled_sweeps import can_run_compiled, run_sweeps
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.gibbs import SplitMergeMoves
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem


def loose_sweep(
    problem: Problem,
    paths: Paths,
    previous: Parameters | None,
    workspace: Workspace,
    rng: Generator,
    split_merge: SplitMergeMoves | None = None,
) -> Draw:
    """Make a Gibbs sweep that rests as little as it can on the missing cells that it draws.

    Such cells suit the state that they were drawn under. So a gap holds on to any state that it is given, and seems to
    be evidence for it. This sweep uses them only as lags, and to complete a row's statistics.
    """
    completed = problem.sample_missing(paths, previous, rng)
    rows, scored_rows = hidden_variables.loosened(problem.model.emission, problem.rows, completed)
    augmented = problem.sample_hidden(rows, paths, previous, rng)
    if split_merge and previous:
        paths, previous = split_merge(rows, augmented, paths, previous)
    statistics = problem.statistics_of(augmented, paths, previous, rng)
    parameters = problem.model.sample_parameters(statistics, previous, rng)
    paths, log_density = problem.sample_paths(parameters, scored_rows, workspace, rng)
    return Draw(parameters, paths, log_density, rows)


def loose_sweeps(
    problem: Problem, paths: Paths, previous: Parameters | None, n_sweeps: int, workspace: Workspace, rng: Generator
) -> list[Draw]:
    """Make several such sweeps. A family with a compiled form draws no lags, so its sweeps are the exact ones.

    Of those, only the first must keep the states that are out of reach.
    """
    draws: list[Draw] = []
    while len(draws) < n_sweeps:
        if previous and can_run_compiled(problem):
            prune_states = [sweep > 0 and problem.model.learns_states for sweep in range(len(draws), n_sweeps)]
            run = run_sweeps(problem, paths, previous, prune_states, workspace, rng)
            draws += [run.draw(sweep, problem.rows) for sweep in range(len(run))]
        else:
            draws.append(loose_sweep(problem, paths, previous, workspace, rng))
        paths, previous = draws[-1].paths, draws[-1].parameters
    return draws
