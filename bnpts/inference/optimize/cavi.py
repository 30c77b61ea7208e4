"""Batch EM and batch mean field: local and global steps in turn, with trials of other states once those stall."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from bnpts._checks import InputError
from bnpts.data import Paths
from bnpts.inference.init import proposals
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.inference.optimize.coordinate_ascent import Position, Steps
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, VariationalPosterior

STALLED = 1e-4  # nats a row and pass, below which mean field tries other states
TRIAL_PASSES = 8
MERGE_TRIES = 3
SPLIT_MARGIN = 1.0  # nats; a split must gain by more than further passes would have
EMPTY_ROWS = 0.1
REPAIR_TRIES = 3

Trials: TypeAlias = Generator[None, None, bool]
"""Yields after each pass over the data, and returns whether the position changed."""


@dataclass
class Climb:
    """All that an ascent needs to go on. Until it has begun, it has only its generator."""

    rng: np.random.Generator
    position: Position = field(default=None)  # type: ignore[assignment]
    objective: list[float] = field(default_factory=list)
    refilled: frozenset[int] = frozenset()  # the states that were empty, and took part of another
    converged: bool = False
    before: float = -np.inf  # the objective of the last pass, unless a trial has moved it
    searched: bool = False
    repairs: int = 0


@dataclass
class Ascent:
    """A step is one pass over the data. The objective of a trial's pass is that of the position that it may replace.

    Trials are proposed on a sample of long data, and judged on all of it.
    """

    steps: Steps
    begin: Callable[[np.random.Generator, Workspace], VariationalPosterior] | None  # unless the climb has a position
    tolerance: float  # nats a row
    climb: Climb
    _passes: Iterator[None] | None = None
    _saved: tuple[Climb, Any, int] | None = None  # from between two passes, with no trial under way

    def advance(self, until: int, workspace: Workspace) -> bool:
        self._passes = self._passes or self._run(workspace)
        while len(self.climb.objective) < until:
            if next(self._passes, True):
                return True
            self.climb.objective.append(self.climb.position.objective)
        return False

    def state(self) -> Climb:
        assert self._saved, "an ascent is advanced before it is saved"
        climb, rng = self._saved[0], np.random.default_rng(0)
        rng.bit_generator.state = self._saved[1]
        return replace(climb, rng=rng, objective=climb.objective[: self._saved[2]])

    def finish(self) -> Climb:
        self._passes = None
        return self.climb

    def _run(self, workspace: Workspace) -> Iterator[None]:
        steps, own = self.steps, self.climb
        if self.begin and not own.position:
            own.position = steps.at(self.begin(own.rng, workspace), workspace)
        while not own.converged:
            self._saved = replace(own), own.rng.bit_generator.state, len(own.objective)
            own.position = steps.climb(own.position, workspace)
            gain = (own.position.objective - own.before) / steps.problem.n_rows
            own.before = own.position.objective
            own.converged = bool(abs(gain) < self.tolerance)
            yield
            moved = False
            if steps.weight is None and not own.searched and gain < max(STALLED, self.tolerance):
                own.searched, moved = True, (yield from self._search(workspace))
            most = REPAIR_TRIES * steps.problem.model.size if steps.weight else 0
            while own.repairs < most and own.position.statistics.occupancy.min() < EMPTY_ROWS:
                own.repairs += 1
                moved |= yield from self._refill((most - own.repairs) % REPAIR_TRIES, workspace)
            if moved:
                own.converged, own.before = False, -np.inf

    def _search(self, workspace: Workspace) -> Trials:
        """Merges until a few have failed, and then a split of each state; and again if a split gained."""
        start, problem = self.climb.position, self.steps.problem
        for _ in range(problem.model.size):
            while (yield from self._merge(workspace)):
                pass
            before = self.climb.position
            for state in np.argsort(-before.statistics.occupancy):
                counts = self.climb.position.statistics.occupancy
                spare = int((counts + problem.symmetry.pinned * EMPTY_ROWS / 2).argmin())
                if counts[spare] < EMPTY_ROWS and counts[state] > 2:
                    yield from self._split(int(state), spare, SPLIT_MARGIN, workspace)
            if self.climb.position is before:
                break
        return self.climb.position is not start

    def _merge(self, workspace: Workspace) -> Trials:
        """A surplus state costs least to merge, so this drops such states too."""
        problem, draw = self._draw(workspace)
        costs = proposals.merge_costs(problem, draw, self.climb.rng)
        pairs = [divmod(int(index), len(costs)) for index in np.argsort(costs, axis=None)[:MERGE_TRIES]]
        trials = [[pair] for pair in pairs if costs[pair] < np.inf]
        if ((self.climb.position.statistics.occupancy > EMPTY_ROWS) & (draw.paths.counts() == 0)).any():
            trials.insert(0, [])  # the draw has dropped a state already
        margin = self.tolerance * self.steps.problem.n_rows
        for merged in trials:
            paths = proposals.merged(problem, draw.paths, merged)
            if (yield from self._offer(problem, paths, draw.parameters, margin, workspace)):
                return True
        return False

    def _refill(self, rank: int, workspace: Workspace) -> Trials:
        counts = self.climb.position.statistics.occupancy
        empty = int(counts.argmin())
        used = np.argsort(-counts)[: np.count_nonzero(counts >= EMPTY_ROWS)]
        done = len(used) > 0 and (yield from self._split(int(used[rank % len(used)]), empty, 0, workspace))
        self.climb.refilled |= {empty} if done else set()
        return done

    def _split(self, state: int, spare: int, margin: float, workspace: Workspace) -> Trials:
        problem, draw = self._draw(workspace)
        if draw.paths.counts()[state] < 2:
            return False
        paths, near = proposals.split(problem, draw, draw.paths, state, spare, self.climb.rng)
        return (yield from self._offer(problem, paths, near, margin, workspace))

    def _draw(self, workspace: Workspace) -> tuple[Problem, Draw]:
        sample = self.steps.problem.subsample(self.climb.rng)
        return sample, proposals.drawn_under(sample, self.climb.position.belief, workspace, self.climb.rng)

    def _offer(
        self, sample: Problem, paths: Paths, near: Parameters | None, margin: float, workspace: Workspace
    ) -> Trials:
        """Climb from these paths for as long as they may catch up, and move there if they do."""
        steps, target = self.steps, self.climb.position.objective + margin
        try:
            trial = steps.at(steps.guess(paths, near, self.climb.rng, self.climb.position.belief, sample), workspace)
        except InputError:  # too few states are left for any path to fit
            return False
        for left in range(TRIAL_PASSES, 0, -1):
            yield
            before, trial = trial.objective, steps.climb(trial, workspace, refit=False)
            if trial.objective > target or (trial.objective - before) * left < target - trial.objective:
                break
        if accepted := trial.objective > target:
            self.climb.position, self.climb.converged = trial, False
        yield
        return accepted
