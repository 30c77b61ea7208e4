"""The posterior of a fit by EM or by mean field, in the form of a sampled one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bnpts._types import Floats, Ints, Values
from bnpts.models import Parameters, Problem, Statistics, VariationalPosterior
from bnpts.results.posterior import Optimum, Posterior, Trace
from bnpts.transitions import TransitionParameters
from bnpts.transitions.base import among_reported


def posterior_at(
    problem: Problem,
    belief: VariationalPosterior,
    statistics: Statistics,
    draws: list[Parameters],
    marginals: tuple[Floats, Floats],
    trace: Trace,
    repairs: list[tuple[int, str]],
    streamed: bool,
) -> Posterior:
    """States are ranked by the rows at which they are the likeliest; or for a source, by their expected rows.

    Those with less than one are left out, except by EM, whose likelihood needs them all.
    """
    (probabilities, changes), active, point = marginals, belief.active, belief.parameters
    rows = statistics.occupancy[active]
    numbered = problem.symmetry.numbered[active]
    shapes = point.transition.shapes
    wins = rows if streamed else np.bincount(probabilities.argmax(axis=1), minlength=len(active))
    order, free = np.arange(len(active)), np.flatnonzero(~numbered)
    order[free] = free[np.argsort(-wins[free], kind="stable")]
    reported = order[: np.flatnonzero((wins[order] >= min(1, wins.max())) | numbered | (shapes is None)).max() + 1]
    probabilities = probabilities.take(reported, axis=1)
    if len(reported) < len(active):
        probabilities /= np.maximum(probabilities @ np.ones(len(reported)), 1e-300)[:, None]
    if shapes is not None:
        point = replace(point, transition=TransitionParameters(shapes[-1], shapes[:-1]))
    plain = belief.plain(problem.model, statistics)
    named = [_named(parameters.like(plain), reported) for parameters in (point, *draws)]
    shares = rows[reported] / rows.sum()
    entries = statistics.transition.sum(axis=0) - statistics.transition.diagonal()
    numbers = {int(state): number for number, state in enumerate(active[reported])}
    notes = tuple(f"State {numbers[state]} {text}." for state, text in repairs)
    scalars = {"n_states": len(reported), **belief.parameters.transition.concentrations}
    if trace.log_likelihood is not None:
        scalars["log_density"] = trace.log_likelihood
    return Posterior(
        probabilities=probabilities,
        changes=changes,
        scalars={name: np.full((1, len(draws)), value) for name, value in scalars.items()},
        parameters={name: np.stack([values[name] for values in named[1:]])[None] for name in named[0]},
        occupancy=np.tile(shares, (1, len(draws), 1)),
        agreement=1.0,
        unreported=max(float(1 - shares.sum()), 0.0),
        optimum=Optimum(named[0], replace(trace, repairs=notes), rows[reported], entries[active[reported]]),
    )


def _named(parameters: Parameters, states: Ints) -> Values:
    named = parameters.named(states)
    return named | {
        "initial": among_reported(named["initial"]),
        "transitions": among_reported(named["transitions"][None])[0],
    }
