"""`sample`: several Gibbs chains, from their starts to a Fit."""

from typing import Any

from bnpts._checks import one_of, warn, whole
from bnpts.inference.chain import Chain
from bnpts.inference.initial import checked_init
from bnpts.inference.progress import progress_bar
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.inference.support import require
from bnpts.models import Model, Problem, Process
from bnpts.parallel import run_in_step
from bnpts.results import Fit, Setup, pool
from bnpts.results.estimate import unwrapped

METHODS = ("weak-limit",)
CHAINS, WARMUP, DRAWS = 4, 500, 1000


def sample(
    model: Model,
    data: Any,
    *,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    draws: int = DRAWS,
    cores: int | None = None,
    method: str = "weak-limit",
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

    `labels` gives each row's known state, or −1. `changepoints` lists the only rows at which a new segment may start.
    For several sequences, each is a list. `init` is a Fit or a Process, from which every chain starts.
    """
    require(model, "sample")
    settings: dict[str, Any] = {
        "method": one_of("method", method, METHODS),
        "chains": whole("chains", chains, 1),
        "warmup": whole("warmup", warmup, 0),
        "draws": whole("draws", draws, 1),
        "cores": checked_cores(cores),
        **checked_start(init, seed),
    }
    problem, total = Problem.pose(model, data, labels, changepoints), warmup + draws
    start = checked_init(init, problem)
    import scipy.optimize  # noqa: F401  # once here, and not once in every worker

    jobs = [Chain(problem, warmup, rng, start) for rng in generators(settings["seed"], chains)]
    with progress_bar(progress, total, lambda done: "warming up" if done < warmup else "sampling") as report:
        recorders, done = run_in_step(jobs, total, settings["cores"], report)
    if done < total:
        settings = settings | {"interrupted": "sampling" if done > warmup else "warm-up"}
        warn(f"interrupted after {max(done - warmup, 0):,} of {settings['draws']:,} draws; returning what there is")
    setup = Setup(problem.model, problem.columns, problem.knowledge)
    fit = Fit(model, problem.data, settings, setup, unwrapped(pool(recorders), problem.model.emission))
    if crowding := fit.diagnostics.crowding:
        warn(crowding)
    return fit
