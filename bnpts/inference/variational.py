"""`fit_variational`: mean field on all of the data at once, or stochastic variational inference on minibatches."""

import sys
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_int, check_number, warn
from bnpts.data.source import Source
from bnpts.emissions.protocols import nesting
from bnpts.inference.build_fit import fit_from_estimate, point_out_lost_rows
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import checked_weight, weighted
from bnpts.inference.optimize import starts
from bnpts.inference.optimize.cavi import Ascent, Climb
from bnpts.inference.optimize.coordinate_ascent import Steps
from bnpts.inference.optimize.minibatches import Minibatches
from bnpts.inference.optimize.svi import LEAST_STEPS, Blend, Stochastic
from bnpts.inference.run import Run
from bnpts.inference.settings import checked_cores, checked_start, generators
from bnpts.inference.support import require
from bnpts.messages import Workspace
from bnpts.models import Model, Problem, Process, Statistics, VariationalPosterior
from bnpts.results import Fit, Trace
from bnpts.runtime.memory import check_memory
from bnpts.runtime.mpi.distributed_data import DistributedData

PASSES, TOLERANCE, FORGETTING, WINDOW = 1000, 1e-7, 0.7, 4096
LONG_STAY, SAMPLES = 3000, 4  # the mean stay, in rows, beyond which paths are sampled by default; and how many

Outcome = tuple[VariationalPosterior, Statistics, Trace, bool]  # the last is whether the run was interrupted


def fit_variational(
    model: Model,
    data: Any,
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
    labels: Any = None,
    changepoints: Any = None,
    mpi: str | None = None,
    comm: Any = None,
    checkpoint: Any = None,
    checkpoint_every: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Approximate the posterior by mean field.

    With no `batch_size`, it passes over all of the data until that gains less than `tolerance` nats a row, at most
    `passes` times. With one, it takes a step of size (t + delay)^−forgetting for each minibatch of that many sequences;
    a sequence of more than twice `window` rows counts as several. The data may then be a memory-mapped array, an
    iterable of sequences that can be gone through again, or a function that returns one.

    `samples` paths, drawn in linear time, stand in for the exact local step. By default that is done only for a
    semi-Markov model whose segments are very long. The other arguments are those of `sample`.
    """
    require(model, "fit_variational")
    settings: dict[str, Any] = {
        "method": "variational" if batch_size is None else "svi",
        "batch_size": None if batch_size is None else check_int("batch_size", batch_size, 1),
        "passes": None if passes is None else check_int("passes", passes, 1),
        "tolerance": check_number("tolerance", tolerance, least=0) or 0.0,
        "delay": check_number("delay", delay, least=0),
        "forgetting": check_number("forgetting", forgetting),
        "window": check_int("window", window, 16),
        "samples": None if samples is None else check_int("samples", samples, 0),
        "cores": checked_cores(cores),
        "likelihood_weight": checked_weight(likelihood_weight),
        **checked_start(init, seed),
    }
    if not 0.5 < (settings["forgetting"] or 0) <= 1:
        raise InputError(
            f"forgetting must be above 0.5 and at most 1, or the steps cannot converge; got {forgetting!r}"
        )
    if not batch_size and not samples and (delay, forgetting, window) != (None, FORGETTING, WINDOW):
        warn("delay, forgetting and window are settings of the stochastic method; give a batch_size to use it")
    if samples and nesting.has_substates(model.emission):
        raise InputError("a SubHMM has only the exact local step; leave samples out")
    if mpi not in (None, "exact"):
        raise InputError(f'mean field makes one run and draws nothing, so its only MPI mode is "exact"; got {mpi!r}')
    run = Run.of(settings, progress, mpi, comm, checkpoint, checkpoint_every)
    arguments = {name: value for name, value in settings.items() if name != "method"} | {"cores": cores}
    if model.left_to_right:  # a window would have to start in the first state
        settings["window"] = sys.maxsize // 4

    def work(given: Any) -> Fit | None:
        (rng,) = generators(settings["seed"], 1)
        source = _checked_source(given, settings, labels is not None or changepoints is not None)
        problem = run.pose(model, run.in_memory(given, source, model.left_to_right, rng), labels, changepoints)
        check_memory(problem, 1)
        start = checked_init(init, problem)
        point_out_lost_rows(problem)
        problem = weighted(problem, settings, run)
        belief, statistics, trace, interrupted = _run(problem, source, start, settings, run, rng)
        settings.update({"interrupted": "climbing"} if interrupted else {})
        whole = problem.gathered()
        return fit_from_estimate(model, whole, settings, belief, statistics, trace, [], source) if whole else None

    return run.perform(
        "fit_variational", arguments, work, model=model, data=data, labels=labels, changepoints=changepoints, init=init
    )


def _checked_source(data: Any, settings: dict[str, Any], has_knowledge: bool) -> Source | None:
    source = None if isinstance(data, DistributedData) else Source.of(data)
    if source is None or (source.lengths is not None and (has_knowledge or not settings["batch_size"])):
        return None
    if has_knowledge or not settings["batch_size"]:
        need = "labels and changepoints need the data in memory" if has_knowledge else "a source needs a batch_size"
        raise InputError(f"{need}; to read it all into memory, pass a list of its sequences")
    if source.single_use and settings["passes"] != 1:
        raise InputError(
            "the data is an iterator, which would be empty on its second pass; pass a function that returns a fresh "
            "one, or give passes=1"
        )
    return source


def _run(
    problem: Problem, source: Source | None, init: Process | None, settings: dict[str, Any], run: Run, rng: Generator
) -> Outcome:
    context, steps = {"problem": problem}, Steps(problem)
    (state,) = run.restored(context) or [_started(problem, init, settings, run, rng)]
    settings["samples"] = state.samples if isinstance(state, Blend) else 0
    if isinstance(state, Climb):
        passes = settings["passes"] or PASSES
        ascent = Ascent(steps, None, settings["tolerance"], state)
        (summit,), done = run.advance([ascent], passes, lambda done: "climbing", context)
        trace = Trace(np.array(summit.objective), summit.converged)
        return summit.position.belief, summit.position.statistics, trace, done < passes

    batches = Minibatches(problem, source, settings["batch_size"], settings["window"])
    job = Stochastic(batches, settings["passes"], settings["forgetting"], state)
    each = batches.count
    total = each and each * (job.passes or -(-LEAST_STEPS // each))
    run.advance([job], sys.maxsize, lambda done: "stepping", context, shown=total)
    settings["delay"] = state.delay
    return state.belief, state.statistics, Trace(state.objective, state.converged and state.ended), not state.ended


def _started(
    problem: Problem, init: Process | None, settings: dict[str, Any], run: Run, rng: Generator
) -> Climb | Blend:
    sample, samples = problem.subsample(rng), settings["samples"]
    is_final = sample.n_rows == problem.n_rows and not settings["batch_size"] and not samples
    start = starts.Start(Steps(sample), init, refined=not is_final, rng=rng)
    (belief,), _ = run.advance([start], start.STEPS, lambda done: "starting", shown=None)
    if samples is None:
        samples = SAMPLES * (not settings["batch_size"] and _has_long_stays(problem, sample, belief, rng))
    if not settings["batch_size"] and not samples:
        return Climb(rng, Steps(problem).at(belief, Workspace()))
    statistics = start.steps.at(belief, Workspace()).statistics
    if samples and not belief.statistics:  # given parameters cannot be drawn from
        belief = Steps(problem).update(statistics, None)
    return Blend(rng, belief, statistics, settings["delay"], int(samples))


def _has_long_stays(problem: Problem, sample: Problem, belief: VariationalPosterior, rng: Generator) -> bool:
    """The exact semi-Markov step costs in proportion to the segments' length."""
    if (
        not problem.model.duration
        or nesting.has_substates(problem.model.emission)
        or problem.lengths.max() < 4 * LONG_STAY
    ):
        return False
    return bool(
        len(sample.data) > LONG_STAY * belief.sample_paths(sample, Workspace(), rng).transition_counts(False)[:-1].sum()
    )
