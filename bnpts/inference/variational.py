"""`fit_variational`: mean field on all of the data at once, or stochastic variational inference on minibatches."""

import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, warn
from bnpts._types import Data, PerRowInput
from bnpts.data.source import Source
from bnpts.emissions.protocols import nesting
from bnpts.inference import schemas
from bnpts.inference.build_fit import fit_from_estimate, point_out_lost_rows
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import with_chosen_weight
from bnpts.inference.optimize.cavi import CAVIState, cavi_algorithm
from bnpts.inference.optimize.coordinate_ascent import MeanField
from bnpts.inference.optimize.minibatches import Minibatches
from bnpts.inference.optimize.starts import mean_field_start
from bnpts.inference.optimize.svi import LEAST_STEPS, SVIState, SVITrace, svi_algorithm
from bnpts.inference.optimize.trials import Trials
from bnpts.inference.running import Inputs, load_shard, make_driver, reported_settings, run_method
from bnpts.inference.settings import VariationalSettings
from bnpts.inference.support import require
from bnpts.messages import Workspace
from bnpts.models import Model, Problem, Process, Statistics, VariationalPosterior
from bnpts.results import Fit, Trace
from bnpts.runtime.algorithm import JobState
from bnpts.runtime.driver import Driver, ProgressLabel, Storage
from bnpts.runtime.memory import check_memory
from bnpts.runtime.shard import Shard

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PASSES, TOLERANCE, FORGETTING, WINDOW = 1000, 1e-7, 0.7, 4096
LONG_STAY, SAMPLES = 3000, 4  # the mean stay, in rows, beyond which paths are sampled by default; and how many
ENDLESS_WINDOW = sys.maxsize // 4


def fit_variational(
    model: Model,
    data: Data | Callable[[], Iterable[Data]],
    *,
    batch_size: int | None = None,
    passes: int | None = None,
    tolerance: float = TOLERANCE,
    delay: float | None = None,
    forgetting: float = FORGETTING,
    window: int = WINDOW,
    samples: int | None = None,
    cores: int | None = None,
    likelihood_weight: float | str = 1,
    init: Fit | Process | None = None,
    labels: PerRowInput | None = None,
    changepoints: PerRowInput | None = None,
    mpi: str | None = None,
    comm: "Intracomm | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Approximate the posterior by mean field: q(parameters) q(paths) that maximises the evidence lower bound (ELBO).

    It is far quicker than sampling on large data, but its intervals are too narrow. With no `batch_size` it makes
    coordinate ascent over all of the data. With one it makes stochastic variational inference (SVI), in which minibatch
    t is blended in with the weight (t + delay)^−forgetting.

    Parameters
    ----------
    model : HDPHSMM, HDPHMM, HSMM or HMM
        The prior. Whatever it leaves at None is scaled to the data.
    data : array of shape (T,) or (T, D), table, Dataset, a list of sequences, or a source
        NaN marks a missing cell. With a `batch_size` it may stay out of memory, as a memory-mapped array, an iterable
        of sequences that can be gone through again, or a function that returns one.
    batch_size : int, optional
        The sequences in a minibatch. A sequence of more than twice `window` rows counts as several.
    passes : int, optional
        The most passes over the data. By default that is 1000; or for SVI, enough for 200 minibatches.
    tolerance : float, default 1e-7
        Coordinate ascent ends once a pass gains less than this many nats a row.
    delay : float, optional
        The larger it is, the smaller are SVI's first steps. By default it reflects how many rows the start has seen.
    forgetting : float, default 0.7
        How fast SVI's steps shrink. It must be above 0.5, and at most 1.
    window : int, default 4096
        The rows in each of the windows into which SVI cuts a long sequence.
    samples : int, optional
        How many paths, drawn in linear time, stand in for the exact E-step. By default that is done only for a
        semi-Markov model whose segments are very long.
    cores : int, optional
        How many cores to use; by default, all. It never changes the result.
    likelihood_weight : float or "auto", default 1
        A power from 0 to 1 on the emissions' likelihood, for rows that are correlated within a state.
    init : Fit or Process, optional
        An earlier result to start from.
    labels : array of shape (T,), or a list of them, optional
        Each row's known state, or −1 where it is unknown.
    changepoints : array, or a list of them, optional
        The only rows at which a new segment may start, as row numbers or as a boolean for each row.
    mpi : "exact", optional
        Spread the sequences over MPI ranks.
    comm : mpi4py communicator, optional
        The ranks to use; by default, all.
    checkpoint : path, optional
        A folder in which the run is saved as it goes, so that `resume` can finish it if it is killed.
    checkpoint_every : float, optional
        The seconds between saves; by default, 60.
    seed : int, optional
        The source of all randomness. By default a fresh one is made, and stored in the fit's `settings`.
    progress : bool, optional
        Whether to show a progress bar; by default, only on a terminal.

    Returns
    -------
    Fit
        The states under q, with the ELBO of each pass or step as its `objective`.

    Examples
    --------
    >>> recording = np.random.default_rng(0).normal(np.repeat([0.0, 8.0, 0.0], 40))
    >>> fit = bnpts.fit_variational(bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=5), recording, seed=0)
    >>> fit.n_states
    2
    """
    require(model, "fit_variational")
    settings = VariationalSettings(
        batch_size=batch_size,
        passes=passes,
        tolerance=tolerance,
        delay=delay,
        forgetting=forgetting,
        window=window,
        samples=samples,
        cores=cores,
        likelihood_weight=likelihood_weight,
        mpi=mpi,
        seed=seed,
    )
    if not batch_size and not samples and (delay, forgetting, window) != (None, FORGETTING, WINDOW):
        warn("delay, forgetting and window are settings of the stochastic method; give a batch_size to use it")
    if samples and nesting.has_substates(model.emission):
        raise InputError("a SubHMM has only the exact local step; leave samples out")
    driver = make_driver(settings, progress, comm, checkpoint, checkpoint_every)
    inputs = Inputs(model, data, labels, changepoints, init)
    return run_method(_run_mean_field, inputs, settings, driver, may_stream=True)


@dataclass(frozen=True)
class _Outcome:
    """What either algorithm ends with."""

    posterior: VariationalPosterior
    statistics: Statistics
    trace: Trace
    was_interrupted: bool
    chosen_settings: dict[str, Any]


def _run_mean_field(inputs: Inputs, settings: VariationalSettings, driver: Driver) -> Fit | None:
    """Find a start, run coordinate ascent or SVI from it, and make a Fit."""
    model = inputs.model
    if model.left_to_right:  # a window would have to start in the first state
        settings = replace(settings, window=ENDLESS_WINDOW)
    (rng,) = settings.generators(1)
    source = _checked_source(inputs, settings)
    in_memory = inputs.with_source_sampled(source, model.left_to_right, driver, rng) if source else inputs
    shard = load_shard(model, in_memory, driver)
    check_memory(shard.problem, 1)
    earlier = checked_init(inputs.init, shard.problem)
    point_out_lost_rows(shard.problem)
    shard = with_chosen_weight(shard, settings.likelihood_weight, settings.seed, driver)

    minibatches = Minibatches(shard, source, settings.batch_size, settings.window)
    (job,) = driver.restore(Storage(schemas.MEAN_FIELD)) or [_started(minibatches, earlier, settings, driver, rng)]
    run_algorithm = _run_svi if isinstance(job.latest, SVIState) else _run_cavi
    outcome = run_algorithm(job, minibatches, settings, driver)

    problem = shard.gather()
    if problem is None:
        return None
    reported = reported_settings(inputs, settings, driver, **outcome.chosen_settings)
    if outcome.was_interrupted:
        reported["interrupted"] = "climbing"
    return fit_from_estimate(model, problem, reported, outcome.posterior, outcome.statistics, outcome.trace, [], source)


def _checked_source(inputs: Inputs, settings: VariationalSettings) -> Source | None:
    """Return the data as a source if it is to be streamed, and None if it is to be read into memory."""
    source = inputs.source
    if source is None:
        return None
    has_constraints = inputs.labels is not None or inputs.changepoints is not None
    if has_constraints or not settings.batch_size:
        if source.lengths is not None:  # it is a memory-mapped array, which can be read whole
            return None
        need = "labels and changepoints need the data in memory" if has_constraints else "a source needs a batch_size"
        raise InputError(f"{need}; to read it all into memory, pass a list of its sequences")
    if source.single_use and settings.passes != 1:
        raise InputError(
            "the data is an iterator, which would be empty on its second pass; pass a function that returns a fresh "
            "one, or give passes=1"
        )
    return source


def _started(
    minibatches: Minibatches, earlier: Process | None, settings: VariationalSettings, driver: Driver, rng: Generator
) -> JobState[Any, Any]:
    """Find a start on a subsample, and return the first state of the algorithm that is to follow."""
    shard, problem = minibatches.shard, minibatches.shard.problem
    on_subsample = MeanField(shard.subsample(rng))
    is_stochastic = bool(settings.batch_size or settings.samples)
    refine = is_stochastic or on_subsample.problem.n_rows < problem.n_rows
    label = ProgressLabel(lambda steps_done: "starting", None)
    (start,), _ = driver.run([mean_field_start(on_subsample, earlier, refine)], [JobState(rng)], 2, label)
    posterior, rng = start.latest.posterior, start.rng

    n_samples = settings.samples or 0
    if settings.samples is None and not is_stochastic and _has_long_stays(shard, on_subsample.problem, posterior, rng):
        n_samples = SAMPLES
    if not is_stochastic and not n_samples:
        return JobState(rng, CAVIState(MeanField(problem).e_step(posterior, Workspace())))
    statistics = on_subsample.e_step(posterior, Workspace()).statistics
    if n_samples and not posterior.statistics:  # given parameters cannot be drawn from
        posterior = MeanField(problem).m_step(statistics, None)
    return JobState(rng, SVIState(posterior, statistics, settings.delay, n_samples, minibatches.n_rows or 0))


def _has_long_stays(shard: Shard, subsample: Problem, posterior: VariationalPosterior, rng: Generator) -> bool:
    """Tell whether segments are so long that the exact semi-Markov E-step, which costs in proportion, is too slow."""
    model = subsample.model
    if not model.duration or nesting.has_substates(model.emission) or shard.lengths.max() < 4 * LONG_STAY:
        return False
    n_changes = posterior.sample_paths(subsample, Workspace(), rng).transition_counts(stays=False)[:-1].sum()
    return bool(len(subsample.data) > LONG_STAY * n_changes)


def _run_cavi(
    job: JobState[Any, Any], minibatches: Minibatches, settings: VariationalSettings, driver: Driver
) -> _Outcome:
    """Run coordinate ascent from a first or a restored state."""
    shard, passes = minibatches.shard, settings.passes or PASSES
    cavi = cavi_algorithm(Trials(MeanField(shard.problem), shard.subsample, passes), settings.tolerance)
    label = ProgressLabel(lambda passes_done: "climbing", passes)
    (job,), passes_done = driver.run([cavi], [job], passes, label, Storage(schemas.MEAN_FIELD))
    iterate = job.latest.iterate
    trace = Trace(np.array(job.kept), job.latest.converged)
    return _Outcome(iterate.posterior, iterate.statistics, trace, passes_done < passes, {"samples": 0})


def _run_svi(
    job: JobState[Any, Any], minibatches: Minibatches, settings: VariationalSettings, driver: Driver
) -> _Outcome:
    """Run SVI from a first or a restored state."""
    per_pass = minibatches.per_pass
    n_steps = per_pass * (settings.passes or ceil(LEAST_STEPS / per_pass)) if per_pass else None
    svi = svi_algorithm(minibatches, settings.passes, settings.forgetting)
    label = ProgressLabel(lambda steps_done: "stepping", n_steps)
    (job,), _ = driver.run([svi], [job], sys.maxsize, label, Storage(schemas.MEAN_FIELD))
    state = job.latest
    estimates = job.kept or SVITrace()
    trace = Trace(estimates.elbo(state.n_rows), state.is_finished and estimates.has_levelled(state.n_rows))
    chosen_settings = {"samples": state.n_samples, "delay": state.delay}
    return _Outcome(state.posterior, state.statistics, trace, not state.is_finished, chosen_settings)
