"""`sample`: several Gibbs chains, from their starts to a Fit."""

import os
import time
from collections.abc import Mapping
from math import inf
from typing import TYPE_CHECKING, Any

from bnpts._checks import InputError, check_choice
from bnpts._types import Data, PerRowInput
from bnpts.inference import support
from bnpts.inference.build_fit import has_converged, point_out_trouble
from bnpts.inference.chains import plan_chains
from bnpts.inference.running import Inputs, make_driver, reported_settings, run_method
from bnpts.inference.settings import SAMPLERS, SamplingSettings
from bnpts.models import Factorial, Model, Process
from bnpts.results import Fit
from bnpts.runtime.driver import Driver, ProgressLabel

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

CHAINS, WARMUP, DRAWS = 4, 500, 1000


def sample(
    model: Model | Factorial,
    data: Data,
    *,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    draws: int = DRAWS,
    cores: int | None = None,
    method: str = "weak-limit",
    likelihood_weight: float | str = 1,
    split_merge: float | None = None,
    until_converged: bool = False,
    max_draws: int | None = None,
    max_seconds: float | None = None,
    init: Fit | Process | None = None,
    labels: PerRowInput | Mapping[str, PerRowInput] | None = None,
    changepoints: PerRowInput | None = None,
    mpi: str | None = None,
    local_sweeps: int | None = None,
    comm: "Intracomm | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from the posterior of a model's states and parameters, by Gibbs sampling.

    Each chain opens with a greedy search for a good set of states. Only the exact sweeps that follow are kept, and
    their states are relabelled to undo label switching. Ctrl-C returns the draws made so far.

    Parameters
    ----------
    model : HDPHSMM, HDPHMM, HSMM, HMM, Mixture, SwitchingHMM or Factorial
        The prior. Whatever it leaves at None is scaled to the data.
    data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
        NaN marks a missing cell.
    chains : int, default 4
        The number of independent chains.
    warmup : int, default 500
        The sweeps of each chain that are discarded.
    draws : int, default 1000
        The sweeps of each chain that are kept.
    cores : int, optional
        How many cores to use; by default, all. It never changes the result.
    method : {"weak-limit", "direct-assignment"}, default "weak-limit"
        The weak-limit sampler draws whole paths among at most `max_states` states. Direct assignment changes one row
        at a time, which is slower, and has no limit on the states.
    likelihood_weight : float or "auto", default 1
        A power from 0 to 1 on the emissions' likelihood, for rows that are correlated within a state.
    split_merge : float, optional
        The number of split-merge moves to try in a sweep, which may be a fraction. By default they take about a tenth
        of the time.
    until_converged : bool, default False
        Whether to go on doubling the draws until the diagnostics pass.
    max_draws : int, optional
        With `until_converged`, the most draws of each chain; by default, 16 times `draws`.
    max_seconds : float, optional
        With `until_converged`, the time after which no draws beyond `draws` are made.
    init : Fit or Process, optional
        An earlier result from which every chain starts, with no search.
    labels : array of shape (T,), or a list of them, optional
        Each row's known state, or −1 where it is unknown. For a Factorial model, a dict of them by source.
    changepoints : array, or a list of them, optional
        The only rows at which a new segment may start, as row numbers or as a boolean for each row.
    mpi : "chains" or "exact" or "hogwild", optional
        Spread the chains over MPI ranks; or spread the rows, exactly or by the approximate Hogwild method. Every rank
        passes the same data, and gets the same fit.
    local_sweeps : int, optional
        For Hogwild, the sweeps between two synchronisations; by default, 5.
    comm : mpi4py communicator, optional
        The ranks to use; by default, all.
    checkpoint : path, optional
        A folder in which the run is saved as it goes, so that `resume` can finish it if it is killed.
    checkpoint_every : float, optional
        The seconds between saves; by default, 60. The run is also saved on SIGTERM, SIGUSR1 and Ctrl-C.
    seed : int, optional
        The source of all randomness. By default a fresh one is made, and stored in the fit's `settings`.
    progress : bool, optional
        Whether to show a progress bar; by default, only on a terminal.

    Returns
    -------
    Fit
        The states, their probabilities and parameters, and a verdict on convergence.

    Examples
    --------
    >>> levels = np.repeat([0.0, 8.0, 0.0], 40)
    >>> recording = np.random.default_rng(0).normal(levels)
    >>> model = bnpts.HDPHMM(bnpts.emissions.Gaussian())
    >>> fit = bnpts.sample(model, recording, chains=1, warmup=60, draws=20, seed=0)
    >>> fit.segments()["start"].tolist()
    [0, 40, 80]
    """
    support.require_sampler(model, check_choice("method", method, SAMPLERS), mpi)
    if method == "direct-assignment" and changepoints is not None:
        raise InputError(
            'direct assignment changes a row at a time, so it takes no changepoints; use method="weak-limit"'
        )
    settings = SamplingSettings(
        method=method,
        chains=chains,
        warmup=warmup,
        draws=draws,
        cores=cores,
        likelihood_weight=likelihood_weight,
        split_merge=split_merge,
        until_converged=until_converged,
        max_draws=max_draws,
        max_seconds=max_seconds,
        mpi=mpi,
        local_sweeps=local_sweeps,
        seed=seed,
    )
    driver = make_driver(settings, progress, comm, checkpoint, checkpoint_every)
    return run_method(_run_chains, Inputs(model, data, labels, changepoints, init), settings, driver)


def _run_chains(inputs: Inputs, settings: SamplingSettings, driver: Driver) -> Fit | None:
    """Run the chains for the draws that were asked for, and with `until_converged` go on doubling them."""
    deadline = time.perf_counter() + (settings.max_seconds or inf)
    chains = plan_chains(inputs.model, inputs, settings, driver)
    jobs = driver.restore(chains.storage)
    if jobs is None:
        jobs = chains.new_jobs(driver.scatter(settings.generators(settings.chains)))
    draws = max(settings.draws, driver.steps_planned - settings.warmup)

    def stage(sweeps_done: int) -> str:
        return "warming up" if sweeps_done < settings.warmup else "sampling"

    while True:
        sweeps = settings.warmup + draws
        algorithms = [chains.algorithm(sweeps) for _ in jobs]
        stop_at = deadline if draws > settings.draws else inf  # the draws that were asked for are always made
        jobs, sweeps_done = driver.run(algorithms, jobs, sweeps, ProgressLabel(stage, sweeps), chains.storage, stop_at)

        outcome: dict[str, Any] = {}
        if sweeps_done < sweeps and time.perf_counter() < stop_at:
            outcome["interrupted"] = "sampling" if sweeps_done > settings.warmup else "warm-up"
        fit = chains.fit(driver.gather(jobs), reported_settings(inputs, settings, driver, **outcome))

        goes_on = False
        if fit and settings.until_converged and not outcome:
            if reason := _reason_to_end(fit, draws, settings, deadline):
                fit.settings["ended_by"] = reason
            goes_on = reason is None
        if not driver.group.broadcast(goes_on):
            if fit:
                point_out_trouble(fit)
            return fit
        draws = min(2 * draws, settings.max_draws or draws)


def _reason_to_end(fit: Fit, draws: int, settings: SamplingSettings, deadline: float) -> str | None:
    """Say why a run that goes on until it converges should end now, if it should."""
    if has_converged(fit):
        return "convergence"
    if time.perf_counter() >= deadline:
        return "max_seconds"
    return "max_draws" if draws >= (settings.max_draws or draws) else None
