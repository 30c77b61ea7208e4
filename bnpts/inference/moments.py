"""`fit_moments`: a point estimate from one pass over the data."""

import os
from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import warn
from bnpts._types import Data
from bnpts.data.grams import MOST_ORDER, Moments
from bnpts.data.source import Source
from bnpts.inference import schemas
from bnpts.inference.build_fit import fit_from_estimate
from bnpts.inference.optimize.moments.contraction import Contraction
from bnpts.inference.optimize.moments.counting import count_streamed_windows, count_windows, symbols_for
from bnpts.inference.optimize.moments.descent import descent_algorithm
from bnpts.inference.optimize.moments.estimate import MomentEstimate, quantiser_settings
from bnpts.inference.optimize.moments.updates import Structure, Updates, structure_of
from bnpts.inference.running import Inputs, data_for_priors, load_shard, make_driver, reported_settings, run_method
from bnpts.inference.settings import MomentSettings
from bnpts.inference.support import require
from bnpts.models import Model, Problem
from bnpts.results import Fit, Trace
from bnpts.runtime.algorithm import JobState
from bnpts.runtime.driver import Driver, ProgressLabel, Storage
from bnpts.runtime.memory import check_memory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

ORDER, RESTARTS, ITERATIONS = 3, 8, 1000
LEAST_GAIN = 0.01  # nats in all windows together, which is far within their noise
LEAST_TOLERANCE = 1e-9
SAME_MINIMUM = 2  # nats in all windows together, plus a hundred times the tolerance, within which two restarts agree


def fit_moments(
    model: Model,
    data: Data | Callable[[], Iterable[Data]],
    *,
    order: int = ORDER,
    restarts: int = RESTARTS,
    iterations: int = ITERATIONS,
    tolerance: float | None = None,
    bins: int | None = None,
    cores: int | None = None,
    mpi: str | None = None,
    comm: "Intracomm | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to the counts of short windows of symbols, which takes one pass over the data.

    It minimises the Kullback-Leibler divergence of the model's distribution of windows from the data's. The cost of an
    iteration does not depend on the data's length, so it suits very long data, and makes a start for `fit_em`.

    Parameters
    ----------
    model : HMM, Mixture, SwitchingHMM or FactorialHMM
        A Markov model with a given number of states.
    data : array of shape (T,) or (T, D), table, Dataset, a list of sequences, or a source
        Data that is not one column of symbols is first quantised. A source is as for `fit_variational`.
    order : int, default 3
        The symbols in a window. Fewer than 3 cannot identify a model.
    restarts : int, default 8
        The number of runs, of which the best is kept.
    iterations : int, default 1000
        The most iterations of each run.
    tolerance : float, optional
        A run ends once an iteration lowers the divergence by less. By default that is far within the counts' noise.
    bins : int, optional
        The number of symbols to quantise the data to; by default 16 or more, by the states and the columns.
    cores : int, optional
        How many cores to use; by default, all. It never changes the result.
    mpi : "chains" or "exact", optional
        Spread the restarts over MPI ranks, or the counting.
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
        The states at the estimate, with its `log_likelihood`, and the divergence of each iteration as its `objective`.

    Examples
    --------
    >>> symbols = np.tile(np.repeat([0, 1], 20), 25)
    >>> fit = bnpts.fit_moments(bnpts.HMM(bnpts.emissions.Categorical(), n_states=2), symbols, restarts=2, seed=0)
    >>> fit.process().parameters["transitions"].diagonal().round(2).tolist()
    [0.95, 0.95]
    """
    require(model, "fit_moments")
    settings = MomentSettings(
        order=order,
        restarts=restarts,
        iterations=iterations,
        tolerance=tolerance,
        bins=bins,
        cores=cores,
        mpi=mpi,
        seed=seed,
    )
    driver = make_driver(settings, progress, comm, checkpoint, checkpoint_every)
    return run_method(_run_restarts, Inputs(model, data), settings, driver, may_stream=True)


def _run_restarts(inputs: Inputs, settings: MomentSettings, driver: Driver) -> Fit | None:
    """Count the windows, run every restart on those counts, and make a Fit of the best."""
    model, source = inputs.model, inputs.source
    if source:
        inputs = inputs.with_source_sampled(source, False, driver, np.random.default_rng(settings.seed))
    symbols = symbols_for(model.emission, data_for_priors(inputs, driver), settings.bins, model.size)
    shard = load_shard(model.with_emission(symbols), inputs, driver)
    check_memory(shard.problem, 1)
    moments = _count_windows(shard.problem, source, settings.order, driver)
    structure = structure_of(shard.problem.model)
    for note in (moments.shortfall(), _why_unidentified(structure, moments)):
        if note:
            warn(note)

    updates = Updates(structure, Contraction(moments))
    tolerance = max(LEAST_GAIN / moments.total, LEAST_TOLERANCE) if settings.tolerance is None else settings.tolerance
    storage = Storage(schemas.MOMENTS)
    jobs = driver.restore(storage) or [JobState(rng) for rng in driver.scatter(settings.generators(settings.restarts))]
    algorithms = [descent_algorithm(updates, tolerance)] * len(jobs)
    label = ProgressLabel(lambda iterations_done: "factorising", settings.iterations)
    jobs, iterations_done = driver.run(algorithms, jobs, settings.iterations, label, storage)

    restarts, problem = driver.gather(jobs), shard.gather()
    if not restarts or not problem:
        return None
    divergences = [restart.latest.recent_divergences[-1] for restart in restarts]
    best = restarts[int(np.argmin(divergences))]
    agrees_below = min(divergences) + SAME_MINIMUM / moments.total + 100 * tolerance
    estimate = MomentEstimate.of(model, problem, updates.estimate(best.latest.counts), settings.seed)
    trace = Trace(
        np.array(best.kept),
        best.latest.is_finished,
        agreeing=sum(divergence < agrees_below for divergence in divergences),
        log_likelihood=estimate.log_likelihood,
        n_parameters=estimate.n_parameters,
        observations=estimate.n_observations,
    )
    outcome: dict[str, Any] = {"windows": round(moments.total), "short_sequences": moments.n_short_sequences}
    if iterations_done < settings.iterations:
        outcome["interrupted"] = "climbing"
    reported = reported_settings(inputs, settings, driver, **outcome, **quantiser_settings(problem))
    return fit_from_estimate(
        model, estimate.problem, reported, estimate.posterior, estimate.statistics, trace, [], source
    )


def _count_windows(problem: Problem, source: Source | None, order: int, driver: Driver) -> Moments:
    """Count the windows of all of the data, wherever it is."""
    if source:
        return count_streamed_windows(problem.model.emission, problem.encoder, source, order)
    moments = count_windows(problem.model.emission, problem.rows, problem.data.offsets, order)
    return reduce(add, driver.group.allgather(moments)) if driver.mpi_mode == "exact" else moments


def _why_unidentified(structure: Structure, moments: Moments) -> str | None:
    """Say what is lost, if windows of this order have too few free counts for the model's parameters."""
    model, order, n_symbols = structure.model, moments.order, moments.n_symbols
    n_free_counts = n_symbols**order - n_symbols ** (order - 1)  # since a window's two ends have the same counts
    n_initial = model.size - 1
    n_needed = model.n_transition_parameters - n_initial + structure.n_emission_rows * (n_symbols - 1)
    if model.size == 1 or (order > 2 and n_needed <= n_free_counts):
        return None
    if order == 1:
        lost = "only the symbols' frequencies are recovered, and not the transitions, the emissions or any clusters"
    elif order == 2:
        lost = "the emissions and transitions are recovered only up to a mixing of the states"
    else:
        lost = f"{n_free_counts:,} free counts cannot fix its {n_needed:,} emission and transition probabilities"
    cure = f"use order={max(order + 1, 3)}" if order < MOST_ORDER else "use fewer states, or fit_em"
    return f"order {order} is too low to identify this model: {lost}; {cure}"
