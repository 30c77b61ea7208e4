"""`fit_moments`: a point estimate from one pass over the data."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bnpts import messages
from bnpts._checks import InputError, check_int, check_number, warn
from bnpts.data import Dataset
from bnpts.data.grams import MOST_ORDER, Moments
from bnpts.data.source import Source
from bnpts.emissions import Categorical
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.emissions.quantised import Quantised
from bnpts.inference.build_fit import fit_from_estimate
from bnpts.inference.optimize.coordinate_ascent import path_statistics
from bnpts.inference.optimize.moments.contraction import Contraction, Factors
from bnpts.inference.optimize.moments.counting import counted, streamed, symbols_for
from bnpts.inference.optimize.moments.updates import Descent, Updates, place_at
from bnpts.inference.run import Run
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.inference.support import require
from bnpts.messages import Workspace
from bnpts.models import FactorialHMM, Model, Parameters, Problem, VariationalPosterior
from bnpts.results import Fit, Trace
from bnpts.runtime.memory import check_memory
from bnpts.runtime.mpi.distributed_data import DistributedData
from bnpts.transitions import TransitionParameters

ORDER, RESTARTS, ITERATIONS = 3, 8, 1000
MOST_BINS = 1000
GAIN = 0.01  # nats in all windows together, which is far within their noise
LEAST_TOLERANCE = 1e-9


def fit_moments(
    model: Model,
    data: Any,
    *,
    order: int = ORDER,
    restarts: int = RESTARTS,
    iterations: int = ITERATIONS,
    tolerance: float | None = None,
    bins: int | None = None,
    cores: int | None = None,
    mpi: str | None = None,
    comm: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit an HMM, a Mixture of them, a SwitchingHMM or a FactorialHMM to the counts of windows of `order` symbols.

    `objective` is the Kullback-Leibler divergence of the model's windows from the data's, which never rises. The best
    of `restarts` runs is kept, and a run ends once an iteration gains less than `tolerance`. Data that is not one
    column of symbols is first quantised to `bins` of them. `data` may also be a source, as for `fit_variational`.
    """
    require(model, "fit_moments")
    settings: dict[str, Any] = {
        "method": "moments",
        "order": check_int("order", order, 1, MOST_ORDER),
        "restarts": check_int("restarts", restarts, 1),
        "iterations": check_int("iterations", iterations, 1),
        "tolerance": check_number("tolerance", tolerance, least=0),
        "bins": None if bins is None else check_int("bins", bins, 2, MOST_BINS),
        "cores": checked_cores(cores),
        **checked_start(None, seed),
    }
    if mpi == "hogwild":
        raise InputError('Hogwild is a way to sample; use mpi="exact" to share the counting, or "chains" the restarts')
    run = Run.of(settings, progress, mpi, comm, checkpoint, checkpoint_every)
    arguments = {name: value for name, value in settings.items() if name != "method"} | {"cores": cores}
    return run.perform("fit_moments", arguments, lambda own: _run(model, own, settings, run), model=model, data=data)


def _run(model: Model, data: Any, settings: dict[str, Any], run: Run) -> Fit | None:
    source = None if isinstance(data, DistributedData) else Source.of(data)
    order = settings["order"]
    data = run.in_memory(data, source, False, np.random.default_rng(settings["seed"]))
    seen: Dataset = data.summary(run.everyone) if isinstance(data, DistributedData) else data  # type: ignore[arg-type]
    family = symbols_for(model.emission, seen, settings["bins"], model.size)
    posed = run.pose(model.with_emission(family), data, None, None)
    check_memory(posed, 1)
    if source:
        moments = streamed(posed.model.emission, posed.encoder, source, order)
    else:
        moments = counted(posed.model.emission, posed.rows, posed.data.offsets, order)
        moments = reduce(add, run.group.allgather(moments)) if run.mode == "exact" else moments
    for note in filter(None, [moments.shortfall(), _unidentified(posed.model, moments)]):
        warn(note)

    updates = Updates(posed.model, Contraction(moments))
    tolerance = settings["tolerance"]
    tolerance = max(GAIN / moments.total, LEAST_TOLERANCE) if tolerance is None else tolerance
    rngs = run.own(generators(settings["seed"], settings["restarts"]))
    places = run.restored({}) or [place_at(updates.start(rng)) for rng in rngs]
    jobs = [Descent(updates, tolerance, place) for place in places]
    places, done = run.advance(jobs, settings["iterations"], lambda done: "factorising", {"updates": updates})
    places, problem = run.gathered(places), posed.gathered()
    if not places or not problem:
        return None
    best = min(places, key=lambda place: place["objective"][-1])
    near = best["objective"][-1] + 2 / moments.total + 100 * tolerance
    trace = Trace(np.array(best["objective"]), best["converged"], sum(x["objective"][-1] < near for x in places))
    settings |= {"windows": round(moments.total), "short_sequences": moments.short}
    settings |= {"interrupted": "climbing"} if done < settings["iterations"] else {}
    return _concluded(model, problem, updates.estimate(best["counts"]), trace, settings, source)


def _concluded(
    model: Model, problem: Problem, factors: Factors, trace: Trace, settings: dict[str, Any], source: Source | None
) -> Fit:
    """A family that is not one of symbols is estimated from a sample of the rows, as the symbols' model labels it."""
    allowed = problem.model.transitions.allowed[-1]
    family = problem.model.emission
    workspace = Workspace()
    first = factors.first * allowed
    parameters = Parameters(TransitionParameters(first / first.sum(), factors.moves), {"probs": factors.emissions}, {})
    rng = np.random.default_rng(settings["seed"])
    belief, sample = VariationalPosterior(parameters, np.arange(model.size)), problem.subsample(rng)
    if isinstance(family, Quantised):
        quantiser = {"method": "k-means", "columns": list(problem.columns)}
        settings["quantiser"] = quantiser | {
            key: np.array(getattr(family, key)).tolist() for key in ("centres", "scale")
        }
    if isinstance(family, Quantised) and _has_own_family(model, problem):
        paths = belief.sample_paths(sample, workspace, rng)
        problem = Problem.from_data(model, problem.data)
        problem = problem.with_model(problem.model.unrounded())
        sample = problem.with_data(sample.data)
        found = VariationalPosterior.mode(problem.model, path_statistics(sample, paths, None, rng), 1)
        belief = replace(belief, parameters=replace(parameters, emission=found.parameters.emission))
    statistics = belief.e_step(sample, workspace)[0] * (problem.n_rows / sample.n_rows)
    totals = messages.log_likelihoods(parameters.chain(None), problem.log_potentials(belief.parameters), workspace)
    each = adaptation.n_free_parameters(problem.model.emission, belief.plain(problem.model, statistics).emission)
    trace = replace(
        trace,
        log_likelihood=float(totals.sum()),
        n_parameters=round(model.n_transition_parameters + _emission_rows(model) * each),
        observations=likelihood.n_scored_rows(problem.model.emission, problem.data.named(problem.columns)),
    )
    return fit_from_estimate(model, problem, settings, belief, statistics, trace, [], source)


def _has_own_family(model: Model, problem: Problem) -> bool:
    if not isinstance(model.emission, Categorical):
        return True
    return len(problem.columns) > 1 and not isinstance(model, FactorialHMM) and not (problem.data.values % 1 > 0).any()


def _emission_rows(model: Model) -> int:
    return sum(model.sizes) if isinstance(model, FactorialHMM) else model.size


def _unidentified(model: Model, moments: Moments) -> str | None:
    order, size = moments.order, moments.size
    free = size**order - size ** (order - 1)  # since a window's two ends have the same counts
    needed = model.n_transition_parameters - (model.size - 1) + _emission_rows(model) * (size - 1)
    if model.size == 1 or (order > 2 and needed <= free):
        return None
    lost = {
        1: "only the symbols' frequencies are recovered, and not the transitions, the emissions or any clusters",
        2: "the emissions and transitions are recovered only up to a mixing of the states",
    }.get(order, f"{free:,} free counts cannot fix its {needed:,} emission and transition probabilities")
    cure = f"use order={max(order + 1, 3)}" if order < MOST_ORDER else "use fewer states, or fit_em"
    return f"order {order} is too low to identify this model: {lost}; {cure}"
