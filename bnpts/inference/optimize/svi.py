"""Stochastic variational inference (SVI, thesis 5.1.2): the statistics are a running blend of those of minibatches.

Step t blends in a minibatch with the weight (t + delay)^−forgetting, which is a natural gradient step on the ELBO. The
counts of rows are blended like the statistics, which are then scaled by all rows over those. That serves minibatches of
unequal size, and a source whose size is unknown until the first pass ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats
from bnpts.inference.init import proposals
from bnpts.inference.optimize.coordinate_ascent import Iterate, MeanField
from bnpts.inference.optimize.minibatches import Minibatch, Minibatches
from bnpts.messages import ExpectedCounts, Workspace
from bnpts.models import Problem, Statistics, VariationalPosterior
from bnpts.runtime.algorithm import Algorithm, Phase

LEAST_STEPS = 200  # whole passes are made until there have been this many, unless their number is given
JUDGED_STEPS = 8  # the fewest from which convergence is judged
LEVEL = 2e-3  # nats a row; a smaller rise over the last half of a run counts as none
NOISE_ERRORS = 3  # standard errors of such a rise that count as none too
REFIT_EVERY = 16  # steps; β and the concentrations move slowly, and cost more to update than all else
BIRTH_EVERY = 32  # steps; births are also tried on a minibatch that surprises
SURPRISE = 3.0  # standard deviations below the ELBO of that many recent minibatches
BIRTH_MARGIN, BIRTH_MARGIN_A_ROW = 15.0, 0.005  # nats; a birth is judged on one minibatch, and is never undone
BIRTH_ITERATIONS = 3


@dataclass(frozen=True)
class SVIState:
    """All that a run needs to go on. It starts with the statistics of a subsample."""

    posterior: VariationalPosterior
    statistics: Statistics  # scaled to all of the data
    delay: float | None  # None until the first step sets it
    n_samples: int  # of paths, for the sampled E-step; or 0 for the exact one
    n_rows: int  # in all of the data, as far as is known
    blended: Statistics | None = None  # the same statistics, at the size of a minibatch
    steps: int = 0
    n_passes: int = 0  # that are whole
    pass_seed: int | None = None  # which shuffles this pass's minibatches
    batches_in_pass: int = 0
    rows_in_pass: int = 0
    recent_log_normalisers: tuple[float, ...] = ()  # a row, of the last minibatches, each before its step
    last_kl_divergence: float = 0.0  # before the last step
    is_finished: bool = False


@dataclass
class SVITrace:
    """The two terms of each minibatch's estimate of the ELBO, before its step."""

    log_normalisers: list[float] = field(default_factory=list)  # a row
    kl_divergences: list[float] = field(default_factory=list)

    def elbo(self, n_rows: int) -> Floats:
        """Return the estimates, for data of this many rows."""
        return np.asarray(np.array(self.log_normalisers) * n_rows - self.kl_divergences)

    def has_levelled(self, n_rows: int) -> bool:
        """Tell whether the last quarter of the steps did no better than the quarter before it, within their noise."""
        if len(self.log_normalisers) < JUDGED_STEPS:
            return False
        *_, earlier, later = np.array_split(self.elbo(n_rows) / n_rows, 4)
        standard_error = np.diff(np.append(earlier, later)).std() / np.sqrt(len(later))
        return bool(later.mean() - earlier.mean() < LEVEL + NOISE_ERRORS * standard_error)


def svi_algorithm(minibatches: Minibatches, n_passes: int | None, forgetting: float) -> Algorithm[SVIState, SVITrace]:
    """Return SVI, for a job that is given its first state."""
    step = SVIStep(MeanField(minibatches.shard.problem), minibatches, n_passes, forgetting)
    return Algorithm(None, [Phase(step, keep=True)], _record_elbo)


def _record_elbo(trace: SVITrace | None, states: Sequence[SVIState]) -> SVITrace:
    trace = trace or SVITrace()
    for state in states:
        if state.steps > len(trace.log_normalisers):  # ending a pass is no step
            trace.log_normalisers.append(state.recent_log_normalisers[-1])
            trace.kl_divergences.append(state.last_kl_divergence)
    return trace


@dataclass(frozen=True)
class SVIStep:
    """Learns from the next minibatch; or if there is none, ends the pass."""

    mean_field: MeanField
    minibatches: Minibatches
    n_passes: int | None
    forgetting: float

    def __call__(self, state: SVIState, workspace: Workspace, rng: Generator) -> SVIState:
        pass_seed = int(rng.integers(2**63)) if state.pass_seed is None else state.pass_seed
        batch = self.minibatches.get(pass_seed, state.batches_in_pass)
        if batch is None:
            return self._end_pass(state)
        state = self._count_in(replace(state, pass_seed=pass_seed), batch)

        iterate = self._e_step(state, state.posterior, batch, workspace, rng)
        log_normaliser = iterate.log_normaliser / batch.n_rows
        recent = state.recent_log_normalisers
        is_surprising = len(recent) > 2 and log_normaliser < np.median(recent) - SURPRISE * np.std(recent)
        if is_surprising or state.steps % BIRTH_EVERY == 0:
            iterate = self._with_births(state, iterate, batch, workspace, rng)

        recent = (*recent, log_normaliser)[-BIRTH_EVERY:]
        state = replace(state, recent_log_normalisers=recent, last_kl_divergence=state.posterior.kl_divergence)
        return self._m_step(state, iterate.statistics)

    def _end_pass(self, state: SVIState) -> SVIState:
        n_passes = state.n_passes + 1
        is_finished = n_passes >= self.n_passes if self.n_passes else state.steps >= LEAST_STEPS
        return replace(
            state, n_passes=n_passes, pass_seed=None, batches_in_pass=0, rows_in_pass=0, is_finished=is_finished
        )

    def _count_in(self, state: SVIState, batch: Minibatch) -> SVIState:
        """Count a minibatch's rows. At the first, the start counts as the minibatches that its rows would fill."""
        if state.blended is None:
            worth = state.statistics.occupancy.sum() / batch.n_counted_rows
            delay = max(worth, 1) ** (1 / self.forgetting) if state.delay is None else state.delay
            state = replace(state, blended=state.statistics * (1 / worth), delay=delay)
        rows_in_pass = state.rows_in_pass + batch.n_counted_rows
        return replace(
            state,
            steps=state.steps + 1,
            batches_in_pass=state.batches_in_pass + 1,
            rows_in_pass=rows_in_pass,
            n_rows=max(state.n_rows, rows_in_pass),
        )

    def _m_step(self, state: SVIState, of_batch: Statistics) -> SVIState:
        """Blend in a minibatch's statistics, and update the posterior."""
        assert state.blended and state.delay is not None
        step_size = (state.steps + state.delay) ** -self.forgetting
        blended = state.blended * (1 - step_size) + of_batch * step_size
        statistics = blended * (state.n_rows / blended.occupancy.sum())
        has_new_state = bool(np.delete(of_batch.occupancy, state.posterior.active).any())
        refit = has_new_state or state.steps % REFIT_EVERY == 0 or state.steps < REFIT_EVERY / 4
        posterior = self.mean_field.m_step(statistics, state.posterior, refit)
        return replace(state, blended=blended, statistics=statistics, posterior=posterior)

    def _e_step(
        self, state: SVIState, posterior: VariationalPosterior, batch: Minibatch, workspace: Workspace, rng: Generator
    ) -> Iterate:
        """Make the E-step on a minibatch. Each rank takes the windows that it holds."""
        reducer = self.mean_field.problem.reducer
        local_rng = reducer.local_rng(rng) if state.n_samples else rng

        def on_this_rank() -> tuple[Statistics, float]:
            if batch.local is None:
                return state.statistics * 0, 0.0
            if state.n_samples:
                return _sampled_e_step(posterior, batch.local, batch, state.n_samples, workspace, local_rng)
            return posterior.e_step(batch.local, workspace, batch.counted)

        return Iterate(posterior, *reducer.allreduce_result(on_this_rank))

    def _with_births(
        self, state: SVIState, iterate: Iterate, batch: Minibatch, workspace: Workspace, rng: Generator
    ) -> Iterate:
        """Start spare states on what this minibatch fits worst, for as long as the minibatch pays for them."""
        problem = batch.fetch_whole()
        if problem.model.left_to_right:
            return iterate
        margin = BIRTH_MARGIN + BIRTH_MARGIN_A_ROW * batch.n_counted_rows

        def ascended(of_batch: Statistics, posterior: VariationalPosterior, n_iterations: int, refit: bool) -> Iterate:
            """Iterate on this minibatch alone, with the other data's statistics held. Only the first may `refit`."""
            for iteration in range(n_iterations):
                posterior = self.mean_field.m_step(state.statistics + of_batch, posterior, refit and iteration == 0)
                result = self._e_step(state, posterior, batch, workspace, rng)
                of_batch = result.statistics
            return result

        for _ in range(problem.model.size):
            occupancy = state.statistics.occupancy + iterate.statistics.occupancy
            spare = problem.spare_state(occupancy)
            if occupancy[spare] >= 1:
                break
            draw = proposals.draw_from_estimate(problem, iterate.posterior, workspace, rng)
            paths, nearby = proposals.propose_birth(problem, draw, spare, rng)
            with_birth = ascended(
                problem.path_statistics(paths, nearby, rng), iterate.posterior, BIRTH_ITERATIONS, True
            )
            without_birth = ascended(iterate.statistics, iterate.posterior, BIRTH_ITERATIONS - 1, False)
            if with_birth.objective < without_birth.objective + margin:
                break
            iterate = with_birth
        return iterate


def _sampled_e_step(
    posterior: VariationalPosterior,
    problem: Problem,
    batch: Minibatch,
    n_samples: int,
    workspace: Workspace,
    rng: Generator,
) -> tuple[Statistics, float]:
    """Make the linear-time E-step of thesis 5.3, from paths that are drawn under draws of the parameters."""
    all_paths, log_densities = [], []
    for _ in range(n_samples):
        parameters = posterior.draw(problem.model, posterior.parameters, rng)
        chain = parameters.chain(problem.model.duration)
        paths, log_density = messages.sample_paths(chain, problem.log_potentials(parameters), workspace, rng)
        all_paths.append(paths)
        log_densities.append(log_density / n_samples)
    expected = ExpectedCounts.from_paths(all_paths, chain, np.array(log_densities), batch.counted)
    return posterior.expected_statistics(problem, expected)
