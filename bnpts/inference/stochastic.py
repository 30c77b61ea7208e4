"""Stochastic variational inference (thesis 5.1.2): the statistics are a running blend of those of minibatches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats
from bnpts.inference import proposals
from bnpts.inference.minibatches import Minibatch, Minibatches
from bnpts.inference.steps import Position, Steps, path_statistics
from bnpts.messages import Expected, Workspace
from bnpts.models import Belief, Statistics

LEAST_STEPS = 200  # whole passes are made until there have been this many, unless their number is given
JUDGED_STEPS = 8
LEVEL = 2e-3  # nats a row; a smaller rise over the last half of a run counts as none
SURPRISE = 3.0  # standard deviations below the recent minibatches' bound
REFIT_EVERY = 16  # β and the concentrations move slowly, and cost more to update than all else
BIRTH_EVERY = 32
BIRTH_MARGIN = 15.0, 0.005  # nats, and nats a row; a birth is judged on one minibatch, and is never undone


@dataclass
class Stochastic:
    """Step t blends in a minibatch with the weight (t + delay)^−forgetting.

    Rows are blended like the statistics, which are then scaled by all rows over those. That serves minibatches of
    unequal size, and a source whose size is unknown until the first pass ends.
    """

    batches: Minibatches
    start: Position  # on a sample of the data
    passes: int | None
    delay: float | None
    forgetting: float
    samples: int
    rng: Generator
    belief: Belief = field(init=False)
    statistics: Statistics = field(init=False)
    rows: int = 0  # in all of the data, as far as is known
    ended: bool = False
    _per_row: list[float] = field(default_factory=list)  # each minibatch's log weight
    _penalties: list[float] = field(default_factory=list)
    _steps: Iterator[None] | None = None

    def advance(self, until: int, workspace: Workspace) -> bool:
        self._steps = self._steps or self._run(workspace)
        while len(self._per_row) < until and not self.ended:
            self.ended = bool(next(self._steps, True))
        return self.ended

    def finish(self) -> "Stochastic":
        self._steps = None
        return self

    @property
    def objective(self) -> Floats:
        """Each minibatch's estimate of the whole bound, before its step."""
        return np.asarray(np.array(self._per_row) * self.rows - self._penalties)

    @property
    def converged(self) -> bool:
        """Whether the last quarter of the steps did no better than the quarter before it, within their noise."""
        if len(self._per_row) < JUDGED_STEPS:
            return False
        earlier, later = np.array_split(self.objective / self.rows, 4)[2:]
        noise = np.diff(np.append(earlier, later)).std() / np.sqrt(len(later))
        return bool(later.mean() - earlier.mean() < LEVEL + 3 * noise)

    def _run(self, workspace: Workspace) -> Iterator[None]:
        start, steps = self.start, Steps(self.batches.problem)
        self.statistics, self.belief, self.rows = start.statistics, start.belief, self.batches.rows or 0
        if self.samples and not start.belief.statistics:  # given parameters cannot be drawn from
            self.belief = steps.update(self.statistics, None)
        blend = None
        for made in count(1):
            seen = 0
            for batch in self.batches.one_pass(self.rng):
                if blend is None:  # the start is worth as many minibatches as its rows would fill
                    worth = start.statistics.rows.sum() / batch.rows
                    blend = start.statistics * (1 / worth)
                    self.delay = max(worth, 1) ** (1 / self.forgetting) if self.delay is None else self.delay
                seen += batch.rows
                self.rows, step = max(self.rows, seen), len(self._per_row) + 1
                found, size = self._local(batch, workspace), (step + (self.delay or 0)) ** -self.forgetting
                blend = blend * (1 - size) + found * size
                self.statistics = blend * (self.rows / blend.rows.sum())
                is_new = bool(np.delete(found.rows, self.belief.active).any())
                refit = is_new or step % REFIT_EVERY == 0 or step < REFIT_EVERY / 4
                self.belief = steps.update(self.statistics, self.belief, refit)
                yield
            if made == self.passes or (self.passes is None and len(self._per_row) >= LEAST_STEPS):
                return

    def _local(self, batch: Minibatch, workspace: Workspace) -> Statistics:
        position = self._at(self.belief, batch, workspace)
        per_row, recent = position.log_total / len(batch.problem.data), self._per_row[-BIRTH_EVERY:]
        surprising = len(recent) > 2 and per_row < np.median(recent) - SURPRISE * np.std(recent)
        self._per_row.append(per_row)
        self._penalties.append(self.belief.penalty)
        if surprising or len(self._per_row) % BIRTH_EVERY == 0:
            position = self._with_births(position, batch, workspace)
        return position.statistics

    def _at(self, belief: Belief, batch: Minibatch, workspace: Workspace) -> Position:
        """The exact local step; or the linear-time one of thesis 5.3, from paths under draws of the parameters."""
        problem = batch.problem
        if not self.samples:
            return Position(belief, *belief.expect(problem, workspace, batch.counted))
        paths, totals = [], []
        for _ in range(self.samples):
            drawn = belief.draw(problem.model, belief.parameters, self.rng)
            chain = drawn.chain(problem.model.duration)
            path, total = messages.sample_paths(chain, problem.evidence(drawn), workspace, self.rng)
            paths.append(path)
            totals.append(total / self.samples)
        return Position(
            belief, *belief.gather(problem, [Expected.of_draws(paths, chain, np.array(totals), batch.counted)])
        )

    def _with_births(self, position: Position, batch: Minibatch, workspace: Workspace) -> Position:
        """Start spare states on what this minibatch fits worst, for as long as the minibatch pays for them."""
        problem, margin = batch.problem, BIRTH_MARGIN[0] + BIRTH_MARGIN[1] * batch.rows

        def climbed(found: Statistics, previous: Belief, refit: bool) -> Position:
            belief = Steps(self.batches.problem).update(self.statistics + found, previous, refit)
            return self._at(belief, batch, workspace)

        for _ in range(0 if problem.model.left_to_right else problem.model.size):
            counts = self.statistics.rows + position.statistics.rows
            spare = int((counts + problem.symmetry.pinned / 2).argmin())
            if counts[spare] >= 1:
                break
            draw = proposals.drawn_under(problem, position.belief, workspace, self.rng)
            found = path_statistics(problem, *proposals.born(problem, draw, spare, self.rng), self.rng)
            trial = climbed(found, position.belief, True)
            for _ in range(2):
                trial = climbed(trial.statistics, trial.belief, False)
            plain = climbed(position.statistics, position.belief, False)
            if trial.objective < climbed(plain.statistics, plain.belief, False).objective + margin:
                break
            position = trial
        return position
