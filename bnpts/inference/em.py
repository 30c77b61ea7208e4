"""`fit_em`: a point estimate by expectation-maximisation, from several starts."""

import os
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bnpts._checks import plural
from bnpts._types import Data, Floats, PerRowInput
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.inference import schemas
from bnpts.inference.build_fit import fit_from_estimate, point_out_lost_rows
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import with_chosen_weight
from bnpts.inference.optimize.coordinate_ascent import EMPTY_ROWS, NO_PRIOR, ExpectationMaximisation, Iterate
from bnpts.inference.optimize.em import EMState, em_algorithm
from bnpts.inference.optimize.starts import em_start
from bnpts.inference.optimize.trials import Trials
from bnpts.inference.running import Inputs, load_shard, make_driver, reported_settings, run_method
from bnpts.inference.settings import ESTIMATES, EMSettings
from bnpts.inference.support import require
from bnpts.messages import Workspace
from bnpts.models import Model, Problem, Process
from bnpts.results import Fit, Trace
from bnpts.runtime.algorithm import JobState
from bnpts.runtime.driver import Driver, ProgressLabel, Storage
from bnpts.runtime.memory import check_memory

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

RESTARTS, ITERATIONS, TOLERANCE = 8, 1000, 1e-8
PRIOR_WEIGHTS = dict(zip(ESTIMATES, (NO_PRIOR, 1.0), strict=True))
SAME_MAXIMUM = 0.01  # nats, or a hundred times the tolerance, within which two restarts agree
FEW_ROWS = 3  # times one more than the columns; a state that has collapsed onto fewer is spurious

Restart: TypeAlias = JobState[EMState, list[float]]


def fit_em(
    model: Model,
    data: Data,
    *,
    restarts: int | None = None,
    estimate: str = "likelihood",
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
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
    """Estimate a finite model's parameters by expectation-maximisation (EM), which for an HMM is Baum-Welch.

    The best of several runs is kept. A state that runs empty is restarted on part of another, and one that collapses
    onto a few rows has its spread held at a floor; the fit's `repairs` say so.

    Parameters
    ----------
    model : HMM, HSMM, Mixture or SwitchingHMM
        A model with a given number of states.
    data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
        NaN marks a missing cell.
    restarts : int, optional
        The number of runs; by default 8, or just the one from `init`.
    estimate : {"likelihood", "mode"}, default "likelihood"
        Whether to maximise the likelihood, or the posterior density under the model's prior.
    iterations : int, default 1000
        The most passes over the data in each run.
    tolerance : float, default 1e-8
        A run ends once an iteration gains less than this many nats a row.
    cores : int, optional
        How many cores to use; by default, all. It never changes the result.
    likelihood_weight : float or "auto", default 1
        A power from 0 to 1 on the emissions' likelihood, for rows that are correlated within a state.
    init : Fit or Process, optional
        An earlier result from which the first run starts.
    labels : array of shape (T,), or a list of them, optional
        Each row's known state, or −1 where it is unknown.
    changepoints : array, or a list of them, optional
        The only rows at which a new segment may start, as row numbers or as a boolean for each row.
    mpi : "chains" or "exact", optional
        Spread the restarts over MPI ranks, or the sequences.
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
        The states at the estimate, with its `log_likelihood`, `aic` and `bic`, and the `objective` of each iteration.

    Examples
    --------
    >>> recording = np.random.default_rng(0).normal(np.repeat([0.0, 8.0, 0.0], 40))
    >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), recording, restarts=1, seed=0)
    >>> np.bincount(fit.states).tolist()
    [80, 40]
    """
    require(model, "fit_em")
    if restarts is None:
        restarts = RESTARTS if init is None else 1
    settings = EMSettings(
        estimate=estimate,
        restarts=restarts,
        iterations=iterations,
        tolerance=tolerance,
        cores=cores,
        likelihood_weight=likelihood_weight,
        mpi=mpi,
        seed=seed,
    )
    driver = make_driver(settings, progress, comm, checkpoint, checkpoint_every)
    return run_method(_run_restarts, Inputs(model, data, labels, changepoints, init), settings, driver)


def _run_restarts(inputs: Inputs, settings: EMSettings, driver: Driver) -> Fit | None:
    """Run every restart, and make a Fit of the best."""
    shard = load_shard(inputs.model, inputs, driver)
    check_memory(shard.problem, min(driver.cores, settings.restarts))
    earlier = checked_init(inputs.init, shard.problem)
    point_out_lost_rows(shard.problem)
    shard = with_chosen_weight(shard, settings.likelihood_weight, settings.seed, driver)

    # The starts come from the sampler, which takes account of rounding. EM itself does not.
    unrounded = shard.with_model(shard.problem.model.unrounded())
    em = ExpectationMaximisation(unrounded.problem, PRIOR_WEIGHTS[settings.estimate])
    trials = Trials(em, unrounded.subsample, settings.iterations)
    algorithms = [
        em_algorithm(trials, partial(em_start, shard, earlier, restart), settings.tolerance)
        for restart in driver.scatter(range(settings.restarts))
    ]
    storage = Storage(schemas.EM)
    jobs = driver.restore(storage) or [JobState(rng) for rng in driver.scatter(settings.generators(settings.restarts))]
    label = ProgressLabel(lambda passes_done: "climbing", settings.iterations)
    jobs, passes_done = driver.run(algorithms, jobs, settings.iterations, label, storage)

    restarts, problem = driver.gather(jobs), unrounded.gather()
    if not restarts or not problem:
        return None
    outcome: dict[str, Any] = {"interrupted": "climbing"} if passes_done < settings.iterations else {}
    best, trace = _best_of(restarts, problem, settings.tolerance)
    reported = reported_settings(inputs, settings, driver, **outcome)
    return fit_from_estimate(
        inputs.model, problem, reported, best.iterate.posterior, best.iterate.statistics, trace, _repairs(best)
    )


def _best_of(restarts: list[Restart], problem: Problem, tolerance: float) -> tuple[EMState, Trace]:
    """Choose the restart with the highest objective, and describe it.

    A state that has collapsed onto a few rows can have any likelihood, so such a run wins only if all are so.
    """
    few_rows = FEW_ROWS * (len(problem.columns) + 1)
    best = max(restarts, key=lambda run: (not _is_spurious(run.latest, few_rows), run.latest.iterate.objective))
    iterate = best.latest.iterate
    margin = max(SAME_MAXIMUM, 100 * tolerance * len(problem.data))
    trace = Trace(
        np.array(best.kept),
        best.latest.converged,
        agreeing=sum(abs(run.latest.iterate.objective - iterate.objective) < margin for run in restarts),
        log_likelihood=_log_likelihood(problem, iterate),
        n_parameters=_count_parameters(problem.model, iterate),
        observations=likelihood.n_scored_rows(problem.model.emission, problem.data.select_named(problem.columns)),
    )
    return best.latest, trace


def _log_likelihood(problem: Problem, iterate: Iterate) -> float:
    """Return the log-likelihood at an estimate, without any likelihood weight."""
    if problem.likelihood_weight == 1:
        return iterate.log_normaliser
    _, log_likelihood = iterate.posterior.e_step(replace(problem, likelihood_weight=1), Workspace())
    return log_likelihood


def _collapsed_rows(state: EMState) -> Floats:
    """Return, as states × components, the rows of each component whose spread is held at its floor."""
    emission = state.iterate.posterior.parameters.emission
    n_states = len(state.iterate.statistics.occupancy)
    by_entry = [rows.reshape(n_states, -1) for name, rows in emission.items() if name.endswith("collapsed")]
    return np.hstack([np.zeros((n_states, 1)), *by_entry])


def _is_spurious(state: EMState, few_rows: int) -> bool:
    collapsed_rows = _collapsed_rows(state)
    return bool(((collapsed_rows > EMPTY_ROWS) & (collapsed_rows < few_rows)).any())


def _repairs(em_state: EMState) -> list[tuple[int, str]]:
    """List the states that were refilled, are empty or were collapsing, each with the end of a sentence about it."""
    repairs = [(state, "was empty, and was restarted on part of another") for state in sorted(em_state.refilled)]
    for state in np.flatnonzero(em_state.iterate.statistics.occupancy < EMPTY_ROWS).tolist():
        repairs.append((state, "is empty, and no split could fill it; use fewer states"))
    collapsed_rows = _collapsed_rows(em_state).max(axis=1)
    for state in np.flatnonzero(collapsed_rows > EMPTY_ROWS).tolist():
        rows = plural(max(round(collapsed_rows[state]), 1), "row")
        cure = 'use fewer states, or estimate="mode"'
        repairs.append((state, f"was collapsing onto {rows} with no spread, so its spread is held at a floor; {cure}"))
    return repairs


def _count_parameters(model: Model, iterate: Iterate) -> int:
    """Count the free parameters, for AIC and BIC."""
    parameters = iterate.posterior.plain(model, iterate.statistics)
    count = model.n_transition_parameters + model.size * adaptation.n_free_parameters(
        model.emission, parameters.emission
    )
    count += adaptation.n_shared_parameters(model.emission, parameters.emission)
    if model.duration:
        n_timed_states = np.count_nonzero(~model.transitions.allowed.diagonal())  # an absorbing state has no duration
        count += n_timed_states * model.duration.n_free_parameters(parameters.duration)
    return round(float(count))
