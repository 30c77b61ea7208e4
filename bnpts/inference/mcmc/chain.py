"""The state of a Markov chain over parameters and paths, its exact steps, and the recording of its draws."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from numpy.random import Generator

from bnpts.inference.mcmc.direct_assignment import direct_sweep
from bnpts.inference.mcmc.gibbs import Draw, PathUpdate, gibbs_step
from bnpts.inference.mcmc.reachable_states import may_prune
from bnpts.inference.mcmc.relabelling import NEW_REFERENCES, Relabeller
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
        attempts = int((sweep + n_sweeps) * self.per_sweep) - int(sweep * self.per_sweep)
        if not attempts:
            return None, move_counts
        move_counts = move_counts.copy()
        return SplitMerge(self.problem, attempts, self.workspace, rng, move_counts), move_counts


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


def direct_assignment_step(problem: Problem, state: ChainState, workspace: Workspace, rng: Generator) -> ChainState:
    """Make a chain's step by a sweep of direct assignment."""
    draw = direct_sweep(problem, state.draw.paths, state.draw.parameters, workspace, rng)
    return ChainState(without_rows(draw), state.steps + 1, state.move_counts)


def without_rows(draw: Draw) -> Draw:
    """Drop the copy of the data, which no exact sweep reads, so that it is neither stored nor sent between workers."""
    return Draw(draw.parameters, draw.paths, draw.log_density)


def record_draws(problem: Problem, relabeller: Relabeller | None, draws: Sequence[Draw]) -> Relabeller:
    """Match the draws' states to the chain's labels, and add them to its running counts.

    Draws that are matched to one reference path share a single sum over the ranks.
    """
    relabeller = relabeller or Relabeller(draws[0].paths, problem.symmetry)
    while draws:
        n_recorded = len(relabeller.draws)
        until_new_reference = [count - n_recorded for count in NEW_REFERENCES if count > n_recorded]
        n_together = min([len(draws), *until_new_reference])
        record_together(problem, relabeller, draws[:n_together])
        draws = draws[n_together:]
    return relabeller


def record_together(problem: Problem, relabeller: Relabeller, draws: Sequence[Draw]) -> None:
    """Record draws that are all matched to the present reference path."""
    totals = problem.reducer.allreduce([(relabeller.overlap(draw.paths), draw.log_density) for draw in draws])
    for draw, (overlap, log_density) in zip(draws, totals, strict=True):
        relabeller.add(draw.parameters, draw.paths, float(log_density), overlap)
