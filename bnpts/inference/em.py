"""`fit_em`: a point estimate, from several starts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_choice, check_int, check_number, plural
from bnpts._types import Floats
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.inference.build_fit import fit_from_estimate, point_out_lost_rows
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import checked_weight, weighted
from bnpts.inference.optimize import starts
from bnpts.inference.optimize.cavi import EMPTY_ROWS, Ascent, Climb
from bnpts.inference.optimize.coordinate_ascent import NO_PRIOR, Position, Steps
from bnpts.inference.run import Run
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.inference.support import require
from bnpts.messages import Workspace
from bnpts.models import Model, Problem, Process, VariationalPosterior
from bnpts.results import Fit, Trace
from bnpts.runtime.memory import check_memory

RESTARTS, ITERATIONS, TOLERANCE = 8, 1000, 1e-8
ESTIMATES = {"likelihood": NO_PRIOR, "mode": 1.0}
SEARCH_SWEEPS, RANDOM_SWEEPS = 80, 2
SAME_SUMMIT = 0.01  # nats, or a hundred times the tolerance


def fit_em(
    model: Model,
    data: Any,
    *,
    restarts: int | None = None,
    estimate: str = "likelihood",
    iterations: int = ITERATIONS,
    tolerance: float = TOLERANCE,
    cores: int | None = None,
    likelihood_weight: float | str = 1,
    init: Fit | Process | None = None,
    labels: Any = None,
    changepoints: Any = None,
    mpi: str | None = None,
    comm: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate an HMM's or an HSMM's parameters by maximum likelihood, or with `estimate="mode"` under its prior.

    The best of `restarts` runs is kept: by default 8, or the one from `init`. A run ends once an iteration gains less
    than `tolerance` nats a row, or after `iterations`. The other arguments are those of `sample`. The fit has
    `objective`, `log_likelihood`, `aic`, `bic` and `repairs`.
    """
    require(model, "fit_em")
    settings: dict[str, Any] = {
        "method": "em",
        "estimate": check_choice("estimate", estimate, ESTIMATES),
        "restarts": (RESTARTS if init is None else 1) if restarts is None else check_int("restarts", restarts, 1),
        "iterations": check_int("iterations", iterations, 1),
        "tolerance": check_number("tolerance", tolerance, least=0) or 0.0,
        "cores": checked_cores(cores),
        "likelihood_weight": checked_weight(likelihood_weight),
        **checked_start(init, seed),
    }
    if mpi == "hogwild":
        raise InputError('Hogwild is a way to sample; for EM use mpi="exact", or "chains" to spread the restarts')
    run = Run.of(settings, progress, mpi, comm, checkpoint, checkpoint_every)

    def work(given: Any) -> Fit | None:
        posed = run.pose(model, given, labels, changepoints)
        check_memory(posed, min(run.cores, settings["restarts"]))
        start = checked_init(init, posed)
        point_out_lost_rows(posed)
        return _run(model, weighted(posed, settings, run), start, settings, run)

    arguments = {name: value for name, value in settings.items() if name != "method"} | {"cores": cores}
    return run.perform(
        "fit_em", arguments, work, model=model, data=data, labels=labels, changepoints=changepoints, init=init
    )


def _run(model: Model, posed: Problem, start: Process | None, settings: dict[str, Any], run: Run) -> Fit | None:
    """The starts come from the sampler, which takes account of rounding. EM itself does not."""
    own, iterations = posed.with_model(posed.model.unrounded()), settings["iterations"]
    steps = Steps(own, ESTIMATES[settings["estimate"]])
    least_gain = settings["tolerance"]
    context = {"problem": own}
    climbs = run.restored(context) or run.own([*map(Climb, generators(settings["seed"], settings["restarts"]))])
    numbered = zip(run.own(range(settings["restarts"])), climbs, strict=True)
    ascents = [Ascent(steps, partial(_begin, posed, start, restart), least_gain, climb) for restart, climb in numbered]
    summits, done = run.advance(ascents, iterations, lambda done: "climbing", context)
    summits, problem = run.gathered(summits), own.gathered()
    if not summits or not problem:
        return None

    # A state that has shrunk onto a few rows can have any likelihood, so such a run wins only if all are so.
    few = 3 * (len(problem.columns) + 1)
    best = max(summits, key=lambda summit: (not _is_spurious(summit, few), summit.objective[-1]))
    near = max(SAME_SUMMIT, 100 * least_gain * len(problem.data))
    trace = Trace(
        np.array(best.objective),
        best.converged,
        agreeing=sum(abs(summit.objective[-1] - best.objective[-1]) < near for summit in summits),
        log_likelihood=_log_likelihood(problem, best.position),
        n_parameters=_count_parameters(problem.model, best.position),
        observations=likelihood.n_scored_rows(problem.model.emission, problem.data.named(problem.columns)),
    )
    settings |= {"interrupted": "climbing"} if done < iterations else {}
    return fit_from_estimate(
        model, problem, settings, best.position.belief, best.position.statistics, trace, _repairs(best)
    )


def _begin(
    problem: Problem, init: Process | None, restart: int, rng: Generator, workspace: Workspace
) -> VariationalPosterior:
    """Starts that are searched for mostly agree, so every other one is plain."""
    steps = Steps(problem.subsample(rng), 1)
    if init and restart == 0:
        return starts.given(steps, init, rng)
    if problem.model.reversible and restart % 2 == 0:
        return starts.mixture(steps, restart == 0, workspace, rng)
    plain = restart % 2 == 1 and not problem.model.reversible
    return starts.searched(steps, RANDOM_SWEEPS if plain else SEARCH_SWEEPS, workspace, rng)


def _log_likelihood(problem: Problem, position: Position) -> float:
    """Without any likelihood weight."""
    return (
        position.log_total
        if problem.likelihood_weight == 1
        else position.belief.e_step(replace(problem, likelihood_weight=1), Workspace())[1]
    )


def _collapsed(summit: Climb) -> Floats:
    """States × parts: the rows of each part of a state whose spread is held at its least."""
    values = summit.position.belief.parameters.emission
    size = len(summit.position.statistics.occupancy)
    parts = [x.reshape(size, -1) for name, x in values.items() if name.endswith("collapsed")]
    return np.hstack([np.zeros((size, 1)), *parts])


def _is_spurious(summit: Climb, few: int) -> bool:
    return bool(((_collapsed(summit) > EMPTY_ROWS) & (_collapsed(summit) < few)).any())


def _repairs(summit: Climb) -> list[tuple[int, str]]:
    counts, collapsed = summit.position.statistics.occupancy, _collapsed(summit).max(axis=1)
    notes = [(state, "was empty, and was restarted on part of another") for state in sorted(summit.refilled)]
    for state in np.flatnonzero(counts < EMPTY_ROWS):
        notes.append((int(state), "is empty, and no split could fill it; use fewer states"))
    for state in np.flatnonzero(collapsed > EMPTY_ROWS):
        rows = plural(max(round(collapsed[state]), 1), "row")
        cure = 'use fewer states, or estimate="mode"'
        notes.append(
            (int(state), f"was collapsing onto {rows} with no spread, so its spread is held at a floor; {cure}")
        )
    return notes


def _count_parameters(model: Model, position: Position) -> int:
    values = position.belief.plain(model, position.statistics)
    allowed = model.transitions.allowed
    count = model.n_transition_parameters + model.size * adaptation.n_free_parameters(model.emission, values.emission)
    count += adaptation.n_shared_parameters(model.emission, values.emission)
    if model.duration:
        count += np.count_nonzero(~allowed.diagonal()) * model.duration.n_free_parameters(values.duration)
    return round(float(count))
