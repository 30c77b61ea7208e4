"""Where EM and mean field start. On large data, a start is found on a subsample."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts.data import Paths
from bnpts.inference.init import proposals
from bnpts.inference.init.earlier_result import initial_paths, initial_posterior
from bnpts.inference.init.warmup import searched_draw
from bnpts.inference.optimize.cavi import CAVIState, cavi_algorithm
from bnpts.inference.optimize.coordinate_ascent import CoordinateAscent, ExpectationMaximisation, MeanField
from bnpts.inference.optimize.trials import Trials
from bnpts.messages import Workspace
from bnpts.models import Process, VariationalPosterior
from bnpts.runtime.algorithm import Algorithm, Phase, run_until
from bnpts.runtime.shard import Shard
from bnpts.transitions import TransitionParameters

EM_SEARCH_SWEEPS, RANDOM_SWEEPS = 80, 2
MIXTURE_ITERATIONS, MIXTURE_TOLERANCE = 100, 1e-4
SEARCH_SWEEPS = 150  # for mean field
SAMPLE_PASSES, SAMPLE_TOLERANCE = 150, 1e-4  # of mean field on the subsample


def from_earlier(ascent: CoordinateAscent, earlier: Process, rng: Generator) -> VariationalPosterior:
    """Start from an earlier result's parameters if the model can take them, and otherwise from its paths."""
    problem = ascent.problem
    return initial_posterior(earlier, problem) or ascent.from_paths(initial_paths(earlier, problem, rng), None, rng)


def from_search(ascent: CoordinateAscent, n_sweeps: int, workspace: Workspace, rng: Generator) -> VariationalPosterior:
    """Start from the sampler's warm-up, which merges and splits states. With few sweeps, it is a random start."""
    draw = searched_draw(ascent.problem, n_sweeps, workspace, rng)
    return ascent.from_paths(draw.paths, draw.parameters, rng)


def from_mixture(
    em: ExpectationMaximisation, from_quantiles: bool, workspace: Workspace, rng: Generator
) -> VariationalPosterior:
    """Start from a mixture that ignores time, fitted by EM. Neighbouring rows' responsibilities count the transitions.

    A mixture is a chain whose transition rows are all alike. It begins at random, or from the first column's quantiles.
    """
    problem, n_states = em.problem, em.problem.model.size
    if from_quantiles:
        ranks = problem.data.select_named(problem.columns[:1]).values[:, 0].argsort(kind="stable").argsort()
        paths = Paths.from_labels(ranks * n_states // len(ranks), n_states, problem.data.offsets)
    else:
        paths = proposals.scattered_start(problem, workspace, rng)
    posterior = em.from_paths(paths, None, rng)
    weights = (paths.counts() + 1) / (len(problem.data) + n_states)
    for _ in range(MIXTURE_ITERATIONS):
        independent = TransitionParameters(weights, np.tile(weights, (n_states, 1)))
        mixture = replace(posterior, parameters=replace(posterior.parameters, transition=independent))
        statistics, _ = mixture.e_step(problem, workspace)
        posterior = em.m_step(statistics, None)
        previous_weights, weights = weights, statistics.occupancy / len(problem.data)
        if np.linalg.norm(weights - previous_weights) < MIXTURE_TOLERANCE * np.linalg.norm(weights):
            break
    return posterior


def em_start(
    shard: Shard, earlier: Process | None, restart: int, workspace: Workspace, rng: Generator
) -> VariationalPosterior:
    """Return the start of one of EM's restarts. Searched starts mostly agree, so every other one is plain."""
    em = ExpectationMaximisation(shard.subsample(rng))
    is_even = restart % 2 == 0
    if earlier and restart == 0:
        return from_earlier(em, earlier, rng)
    if not em.problem.model.reversible:
        return from_search(em, EM_SEARCH_SWEEPS if is_even else RANDOM_SWEEPS, workspace, rng)
    if is_even:
        return from_mixture(em, restart == 0, workspace, rng)
    return from_search(em, EM_SEARCH_SWEEPS, workspace, rng)


@dataclass(frozen=True)
class StartState:
    """Mean field's start, after its search or after its refinement too."""

    posterior: VariationalPosterior
    steps: int
    is_finished: bool


def mean_field_start(mean_field: MeanField, earlier: Process | None, refine: bool) -> Algorithm[StartState, None]:
    """Return the two steps that find mean field's start: a search, and with `refine` an ascent on the same rows."""

    def search(workspace: Workspace, rng: Generator) -> StartState:
        if earlier:
            return StartState(from_earlier(mean_field, earlier, rng), steps=1, is_finished=True)
        return StartState(from_search(mean_field, SEARCH_SWEEPS, workspace, rng), steps=1, is_finished=not refine)

    def ascend(state: StartState, workspace: Workspace, rng: Generator) -> StartState:
        cavi = cavi_algorithm(Trials(mean_field, mean_field.problem.subsample, SAMPLE_PASSES), SAMPLE_TOLERANCE)
        first = CAVIState(mean_field.e_step(state.posterior, workspace))
        last = run_until(cavi.phases, first, SAMPLE_PASSES, workspace, rng)
        return StartState(last.iterate.posterior, steps=2, is_finished=True)

    return Algorithm(search, [Phase(ascend)])
