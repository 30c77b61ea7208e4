"""Batch EM and batch mean field: local and global steps in turn, with trials of other states once those stall."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bnpts._checks import InputError
from bnpts.data import Paths
from bnpts.inference import proposals
from bnpts.inference.gibbs import Draw
from bnpts.inference.steps import Position, Steps
from bnpts.messages import Workspace
from bnpts.models import Belief, Parameters

STALLED = 1e-4  # nats a row and pass, below which mean field tries other states
TRIAL_PASSES = 8
MERGE_TRIES = 3
SPLIT_MARGIN = 1.0  # nats; a split must gain by more than further passes would have
EMPTY_ROWS = 0.1
REPAIR_TRIES = 3

Trials: TypeAlias = Generator[None, None, bool]
"""Yields after each pass over the data, and returns whether the position changed."""


@dataclass(frozen=True)
class Summit:
    """Where an ascent ended."""

    position: Position
    objective: list[float]
    converged: bool
    refilled: set[int]  # the states that were empty, and took part of another


@dataclass
class Ascent:
    """A step is one pass over the data. The objective of a trial's pass is that of the position that it may replace."""

    steps: Steps
    begin: Callable[[Workspace], Belief]
    tolerance: float  # nats a row
    rng: np.random.Generator
    objective: list[float] = field(default_factory=list)
    refilled: set[int] = field(default_factory=set)
    converged: bool = False
    position: Position = field(init=False)
    _passes: Iterator[None] | None = None

    def advance(self, until: int, workspace: Workspace) -> bool:
        self._passes = self._passes or self._run(workspace)
        while len(self.objective) < until:
            if next(self._passes, True):
                return True
            self.objective.append(self.position.objective)
        return False

    def finish(self) -> Summit:
        self._passes = None
        return Summit(self.position, self.objective, self.converged, self.refilled)

    def _run(self, workspace: Workspace) -> Iterator[None]:
        steps, rows = self.steps, len(self.steps.problem.data)
        self.position, before = steps.at(self.begin(workspace), workspace), -np.inf
        searched, repairs = steps.weight is not None, REPAIR_TRIES * steps.problem.model.size
        while not self.converged:
            self.position = steps.climb(self.position, workspace)
            gain, before = (self.position.objective - before) / rows, self.position.objective
            self.converged = bool(abs(gain) < self.tolerance)
            yield
            moved = False
            if not searched and gain < max(STALLED, self.tolerance):
                searched, moved = True, (yield from self._search(workspace))
            while steps.weight and repairs and self.position.statistics.rows.min() < EMPTY_ROWS:
                repairs -= 1
                moved |= yield from self._refill(repairs % REPAIR_TRIES, workspace)
            if moved:
                self.converged, before = False, -np.inf

    def _search(self, workspace: Workspace) -> Trials:
        """Merges until a few have failed, and then a split of each state; and again if a split gained."""
        start, problem = self.position, self.steps.problem
        for _ in range(problem.model.size):
            while (yield from self._merge(workspace)):
                pass
            before = self.position
            for state in np.argsort(-before.statistics.rows):
                counts = self.position.statistics.rows
                spare = int((counts + problem.symmetry.pinned * EMPTY_ROWS / 2).argmin())
                if counts[spare] < EMPTY_ROWS and counts[state] > 2:
                    yield from self._split(int(state), spare, SPLIT_MARGIN, workspace)
            if self.position is before:
                break
        return self.position is not start

    def _merge(self, workspace: Workspace) -> Trials:
        """A surplus state costs least to merge, so this drops such states too."""
        problem, draw = self.steps.problem, self._draw(workspace)
        costs = proposals.merge_costs(problem, draw, self.rng)
        pairs = [divmod(int(index), len(costs)) for index in np.argsort(costs, axis=None)[:MERGE_TRIES]]
        trials = [[pair] for pair in pairs if costs[pair] < np.inf]
        if ((self.position.statistics.rows > EMPTY_ROWS) & (draw.paths.counts() == 0)).any():
            trials.insert(0, [])  # the draw has dropped a state already
        for merged in trials:
            paths = proposals.merged(problem, draw.paths, merged)
            if (yield from self._offer(paths, draw.parameters, self.tolerance * len(problem.data), workspace)):
                return True
        return False

    def _refill(self, rank: int, workspace: Workspace) -> Trials:
        counts = self.position.statistics.rows
        empty, used = int(counts.argmin()), np.argsort(-counts)[: np.count_nonzero(counts >= EMPTY_ROWS)]
        done = len(used) > 0 and (yield from self._split(int(used[rank % len(used)]), empty, 0, workspace))
        self.refilled |= {empty} if done else set()
        return done

    def _split(self, state: int, spare: int, margin: float, workspace: Workspace) -> Trials:
        draw = self._draw(workspace)
        if draw.paths.counts()[state] < 2:
            return False
        paths, near = proposals.split(self.steps.problem, draw, draw.paths, state, spare, self.rng)
        return (yield from self._offer(paths, near, margin, workspace))

    def _draw(self, workspace: Workspace) -> Draw:
        return proposals.drawn_under(self.steps.problem, self.position.belief, workspace, self.rng)

    def _offer(self, paths: Paths, near: Parameters | None, margin: float, workspace: Workspace) -> Trials:
        """Climb from these paths for as long as they may catch up, and move there if they do."""
        steps, target = self.steps, self.position.objective + margin
        try:
            trial = steps.at(steps.guess(paths, near, self.rng, self.position.belief), workspace)
        except InputError:  # too few states are left for any path to fit
            return False
        for left in range(TRIAL_PASSES, 0, -1):
            yield
            before, trial = trial.objective, steps.climb(trial, workspace, refit=False)
            if trial.objective > target or (trial.objective - before) * left < target - trial.objective:
                break
        if accepted := trial.objective > target:
            self.position, self.converged = trial, False
        yield
        return accepted
