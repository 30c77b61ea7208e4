"""The state of a Markov chain over parameters and paths, its exact steps, and the recording of its draws."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from numpy.random import Generator

from bnpts.inference.mcmc.compiled_sweeps import MOST_SWEEPS, Run, run_sweeps
from bnpts.inference.mcmc.direct_assignment import direct_sweep
from bnpts.inference.mcmc.draws import Draw, Draws
from bnpts.inference.mcmc.gibbs import PathUpdate, gibbs_step
from bnpts.inference.mcmc.reachable_states import may_prune
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.mcmc.split_merge import SplitMerge
from bnpts.messages import Workspace
from bnpts.models import Problem


@dataclass(frozen=True)
class ChainState:
    """All that a chain needs to go on."""

    draw: Draw
    steps: int = 0  # the sweeps that it has made
    move_counts: Counter[str] = field(default_factory=Counter)  # how its split-merge moves have fared
    search: Any = None  # what warm-up's search remembers between its steps, while it lasts
    run: Run | None = None  # if a leap led here, the draws of all its sweeps; a checkpoint leaves them out

    is_finished: ClassVar[bool] = False


@dataclass(frozen=True)
class SplitMergeSchedule:
    """Spreads split-merge moves evenly over the sweeps of one chain."""

    problem: Problem
    per_sweep: float = 0  # attempts, which may be a fraction
    workspace: Workspace = field(default_factory=Workspace)  # apart from the sweep's, whose blocks have another width

    def due(
        self, sweep: int, n_sweeps: int, move_counts: Counter[str], rng: Generator
    ) -> tuple[SplitMerge | None, Counter[str]]:
        """Return the moves that fall due in `n_sweeps` from this one, and a copy of the counts that they add to."""
        attempts = self._attempts_before(sweep + n_sweeps) - self._attempts_before(sweep)
        if not attempts:
            return None, move_counts
        move_counts = move_counts.copy()
        return SplitMerge(self.problem, attempts, self.workspace, rng, move_counts), move_counts

    def next_due(self, sweep: int, latest: int) -> int:
        """Return the first sweep after this one at which a move is due, or `latest` if that comes sooner."""
        made = self._attempts_before(sweep + 1)
        return bisect_right(range(latest + 1), made, lo=sweep + 1, key=self._attempts_before) - 1

    def _attempts_before(self, sweep: int) -> int:
        return int(sweep * self.per_sweep)


@dataclass(frozen=True)
class WeakLimitStep:
    """A chain's step by the blocked Gibbs sweep, with the split-merge moves that are due."""

    problem: Problem
    schedule: SplitMergeSchedule
    search_ends: float  # the sweep after which the chain is taken to be near equilibrium
    update_paths: PathUpdate | None = None

    def __call__(self, state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
        split_merge, move_counts = self.schedule.due(state.steps, 1, state.move_counts, rng)
        draw = gibbs_step(
            self.problem,
            state.draw.paths,
            state.draw.parameters,
            workspace,
            rng,
            split_merge,
            may_prune(state.steps, self.search_ends),
            self.update_paths,
        )
        return ChainState(without_rows(draw), state.steps + 1, move_counts)

    def leap(self, state: ChainState, most_steps: int, workspace: Workspace, rng: Generator) -> ChainState:
        """Make compiled sweeps, up to the next at which split-merge moves are due. See `can_run_compiled`."""
        split_merge, move_counts = self.schedule.due(state.steps, 1, state.move_counts, rng)
        sweeps = range(state.steps, self.schedule.next_due(state.steps, state.steps + min(most_steps, MOST_SWEEPS)))
        prune_states = [self.problem.model.learns_states and may_prune(sweep, self.search_ends) for sweep in sweeps]
        draw = state.draw
        run = run_sweeps(self.problem, draw.paths, draw.parameters, prune_states, workspace, rng, split_merge)
        return ChainState(run.draw(len(run) - 1), state.steps + len(run), move_counts, run=run)


def direct_assignment_step(problem: Problem, state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
    """Make a chain's step by a sweep of direct assignment."""
    draw = direct_sweep(problem, state.draw.paths, state.draw.parameters, workspace, rng)
    return ChainState(without_rows(draw), state.steps + 1, state.move_counts)


def without_rows(draw: Draw) -> Draw:
    """Drop the copy of the data, which no exact sweep reads, so that it is neither stored nor sent between workers."""
    return Draw(draw.parameters, draw.paths, draw.log_density)


def record_draws(problem: Problem, relabeller: Relabeller | None, draws: Draws) -> Relabeller:
    """Match the draws' states to the chain's labels, and add them to its running counts."""
    relabeller = relabeller or Relabeller(draws.paths.of_draw(0), problem.symmetry)
    relabeller.add(draws, problem.reducer)
    return relabeller


def record_states(problem: Problem, relabeller: Relabeller | None, states: Sequence[ChainState]) -> Relabeller:
    """Record the draws of all the sweeps that led to these states."""
    runs = [state.run.stacked() for state in states if state.run]
    draws = Draws.joined(runs) if runs else Draws.of([state.draw for state in states])
    return record_draws(problem, relabeller, draws)
