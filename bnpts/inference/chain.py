"""One Gibbs chain."""

from dataclasses import dataclass

from numpy.random import Generator

from bnpts.inference import proposals
from bnpts.inference.gibbs import Draw, sweep
from bnpts.inference.initial import initial_belief, initial_paths
from bnpts.inference.score import Score
from bnpts.inference.warmup import STEP_SWEEPS, Search
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Process
from bnpts.results import Recorder

SETTLE_SWEEPS = 6  # before the search
SEARCH_SHARE = 0.8  # of warm-up; exact sweeps take the rest


@dataclass
class Chain:
    """A start, a greedy search, and then exact sweeps, of which those after warm-up are recorded.

    A start from `init` has no search, so that the chain stays with that answer.
    """

    problem: Problem
    warmup: int
    rng: Generator
    init: Process | None = None
    sweeps: int = 0
    draw: Draw | None = None
    search: Search | None = None
    recorder: Recorder | None = None

    def advance(self, until: int, workspace: Workspace) -> bool:
        problem, rng = self.problem, self.rng
        self.draw = self.draw or self._first(workspace)
        while self.sweeps < until:
            if not self.init and SETTLE_SWEEPS <= self.sweeps <= SEARCH_SHARE * self.warmup - STEP_SWEEPS:
                self.search = self.search or Search(problem, self.draw, Score.of(problem, self.draw, rng))
                self.sweeps += self.search.step(workspace, rng)
                self.draw = self.search.draw
                continue
            self.draw = sweep(problem, self.draw.paths, self.draw.parameters, workspace, rng)
            self.sweeps += 1
            if self.sweeps > self.warmup:
                self._record(self.draw)
        return False

    def _first(self, workspace: Workspace) -> Draw:
        problem, rng = self.problem, self.rng
        if not self.init:
            return sweep(problem, proposals.scattered_start(problem, workspace, rng), None, workspace, rng)
        belief = initial_belief(self.init, problem)
        previous: Parameters | None = belief.padded(problem.model.size) if belief else None
        return sweep(problem, initial_paths(self.init, problem, rng), previous, workspace, rng)

    def finish(self) -> Recorder:
        """What was recorded. A chain that was stopped in warm-up gives its last draw."""
        assert self.draw, "a chain is advanced before it is finished"
        return self.recorder or self._record(self.draw)

    def _record(self, draw: Draw) -> Recorder:
        self.recorder = self.recorder or Recorder(draw.paths, self.problem.symmetry)
        self.recorder.add(draw.parameters, draw.paths, draw.log_density)
        return self.recorder
