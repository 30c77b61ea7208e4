"""From the end of an ascent to a Fit."""

from typing import Any

import numpy as np

from bnpts._checks import warn
from bnpts.data.source import Source
from bnpts.messages import Workspace
from bnpts.models import Belief, Model, Problem, Statistics
from bnpts.results import Fit, Setup, Trace
from bnpts.results.estimate import unwrapped
from bnpts.results.optimum import posterior_at
from bnpts.results.streamed import StreamedFit

DRAWS = 200  # from the mean field factors, for the intervals
LEAST_DRAWS, MOST_NUMBERS = 40, 10**7  # large models get fewer
LOST_SHARE = 0.1


def point_out_lost_rows(problem: Problem) -> None:
    """Only the sampler can draw a missing lag."""
    data = problem.data.named(problem.columns)
    scored = problem.model.emission.scored_rows(data)
    possible = np.count_nonzero(~np.isnan(data.values).all(axis=1))
    scored, possible, gaps = problem.total((scored, possible, np.isnan(data.values).sum()))
    if scored < (1 - LOST_SHARE) * possible and gaps:
        warn(f"{1 - scored / possible:.0%} of rows lack one of their lags, and so do not count; sample uses them all")


def conclude(
    model: Model,
    problem: Problem,
    settings: dict[str, Any],
    belief: Belief,
    statistics: Statistics,
    trace: Trace,
    repairs: list[tuple[int, str]],
    source: Source | None = None,
) -> Fit:
    """`statistics` are those of all of the data. Each repair is a state, and what happened to it."""
    rng, draws = np.random.default_rng(settings["seed"]), [belief.parameters]
    if belief.parameters.moves.shapes is not None:
        numbers = sum(value.size for value in belief.parameters.emission.values())
        for _ in range(min(DRAWS, max(MOST_NUMBERS // numbers, LEAST_DRAWS))):
            draws.append(belief.draw(problem.model, draws[-1], rng))
        del draws[0]
    marginals = belief.marginals(problem, Workspace())
    posterior = posterior_at(problem, belief, statistics, draws, marginals, trace, repairs, source is not None)
    parts = model, problem.data, settings, Setup.of(problem), unwrapped(posterior, problem.model.emission)
    fit = StreamedFit(*parts, source) if source else Fit(*parts)
    for note in (*fit.repairs, fit._crowding, None if trace.converged else fit._convergence.verdict):
        if note:
            warn(note)
    return fit
