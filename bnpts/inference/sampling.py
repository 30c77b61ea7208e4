"""`sample`: several Gibbs chains, from their starts to a Fit."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

from bnpts._checks import InputError, number, one_of, warn, whole
from bnpts.inference.chain import Chain, Progress
from bnpts.inference.initial import checked_init
from bnpts.inference.progress import progress_bar
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.inference.splitmerge import can_move, usual_attempts
from bnpts.inference.support import require
from bnpts.inference.weight import checked_weight, weighted
from bnpts.models import Model, Problem, Process
from bnpts.parallel import deferred_interrupt, run_in_step
from bnpts.results import Fit, Setup, pool
from bnpts.results.diagnostics import convergence_of, crowding_of, ending
from bnpts.results.estimate import unwrapped

METHODS = {"weak-limit": "sample", "direct-assignment": "direct assignment"}
CHAINS, WARMUP, DRAWS = 4, 500, 1000
MOST_DRAWS = 16  # times `draws`, when a run goes on until it converges


def sample(
    model: Model,
    data: Any,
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
    labels: Any = None,
    changepoints: Any = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Draw from the posterior of the model's states and parameters.

    `data` is an array (T or T × D), a Series, a DataFrame, a list of those, or a Dataset. Each chain makes `warmup`
    sweeps, and then `draws` that are kept. The same `seed` gives the same result on any number of `cores`; by
    default a fresh one is made and stored in the fit. `progress` shows a bar; by default, only on a terminal.
    Ctrl-C returns the draws made so far.

    `method` is "weak-limit" or "direct-assignment". `likelihood_weight` is a power on the emissions' likelihood, or
    "auto". `split_merge` is the number of split-merge moves to try in a sweep, which may be a fraction. With
    `until_converged`, the draws are doubled until the diagnostics pass, or until `max_draws` or `max_seconds`.

    `labels` gives each row's known state, or −1. `changepoints` lists the only rows at which a new segment may start.
    For several sequences, each is a list. `init` is a Fit or a Process, from which every chain starts.
    """
    require(model, METHODS[one_of("method", method, METHODS)])
    if method == "direct-assignment" and changepoints is not None:
        raise InputError(
            'direct assignment changes a row at a time, so it takes no changepoints; use method="weak-limit"'
        )
    settings: dict[str, Any] = {
        "method": method,
        "chains": whole("chains", chains, 1),
        "warmup": whole("warmup", warmup, 0),
        "draws": whole("draws", draws, 1),
        "cores": checked_cores(cores),
        "likelihood_weight": checked_weight(likelihood_weight),
        "split_merge": number(
            "split_merge", int(split_merge) if isinstance(split_merge, bool) else split_merge, least=0
        ),
        **checked_start(init, seed),
    }
    if not until_converged and (max_draws is not None or max_seconds is not None):
        raise InputError("max_draws and max_seconds limit a run that goes on until it converges; add until_converged")
    if until_converged:
        most = MOST_DRAWS * draws if max_draws is None else whole("max_draws", max_draws, draws)
        settings |= {"max_draws": most, "max_seconds": number("max_seconds", max_seconds, above=0)}
    began, problem = time.perf_counter(), Problem.pose(model, data, labels, changepoints)
    start = checked_init(init, problem)
    import scipy.optimize  # noqa: F401  # once here, and not once in every worker

    with deferred_interrupt():
        fit = _run(model, weighted(problem, settings, progress), start, settings, began, progress)
    if "interrupted" in fit.settings:
        made = fit._posterior.occupancy.shape[1] * (fit.settings["interrupted"] == "sampling")
        warn(f"interrupted after {made:,} draws; returning what there is")
    elif fit.settings.get("ended_by", "convergence") != "convergence":
        warn(" ".join([convergence_of(fit).verdict, *ending(fit)]))
    if crowding := crowding_of(fit):
        warn(crowding)
    return fit


def _run(
    model: Model, problem: Problem, init: Process | None, settings: dict[str, Any], began: float, progress: bool | None
) -> Fit:
    warmup, draws, direct = settings["warmup"], settings["draws"], settings["method"] == "direct-assignment"
    attempts = usual_attempts(problem) if settings["split_merge"] is None else settings["split_merge"]
    if direct or not can_move(model):
        if settings["split_merge"]:
            warn(
                "split_merge is ignored: it needs the weak-limit sampler, an HDP model, and a family with log_evidence"
            )
        attempts = 0
    states, done = [Progress(rng) for rng in generators(settings["seed"], settings["chains"])], 0
    deadline = began + (settings.get("max_seconds") or float("inf"))
    while True:
        jobs = [Chain(problem, warmup, own, init, attempts, direct) for own in states]
        with progress_bar(progress, warmup + draws, lambda at: "warming up" if at < warmup else "sampling") as report:
            ends = deadline if done else float("inf")  # the draws that were asked for are always made
            states, done = run_in_step(jobs, warmup + draws, settings["cores"], report, done, ends)
        recorders = [own.recorder for own in states if own.recorder]
        moves = dict(sorted(sum((own.moves for own in states), Counter[str]()).items()))
        posterior = replace(unwrapped(pool(recorders), problem.model.emission), moves=moves)
        fit = Fit(model, problem.data, settings, Setup.of(problem), posterior)
        if done < warmup + draws and (draws == settings["draws"] or time.perf_counter() < deadline):
            settings["interrupted"] = "sampling" if done > warmup else "warm-up"
        elif "max_draws" in settings and not _has_ended(fit, draws, deadline):
            draws = min(2 * draws, settings["max_draws"])
            for recorder in recorders:
                recorder.resume()
            continue
        return fit


def _has_ended(fit: Fit, draws: int, deadline: float) -> bool:
    """Notes in the fit's settings what ended the run."""
    reasons = {
        "convergence": convergence_of(fit).converged,
        "max_seconds": time.perf_counter() >= deadline,
        "max_draws": draws >= fit.settings["max_draws"],
    }
    for reason in filter(reasons.get, reasons):
        fit.settings["ended_by"] = reason
        return True
    return False
