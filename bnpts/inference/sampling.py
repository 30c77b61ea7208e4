"""`sample`: several Gibbs chains, from their starts to a Fit."""

import time
from typing import Any

from bnpts._checks import InputError, check_choice, check_int, check_number
from bnpts.inference import support
from bnpts.inference.build_fit import has_converged, point_out_trouble
from bnpts.inference.likelihood_weight import checked_weight
from bnpts.inference.run import Run
from bnpts.inference.samplers import Sampler, sampler_for
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.models import Factorial, Model, Process
from bnpts.results import Fit

METHODS = {flag: name for name, flag in support.METHODS.items() if name not in support.NEEDS}
CHAINS, WARMUP, DRAWS, LOCAL_SWEEPS = 4, 500, 1000, 5
MOST_DRAWS = 16  # times `draws`, when a run goes on until it converges


def sample(
    model: Model | Factorial,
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
    mpi: str | None = None,
    local_sweeps: int | None = None,
    comm: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float | None = None,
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

    `mpi` is "chains", "exact" or "hogwild", over the ranks of `comm`; all pass the same data, and get the same fit.
    Hogwild makes `local_sweeps` between synchronisations. With a `checkpoint` folder, `resume` can finish a run that
    was killed; the state is saved every `checkpoint_every` seconds, and on SIGTERM, SIGUSR1 and Ctrl-C.
    """
    support.require(model, METHODS[check_choice("method", method, METHODS)])
    if method == "direct-assignment" and changepoints is not None:
        raise InputError(
            'direct assignment changes a row at a time, so it takes no changepoints; use method="weak-limit"'
        )
    settings: dict[str, Any] = {
        "method": method,
        "chains": check_int("chains", chains, 1),
        "warmup": check_int("warmup", warmup, 0),
        "draws": check_int("draws", draws, 1),
        "cores": checked_cores(cores),
        "likelihood_weight": checked_weight(likelihood_weight),
        "split_merge": check_number(
            "split_merge", int(split_merge) if isinstance(split_merge, bool) else split_merge, least=0
        ),
        **checked_start(init, seed),
    }
    if not until_converged and (max_draws is not None or max_seconds is not None):
        raise InputError("max_draws and max_seconds limit a run that goes on until it converges; add until_converged")
    if until_converged:
        most = MOST_DRAWS * draws if max_draws is None else check_int("max_draws", max_draws, draws)
        settings |= {"max_draws": most, "max_seconds": check_number("max_seconds", max_seconds, above=0)}
    if mpi == "hogwild":
        settings["local_sweeps"] = LOCAL_SWEEPS if local_sweeps is None else check_int("local_sweeps", local_sweeps, 1)
    elif local_sweeps is not None:
        raise InputError('local_sweeps is a setting of Hogwild; add mpi="hogwild", or leave it out')
    began = time.perf_counter()
    run = Run.of(settings, progress, mpi, comm, checkpoint, checkpoint_every)

    def work(given: Any) -> Fit | None:
        fit = _run(sampler_for(model, given, labels, changepoints, init, settings, run), settings, began, run)
        if fit:
            point_out_trouble(fit)
        return fit

    arguments = {"max_draws": None, **settings, "cores": cores, "until_converged": bool(until_converged)}
    return run.perform(
        "sample", arguments, work, model=model, data=data, labels=labels, changepoints=changepoints, init=init
    )


def _run(sampler: Sampler, settings: dict[str, Any], began: float, run: Run) -> Fit | None:
    warmup, states = settings["warmup"], run.restored(sampler.context)
    if states is None:
        states = sampler.starts(run.own(generators(settings["seed"], settings["chains"])))
    draws = max(settings["draws"], run.steps - warmup)
    deadline = began + (settings.get("max_seconds") or float("inf"))

    def stage(done: int) -> str:
        return "warming up" if done < warmup else "sampling"

    while True:
        ends = deadline if draws > settings["draws"] else float("inf")  # the draws that were asked for are always made
        jobs = [sampler.job(own, warmup + draws) for own in states]
        states, done = run.advance(jobs, warmup + draws, stage, sampler.context, ends)
        fit, goes_on = sampler.fit(run.gathered(states)), False
        if done < warmup + draws and time.perf_counter() < ends:
            settings["interrupted"] = "sampling" if done > warmup else "warm-up"
        elif fit and "max_draws" in settings:
            goes_on = not _has_ended(fit, draws, deadline)
        if not run.group.broadcast(goes_on):
            return fit
        draws = min(2 * draws, settings["max_draws"])


def _has_ended(fit: Fit, draws: int, deadline: float) -> bool:
    """Notes in the fit's settings what ended the run."""
    reasons = {
        "convergence": has_converged(fit),
        "max_seconds": time.perf_counter() >= deadline,
        "max_draws": draws >= fit.settings["max_draws"],
    }
    for reason in filter(reasons.get, reasons):
        fit.settings["ended_by"] = reason
        return True
    return False
