"""One Gibbs chain."""

from collections import Counter
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from bnpts.inference import proposals
from bnpts.inference.direct import direct_sweep
from bnpts.inference.gibbs import Draw, sweep
from bnpts.inference.initial import initial_belief, initial_paths
from bnpts.inference.nesting import nested_start
from bnpts.inference.score import Score
from bnpts.inference.splitmerge import SplitMerge
from bnpts.inference.warmup import STEP_SWEEPS, Search
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Process
from bnpts.results import Recorder

SETTLE_SWEEPS = 6  # before the search
SEARCH_SHARE = 0.8  # of warm-up; exact sweeps take the rest


@dataclass
class Progress:
    """All that a chain needs to go on."""

    rng: Generator
    sweeps: int = 0
    draw: Draw | None = None
    recorder: Recorder | None = None
    moves: Counter[str] = field(default_factory=Counter)  # how the split-merge moves fared


@dataclass
class Chain:
    """A start, a greedy search, and then exact sweeps, of which those after warm-up are recorded.

    A start from `init` has no search, so that the chain stays with that answer.
    """

    problem: Problem
    warmup: int
    progress: Progress
    init: Process | None = None
    split_merge: float = 0  # attempts in each sweep
    direct: bool = False  # the exact sweeps are those of direct assignment; the search's never are
    _search: Search | None = None
    _scratch: Workspace = field(default_factory=Workspace)  # for the moves, whose blocks are of another width

    def advance(self, until: int, workspace: Workspace) -> bool:
        problem, own = self.problem, self.progress
        own.draw = own.draw or self._first(workspace)
        while own.sweeps < until:
            if not self.init and SETTLE_SWEEPS <= own.sweeps <= SEARCH_SHARE * self.warmup - STEP_SWEEPS:
                self._search = self._search or Search(problem, own.draw, Score.of(problem, own.draw, own.rng))
                own.sweeps += self._search.step(workspace, own.rng)
                own.draw = self._search.draw
                continue
            own.draw = self._sweep(own.draw, workspace)
            own.sweeps += 1
            if own.sweeps > self.warmup:
                self._record(own.draw)
        return False

    def _sweep(self, draw: Draw, workspace: Workspace) -> Draw:
        problem, own = self.problem, self.progress
        if self.direct and (self.init or own.sweeps >= SEARCH_SHARE * self.warmup):
            return direct_sweep(problem, draw.paths, draw.parameters, workspace, own.rng)
        attempts = int((own.sweeps + 1) * self.split_merge) - int(own.sweeps * self.split_merge)
        moves = SplitMerge(problem, attempts, self._scratch, own.rng, own.moves) if attempts else None
        return sweep(problem, draw.paths, draw.parameters, workspace, own.rng, moves)

    def _first(self, workspace: Workspace) -> Draw:
        problem, rng = self.problem, self.progress.rng
        if not self.init and problem.model.emission.nests and not problem.symmetry.numbered.any():
            return nested_start(problem, searched_draw, workspace, rng)
        if not self.init:
            return sweep(problem, proposals.scattered_start(problem, workspace, rng), None, workspace, rng)
        belief = initial_belief(self.init, problem)
        previous: Parameters | None = belief.padded(problem.model.size) if belief else None
        return sweep(problem, initial_paths(self.init, problem, rng), previous, workspace, rng)

    def finish(self) -> Progress:
        """A chain that was stopped in warm-up records its last draw."""
        own = self.progress
        assert own.draw, "a chain is advanced before it is finished"
        if not own.recorder:
            self._record(own.draw)
        return replace(own, draw=replace(own.draw, rows=None))

    def _record(self, draw: Draw) -> None:
        self.progress.recorder = self.progress.recorder or Recorder(draw.paths, self.problem.symmetry)
        self.progress.recorder.add(draw.parameters, draw.paths, draw.log_density)


def searched_draw(
    problem: Problem, sweeps: int, workspace: Workspace, rng: Generator, start: Draw | None = None
) -> Draw:
    """The end of a search of that many sweeps."""
    chain = Chain(problem, int(sweeps / SEARCH_SHARE), Progress(rng, draw=start))
    chain.advance(sweeps, workspace)
    assert chain.progress.draw, "a chain has a draw once it has advanced"
    return chain.progress.draw
