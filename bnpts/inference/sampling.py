"""`sample`: several Gibbs chains, from their starts to a Fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, one_of, warn, whole
from bnpts.inference import proposals
from bnpts.inference.gibbs import Draw, sweep
from bnpts.inference.progress import progress_bar
from bnpts.inference.score import Score
from bnpts.inference.warmup import STEP_SWEEPS, Search
from bnpts.messages import Workspace
from bnpts.models import Model, Problem
from bnpts.parallel import available_cores, run_in_step
from bnpts.results import Fit, Recorder, Setup, pool
from bnpts.results.estimate import unwrapped

METHODS = ("weak-limit",)
CHAINS, WARMUP, DRAWS = 4, 500, 1000
SETTLE_SWEEPS = 6  # before the search
SEARCH_SHARE = 0.8  # of warm-up; exact sweeps take the rest


def sample(
    model: Model,
    data: Any,
    *,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    draws: int = DRAWS,
    cores: int | None = None,
    method: str = "weak-limit",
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
    For several sequences, each is a list.
    """
    settings = checked_settings(chains=chains, warmup=warmup, draws=draws, cores=cores, method=method, seed=seed)
    return run(model, Problem.pose(model, data, labels, changepoints), settings, progress)


def checked_settings(**given: Any) -> dict[str, Any]:
    if isinstance(given["seed"], Generator):
        raise InputError("seed must be a whole number, so that the fit can store it; pass rng.integers(2**63)")
    return {
        "method": one_of("method", given["method"], METHODS),
        "chains": whole("chains", given["chains"], 1),
        "warmup": whole("warmup", given["warmup"], 0),
        "draws": whole("draws", given["draws"], 1),
        "cores": available_cores() if given["cores"] is None else whole("cores", given["cores"], 1),
        "seed": np.random.SeedSequence().entropy if given["seed"] is None else whole("seed", given["seed"], 0),
    }


def run(model: Model, problem: Problem, settings: dict[str, Any], progress: bool | None) -> Fit:
    """Sample a problem that has been posed, under settings that have been checked."""
    import scipy.optimize  # noqa: F401  # once here, and not once in every worker

    warmup, total = settings["warmup"], settings["warmup"] + settings["draws"]
    seeds = np.random.SeedSequence(settings["seed"]).spawn(settings["chains"])
    chains = [Chain(problem, warmup, np.random.default_rng(seed)) for seed in seeds]
    with progress_bar(progress, total, lambda done: "warming up" if done < warmup else "sampling") as report:
        recorders, done = run_in_step(chains, total, settings["cores"], report)
    if done < total:
        settings = settings | {"interrupted": "sampling" if done > warmup else "warm-up"}
        warn(f"interrupted after {max(done - warmup, 0):,} of {settings['draws']:,} draws; returning what there is")
    setup = Setup(problem.model, problem.columns, problem.knowledge)
    fit = Fit(model, problem.data, settings, setup, unwrapped(pool(recorders), problem.model.emission))
    if crowding := fit.diagnostics.crowding:
        warn(crowding)
    return fit


@dataclass
class Chain:
    """One chain: a start, a greedy search, and then exact sweeps, of which those after warm-up are recorded."""

    problem: Problem
    warmup: int
    rng: Generator
    sweeps: int = 0
    draw: Draw | None = None
    search: Search | None = None
    recorder: Recorder | None = None

    def advance(self, until: int, workspace: Workspace) -> None:
        problem, rng = self.problem, self.rng
        if self.draw is None:
            self.draw = sweep(problem, proposals.scattered_start(problem, workspace, rng), None, workspace, rng)
        while self.sweeps < until:
            if SETTLE_SWEEPS <= self.sweeps <= SEARCH_SHARE * self.warmup - STEP_SWEEPS:
                self.search = self.search or Search(problem, self.draw, Score.of(problem, self.draw, rng))
                self.sweeps += self.search.step(workspace, rng)
                self.draw = self.search.draw
                continue
            self.draw = sweep(problem, self.draw.paths, self.draw.parameters, workspace, rng)
            self.sweeps += 1
            if self.sweeps > self.warmup:
                self._record(self.draw)

    def finish(self) -> Recorder:
        """What was recorded. A chain that was stopped in warm-up gives its last draw."""
        assert self.draw, "a chain is advanced before it is finished"
        return self.recorder or self._record(self.draw)

    def _record(self, draw: Draw) -> Recorder:
        self.recorder = self.recorder or Recorder(draw.paths, self.problem.symmetry)
        self.recorder.add(draw.parameters, draw.paths, draw.log_density)
        return self.recorder
