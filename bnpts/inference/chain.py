"""One Gibbs chain."""

from collections import Counter
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from bnpts.emissions.protocols import nesting
from bnpts.inference.init import proposals
from bnpts.inference.init.earlier_result import initial_belief, initial_paths
from bnpts.inference.init.mixture import clustered_start
from bnpts.inference.init.score import Score
from bnpts.inference.init.search import STEP_SWEEPS, Search
from bnpts.inference.init.subhmm import nested_start
from bnpts.inference.mcmc.direct_assignment import direct_sweep
from bnpts.inference.mcmc.gibbs import Draw, sweep
from bnpts.inference.mcmc.reachable_states import WHOLE_EVERY
from bnpts.inference.mcmc.relabelling import NEW_REFERENCES, Relabeller
from bnpts.inference.mcmc.split_merge import SplitMerge
from bnpts.messages import Workspace
from bnpts.models import Mixture, Parameters, Problem, Process

SETTLE_SWEEPS = 6  # before the search
SEARCH_SHARE = 0.8  # of warm-up; exact sweeps take the rest
# On short data a sweep's time goes to fetching code, so draws are far quicker to record many at a time.
SHORT_ROWS, RECORDED_TOGETHER = 20_000, 32


@dataclass
class Progress:
    """All that a chain needs to go on."""

    rng: Generator
    sweeps: int = 0
    draw: Draw | None = None
    recorder: Relabeller | None = None
    moves: Counter[str] = field(default_factory=Counter)  # how the split-merge moves fared
    search: Search | None = None
    drift: list[float] = field(default_factory=list)  # Hogwild's, in this rank's log density, at each synchronisation


@dataclass
class Chain:
    """A start, a greedy search, and then exact sweeps, of which those after warm-up are recorded.

    A start from `init` has no search, so that the chain stays with that answer. A mixture's start is its search.
    """

    problem: Problem
    warmup: int
    progress: Progress
    init: Process | None = None
    split_merge: float = 0  # attempts in each sweep
    direct: bool = False  # the exact sweeps are those of direct assignment; the search's never are
    searches: bool = True
    _scratch: Workspace = field(default_factory=Workspace)  # for the moves, whose blocks are of another width

    def advance(self, until: int, workspace: Workspace) -> bool:
        problem, own = self.problem, self.progress
        own.draw = own.draw or self._first(workspace)
        waiting = []
        batch = RECORDED_TOGETHER if problem.n_rows < SHORT_ROWS and not self.direct else 1
        while own.sweeps < until:
            if (
                self.searches
                and not (self.init or isinstance(problem.model, Mixture))
                and SETTLE_SWEEPS <= own.sweeps <= SEARCH_SHARE * self.warmup - STEP_SWEEPS
            ):
                own.search = own.search or Search(problem, own.draw, Score.of(problem, own.draw, own.rng))
                own.sweeps += own.search.step(workspace, own.rng)
                own.draw = own.search.draw
                continue
            own.search = None
            own.draw = self._sweep(own.draw, workspace)
            own.sweeps += 1
            if (kept := own.sweeps - self.warmup) > 0:
                waiting.append(own.draw)
                if kept % batch == 0 or kept in NEW_REFERENCES or own.sweeps == until:
                    self._record(waiting)
                    waiting = []
        return False

    def _sweep(self, draw: Draw, workspace: Workspace) -> Draw:
        problem, own = self.problem, self.progress
        if self.direct and (self.init or own.sweeps >= SEARCH_SHARE * self.warmup):
            return direct_sweep(problem, draw.paths, draw.parameters, workspace, own.rng)
        settled, loose = self._has_settled(own.sweeps), self._is_loose()
        return sweep(problem, draw.paths, draw.parameters, workspace, own.rng, self._moves(1), settled, loose)

    def _is_loose(self) -> bool:
        return self.searches and self.progress.sweeps < int(SEARCH_SHARE * self.warmup)

    def _has_settled(self, sweeps: int) -> bool:
        return sweeps > max(SEARCH_SHARE * self.warmup, SETTLE_SWEEPS) and sweeps % WHOLE_EVERY > 0

    def _moves(self, sweeps: int) -> SplitMerge | None:
        """Those that fall due in that many more sweeps."""
        own = self.progress
        attempts = int((own.sweeps + sweeps) * self.split_merge) - int(own.sweeps * self.split_merge)
        return SplitMerge(self.problem, attempts, self._scratch, own.rng, own.moves) if attempts else None

    def _first(self, workspace: Workspace) -> Draw:
        problem, rng = self.problem, self.progress.rng
        if not self.init and isinstance(problem.model, Mixture) and problem.constraints.labels is None:
            paths = clustered_start(problem, problem.model, searched_draw, self.warmup // 2, workspace, rng)
            return sweep(problem, paths, None, workspace, rng)
        if not self.init and nesting.has_substates(problem.model.emission) and not problem.symmetry.numbered.any():
            return nested_start(problem, searched_draw, workspace, rng)
        if not self.init:
            paths = proposals.scattered_start(problem, workspace, rng)
            return sweep(problem, paths, None, workspace, rng, loose=self._is_loose())
        belief = initial_belief(self.init, problem)
        previous: Parameters | None = belief.padded(problem.model.size) if belief else None
        return sweep(problem, initial_paths(self.init, problem, rng), previous, workspace, rng)

    def state(self) -> Progress:
        return self.progress

    def finish(self) -> Progress:
        """A chain that was stopped in warm-up records its last draw."""
        own = self.progress
        assert own.draw, "a chain is advanced before it is finished"
        if not own.recorder:
            self._record([own.draw])
        return replace(own, draw=replace(own.draw, rows=None), search=None)

    def _record(self, draws: list[Draw]) -> None:
        recorder = self.progress.recorder = self.progress.recorder or Relabeller(draws[0].paths, self.problem.symmetry)
        totals = self.problem.reducer.allreduce([(recorder.overlap(own.paths), own.log_density) for own in draws])
        for own, (overlap, log_density) in zip(draws, totals, strict=True):
            recorder.add(own.parameters, own.paths, float(log_density), overlap)


def searched_draw(
    problem: Problem, sweeps: int, workspace: Workspace, rng: Generator, start: Draw | None = None
) -> Draw:
    """The end of a search of that many sweeps."""
    chain = Chain(problem, int(sweeps / SEARCH_SHARE), Progress(rng, draw=start))
    chain.advance(sweeps, workspace)
    assert chain.progress.draw, "a chain has a draw once it has advanced"
    return chain.progress.draw
