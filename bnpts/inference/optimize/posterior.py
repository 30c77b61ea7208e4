"""Puts the answer of EM, of mean field or of moments in the form of a sampled posterior, as one chain."""

from dataclasses import replace

import numpy as np

from bnpts._types import Bools, Floats, Ints, Values
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Statistics, VariationalPosterior
from bnpts.results.posterior import Optimum, Posterior, Trace
from bnpts.transitions import TransitionParameters
from bnpts.transitions.base import renormalise_kept_states


def posterior_at_optimum(
    problem: Problem,
    posterior: VariationalPosterior,
    statistics: Statistics,
    draws: list[Parameters],
    trace: Trace,
    repairs: list[tuple[int, str]],
    is_streamed: bool,
) -> Posterior:
    """Smooth the data at the optimum, choose the states to report, and number them with the most used first.

    A state's use is the number of rows at which it is the likeliest; or if the data is streamed, its expected number of
    rows. `statistics` and `repairs` number the states as the model does, while the parameters of `posterior` and
    `draws` have only the states in `posterior.active`.
    """
    active = posterior.active
    probabilities, changes = posterior.marginals(problem, Workspace())
    expected_rows = statistics.occupancy[active]
    usage = expected_rows if is_streamed else np.bincount(probabilities.argmax(axis=1), minlength=len(active))
    is_point_estimate = posterior.parameters.transition.shapes is None
    reported = _reported_states(usage, problem.symmetry.numbered[active], keeps_all=is_point_estimate)
    reported_in_model = active[reported]

    probabilities = probabilities.take(reported, axis=1)
    if len(reported) < len(active):
        row_sums = probabilities @ np.ones(len(reported))
        probabilities /= np.maximum(row_sums, 1e-300)[:, None]

    template = posterior.plain(problem.model, statistics)
    estimate = _reported_parameters(_with_mean_transitions(posterior.parameters).with_entries_of(template), reported)
    named_draws = [_reported_parameters(draw.with_entries_of(template), reported) for draw in draws]
    scalars = {"n_states": len(reported), **posterior.parameters.transition.concentrations}
    if trace.log_likelihood is not None:
        scalars["log_density"] = trace.log_likelihood

    shares = expected_rows[reported] / expected_rows.sum()
    # A segment starts with a sequence, which the last row of the counts holds, or with a transition from another state.
    expected_segments = statistics.transition.sum(axis=0) - statistics.transition.diagonal()
    reported_number = {int(state): number for number, state in enumerate(reported_in_model)}
    trace = replace(trace, repairs=tuple(f"State {reported_number[state]} {event}." for state, event in repairs))
    return Posterior(
        probabilities=probabilities,
        changes=changes,
        scalars={name: np.full((1, len(draws)), value) for name, value in scalars.items()},
        parameters={name: np.stack([draw[name] for draw in named_draws])[None] for name in estimate},
        occupancy=np.tile(shares, (1, len(draws), 1)),
        agreement=1.0,
        unreported=max(float(1 - shares.sum()), 0.0),
        optimum=Optimum(estimate, trace, expected_rows[reported], expected_segments[reported_in_model]),
    )


def _reported_states(usage: Floats | Ints, is_numbered: Bools, keeps_all: bool) -> Ints:
    """Return the states to report, in order of their use. Those whose numbers mean something keep their places.

    Mean field leaves out the states at the end that have less than one row. A point estimate keeps them all, since its
    likelihood needs them.
    """
    order = np.arange(len(usage))
    free = np.flatnonzero(~is_numbered)
    order[free] = free[np.argsort(-usage[free], kind="stable")]
    if keeps_all:
        return order
    is_used = usage[order] >= min(1, usage.max())
    last_needed = np.flatnonzero(is_used | is_numbered).max()
    return order[: last_needed + 1]


def _with_mean_transitions(parameters: Parameters) -> Parameters:
    """Replace mean field's transition weights by the shapes of their Dirichlet factors, whose last row is initial.

    Once each row is normalised, that is the posterior mean.
    """
    shapes = parameters.transition.shapes
    if shapes is None:
        return parameters
    return replace(parameters, transition=TransitionParameters(shapes[-1], shapes[:-1]))


def _reported_parameters(parameters: Parameters, states: Ints) -> Values:
    """Return the parameters of these states under their public names, with the transitions normalised among them."""
    named = parameters.named(states)
    return {
        **named,
        "initial": renormalise_kept_states(named["initial"]),
        "transitions": renormalise_kept_states(named["transitions"][None])[0],
    }
