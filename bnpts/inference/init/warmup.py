"""Where a chain starts, and the phases of warm-up that come before its exact sweeps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, singledispatch
from math import floor

from numpy.random import Generator

from bnpts.emissions.protocols import nesting
from bnpts.inference import tuning
from bnpts.inference.init import proposals
from bnpts.inference.init.earlier_result import initial_paths, initial_posterior
from bnpts.inference.init.loose_sweep import loose_sweep
from bnpts.inference.init.mixture import clustered_paths
from bnpts.inference.init.search import search_step
from bnpts.inference.init.subhmm import nested_start
from bnpts.inference.mcmc.chain import ChainState, SplitMergeSchedule
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.messages import Workspace
from bnpts.models import Mixture, Model, Problem, Process
from bnpts.runtime.algorithm import Phase, run_until


@dataclass(frozen=True)
class Start:
    """How a chain gets its first draw, and whether the greedy search then improves on it."""

    first_draw: Callable[[Workspace, Generator], Draw]
    is_searched: bool

    def init(self, workspace: Workspace, rng: Generator) -> ChainState:
        """Return the chain's first state."""
        return ChainState(self.first_draw(workspace, rng))


def choose_start(problem: Problem, warmup: int, earlier: Process | None = None) -> Start:
    """Start from an earlier result, with no search so that the chain stays with that answer; or else from the data."""
    if earlier:
        return Start(partial(_draw_from_earlier, problem, earlier), is_searched=False)
    return _start_from_data(problem.model, problem, warmup)


@singledispatch
def _start_from_data(model: Model, problem: Problem, warmup: int) -> Start:
    """Choose the start for a kind of model. A composition that needs another registers it here."""
    return Start(partial(_usual_first_draw, problem, warmup), is_searched=True)


@_start_from_data.register
def _start_of_mixture(model: Mixture, problem: Problem, warmup: int) -> Start:
    """A mixture's start searches within each component, so no search follows it."""

    def clustered_draw(workspace: Workspace, rng: Generator) -> Draw:
        paths = clustered_paths(problem, model, searched_draw, warmup // 2, workspace, rng)
        return gibbs_step(problem, paths, None, workspace, rng)

    has_labels = problem.constraints.labels is not None
    return Start(partial(_usual_first_draw, problem, warmup) if has_labels else clustered_draw, is_searched=False)


def _usual_first_draw(problem: Problem, warmup: int, workspace: Workspace, rng: Generator) -> Draw:
    if nesting.has_substates(problem.model.emission) and not problem.symmetry.numbered.any():
        return nested_start(problem, searched_draw, workspace, rng)
    sweep = loose_sweep if n_search_sweeps(warmup) > 0 else gibbs_step
    return sweep(problem, proposals.scattered_start(problem, workspace, rng), None, workspace, rng)


def _draw_from_earlier(problem: Problem, earlier: Process, workspace: Workspace, rng: Generator) -> Draw:
    posterior = initial_posterior(earlier, problem)
    previous = posterior.padded(problem.model.size) if posterior else None
    return gibbs_step(problem, initial_paths(earlier, problem, rng), previous, workspace, rng)


def n_search_sweeps(warmup: int) -> int:
    """Return how many of warm-up's sweeps need not be exact."""
    return int(tuning.SEARCH_SHARE * warmup)


def search_phases(problem: Problem, start: Start, warmup: int, schedule: SplitMergeSchedule) -> list[Phase[ChainState]]:
    """Return the inexact part of warm-up: a few sweeps to settle, the greedy search, and sweeps for what is left."""

    def loose_step(state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
        split_merge, move_counts = schedule.due(state.steps, 1, state.move_counts, rng)
        draw = loose_sweep(problem, state.draw.paths, state.draw.parameters, workspace, rng, split_merge)
        return ChainState(draw, state.steps + 1, move_counts)

    n_sweeps = n_search_sweeps(warmup)
    if not start.is_searched:
        return [Phase(loose_step, until=n_sweeps)]
    last_trial_begins = floor(tuning.SEARCH_SHARE * warmup - tuning.MOST_STEP_SWEEPS)
    return [
        Phase(loose_step, until=min(tuning.SETTLE_SWEEPS, n_sweeps)),
        Phase(partial(search_step, problem), until=last_trial_begins + 1),
        Phase(loose_step, until=n_sweeps),
    ]


def run_search(
    problem: Problem, start: Start, warmup: int, n_sweeps: int, workspace: Workspace, rng: Generator
) -> Draw:
    """Make the first `n_sweeps` of a warm-up on the spot, with no split-merge moves, and return the last draw."""
    no_moves = SplitMergeSchedule(problem)

    def exact_step(state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
        return ChainState(gibbs_step(problem, state.draw.paths, state.draw.parameters, workspace, rng), state.steps + 1)

    phases = [*search_phases(problem, start, warmup, no_moves), Phase(exact_step)]
    return run_until(phases, start.init(workspace, rng), n_sweeps, workspace, rng).draw


def searched_draw(
    problem: Problem, n_sweeps: int, workspace: Workspace, rng: Generator, first_draw: Draw | None = None
) -> Draw:
    """Return the end of a search of that many sweeps. The other methods, and the starts of compositions, begin so."""
    warmup = int(n_sweeps / tuning.SEARCH_SHARE)
    start = choose_start(problem, warmup)
    if first_draw:
        start = Start(lambda workspace, rng: first_draw, start.is_searched)
    return run_search(problem, start, warmup, n_sweeps, workspace, rng)
