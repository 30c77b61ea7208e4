"""Stochastic variational inference (thesis 5.1.2): the statistics are a running blend of those of minibatches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Bools, Floats
from bnpts.inference.init import proposals
from bnpts.inference.optimize.coordinate_ascent import Position, Steps, path_statistics
from bnpts.inference.optimize.minibatches import Minibatch, Minibatches
from bnpts.messages import Expected, Workspace
from bnpts.models import Problem, Statistics, VariationalPosterior

LEAST_STEPS = 200  # whole passes are made until there have been this many, unless their number is given
JUDGED_STEPS = 8
LEVEL = 2e-3  # nats a row; a smaller rise over the last half of a run counts as none
SURPRISE = 3.0  # standard deviations below the recent minibatches' bound
REFIT_EVERY = 16  # β and the concentrations move slowly, and cost more to update than all else
BIRTH_EVERY = 32
BIRTH_MARGIN = 15.0, 0.005  # nats, and nats a row; a birth is judged on one minibatch, and is never undone


@dataclass
class Blend:
    """All that a run needs to go on. It starts with the statistics of a sample of the data."""

    rng: Generator
    belief: VariationalPosterior
    statistics: Statistics
    delay: float | None
    samples: int
    blended: Statistics | None = None  # at the size of a minibatch
    rows: int = 0  # in all of the data, as far as is known
    passes: int = 0  # that are whole
    order: int | None = None  # the seed of this pass's minibatches
    batches: int = 0  # of this pass
    seen: int = 0  # its rows
    ended: bool = False
    per_row: list[float] = field(default_factory=list)  # each minibatch's log weight
    penalties: list[float] = field(default_factory=list)

    @property
    def objective(self) -> Floats:
        """Each minibatch's estimate of the whole bound, before its step."""
        return np.asarray(np.array(self.per_row) * self.rows - self.penalties)

    @property
    def converged(self) -> bool:
        """Whether the last quarter of the steps did no better than the quarter before it, within their noise."""
        if len(self.per_row) < JUDGED_STEPS:
            return False
        earlier, later = np.array_split(self.objective / self.rows, 4)[2:]
        noise = np.diff(np.append(earlier, later)).std() / np.sqrt(len(later))
        return bool(later.mean() - earlier.mean() < LEVEL + 3 * noise)


@dataclass
class Stochastic:
    """Step t blends in a minibatch with the weight (t + delay)^−forgetting.

    Rows are blended like the statistics, which are then scaled by all rows over those. That serves minibatches of
    unequal size, and a source whose size is unknown until the first pass ends.
    """

    batches: Minibatches
    passes: int | None
    forgetting: float
    own: Blend
    _steps: Iterator[None] | None = None

    def advance(self, until: int, workspace: Workspace) -> bool:
        self._steps = self._steps or self._run(workspace)
        while len(self.own.per_row) < until and not self.own.ended:
            self.own.ended = bool(next(self._steps, True))
        return self.own.ended

    def state(self) -> Blend:
        return self.own

    def finish(self) -> None:
        self._steps = None

    def _run(self, workspace: Workspace) -> Iterator[None]:
        own = self.own
        own.rows = own.rows or self.batches.rows or 0
        while own.passes < self.passes if self.passes else own.batches or len(own.per_row) < LEAST_STEPS:
            own.order = int(own.rng.integers(2**63)) if own.order is None else own.order
            for batch in islice(self.batches.one_pass(np.random.default_rng(own.order)), own.batches, None):
                self._step(batch, workspace)
                yield
            own.passes, own.order, own.batches, own.seen = own.passes + 1, None, 0, 0

    def _step(self, batch: Minibatch, workspace: Workspace) -> None:
        own = self.own
        if own.blended is None:  # the start is worth as many minibatches as its rows would fill
            worth = own.statistics.occupancy.sum() / batch.rows
            own.blended = own.statistics * (1 / worth)
            own.delay = max(worth, 1) ** (1 / self.forgetting) if own.delay is None else own.delay
        own.batches, own.seen = own.batches + 1, own.seen + batch.rows
        own.rows, step = max(own.rows, own.seen), len(own.per_row) + 1
        found = self._local(batch, workspace)
        size = (step + (own.delay or 0)) ** -self.forgetting
        own.blended = own.blended * (1 - size) + found * size
        own.statistics = own.blended * (own.rows / own.blended.occupancy.sum())
        is_new = bool(np.delete(found.occupancy, own.belief.active).any())
        refit = is_new or step % REFIT_EVERY == 0 or step < REFIT_EVERY / 4
        own.belief = Steps(self.batches.problem).update(own.statistics, own.belief, refit)

    def _local(self, batch: Minibatch, workspace: Workspace) -> Statistics:
        own = self.own
        position = self._at(own.belief, batch, workspace)
        per_row, recent = position.log_total / batch.length, own.per_row[-BIRTH_EVERY:]
        surprising = len(recent) > 2 and per_row < np.median(recent) - SURPRISE * np.std(recent)
        own.per_row.append(per_row)
        own.penalties.append(own.belief.kl_divergence)
        if surprising or len(own.per_row) % BIRTH_EVERY == 0:
            position = self._with_births(position, batch, workspace)
        return position.statistics

    def _at(self, belief: VariationalPosterior, batch: Minibatch, workspace: Workspace) -> Position:
        """Each rank takes the windows that it holds."""
        whole, (problem, counted) = self.batches.problem, batch.own

        def local() -> tuple[Statistics, float]:
            if problem is None:
                return self.own.statistics * 0, 0.0
            if not self.own.samples:
                return belief.e_step(problem, workspace, counted)
            return self._sampled(belief, problem, counted, workspace, rng)

        rng = whole.reducer.local_rng(self.own.rng) if self.own.samples else self.own.rng
        return Position(belief, *whole.reducer.allreduce_result(local))

    def _sampled(
        self,
        belief: VariationalPosterior,
        problem: Problem,
        counted: Bools | None,
        workspace: Workspace,
        rng: Generator,
    ) -> tuple[Statistics, float]:
        """The linear-time local step of thesis 5.3, from paths under draws of the parameters."""
        paths, totals = [], []
        for _ in range(self.own.samples):
            drawn = belief.draw(problem.model, belief.parameters, rng)
            chain = drawn.chain(problem.model.duration)
            path, total = messages.sample_paths(chain, problem.log_potentials(drawn), workspace, rng)
            paths.append(path)
            totals.append(total / self.own.samples)
        return belief.gather(problem, [Expected.of_draws(paths, chain, np.array(totals), counted)])

    def _with_births(self, position: Position, batch: Minibatch, workspace: Workspace) -> Position:
        """Start spare states on what this minibatch fits worst, for as long as the minibatch pays for them."""
        problem, margin = batch.everywhere(), BIRTH_MARGIN[0] + BIRTH_MARGIN[1] * batch.rows

        def climbed(found: Statistics, previous: VariationalPosterior, refit: bool) -> Position:
            belief = Steps(self.batches.problem).update(self.own.statistics + found, previous, refit)
            return self._at(belief, batch, workspace)

        for _ in range(0 if problem.model.left_to_right else problem.model.size):
            counts = self.own.statistics.occupancy + position.statistics.occupancy
            spare = int((counts + problem.symmetry.pinned / 2).argmin())
            if counts[spare] >= 1:
                break
            draw = proposals.drawn_under(problem, position.belief, workspace, self.own.rng)
            found = path_statistics(problem, *proposals.born(problem, draw, spare, self.own.rng), self.own.rng)
            trial = climbed(found, position.belief, True)
            for _ in range(2):
                trial = climbed(trial.statistics, trial.belief, False)
            plain = climbed(position.statistics, position.belief, False)
            if trial.objective < climbed(plain.statistics, plain.belief, False).objective + margin:
                break
            position = trial
        return position
