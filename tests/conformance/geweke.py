"""Geweke's (2004) joint-distribution test.

A correct sweep keeps a draw from the joint distribution of parameters, paths and data a draw from it. So from each
of many independent prior draws, we alternate sweeps with fresh data, and test that no feature drifts. Restarting
makes the differences independent, so their standard errors are exact however slowly the sampler mixes.
"""

import numpy as np

from bnpts.data import Paths, as_dataset
from bnpts.emissions.protocols import likelihood
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.inference.mcmc.split_merge import SplitMerge
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem
from bnpts.transitions import TransitionParameters
from tests.reference import priors

LENGTHS = (6, 3)
HIDDEN = ([1, 3, 4, 4, 7], [0, 0, 0, -1, -1])  # the rows and columns of the missing cells
ATTEMPTS = 6
LIMIT = 4.2  # standard errors; about one false alarm in a thousand for each test
HYPERPRIORS = {"alpha": (4, 1.5), "gamma": (1.5, 1), "kappa": (20, 2)}  # log-normal, as the manual gives them


def from_prior(model, emission, duration, rng):
    learned = {
        name: median * np.exp(spread * rng.normal())
        for name, (median, spread) in HYPERPRIORS.items()
        if getattr(model, name, 0) is None
    }
    given = {name: learned.get(name, getattr(model, name)) for name in HYPERPRIORS if hasattr(model, name)}
    allowed = model.transitions.allowed if getattr(model, "absorbing", False) else None
    if model.reversible:
        transition = TransitionParameters(*priors.reversible_transitions(model.size, model.forbidden, rng))
    else:
        transition = TransitionParameters(
            *priors.transitions(model.size, duration is not None, rng, allowed, **given), learned
        )
    parameters = Parameters(
        transition, emission.prior(model.size, rng), duration.prior(model.size, rng) if duration else {}
    )
    dwell = (lambda state: duration.simulate(parameters.duration, state, rng)) if duration else lambda state: 1
    return parameters, np.concatenate(
        [priors.path(transition.initial, transition.matrix, n, rng, dwell) for n in LENGTHS]
    )


def with_gaps(emission, values, labels, rng):
    rows = np.vstack([emission.simulate(values, states, rng) for states in np.split(labels, LENGTHS[:1])]).astype(float)
    rows[HIDDEN] = np.nan
    return as_dataset(np.split(rows, LENGTHS[:1]))


def features(parameters, labels, rows):
    """Bounded functions of everything, and of the parameters of the first row's state."""
    transition, first, last = parameters.transition, labels[0], labels[LENGTHS[0] - 1]
    found = {
        "states": len(set(labels)),
        "changes": np.count_nonzero(np.diff(labels)),
        "same start": first == labels[LENGTHS[0]],
        "initial": transition.initial[first],
        "stay": transition.matrix[first, first],
        "move": transition.matrix[first].max(),
        **{name: np.log(value) for name, value in transition.concentrations.items()},
        **{f"{name}²": np.log(value / HYPERPRIORS[name][0]) ** 2 for name, value in transition.concentrations.items()},
    }
    if transition.shared_weights is not None:
        beta = np.exp(transition.shared_weights)
        found |= {"beta": beta[first], "largest beta": beta.max(), "least beta": np.sqrt(beta.min())}
    for name, value in parameters.duration.items():
        found |= {f"first {name}": np.ravel(value[first])[0], f"censored {name}": np.ravel(value[last])[0]}
    for name, value in parameters.emission.items():
        for index, entry in enumerate(np.arctan(np.ravel(value[first]))[:6]):
            found |= {f"{name} {index}": entry, f"{name} {index}²": entry**2}
            found[f"{name} {index} × row"] = entry * np.arctan(np.nan_to_num(rows[2, 0]))
    return found


def drift(model, emission, duration=None, *, restarts=500, steps=6, seed=0, tally=None):
    """{feature: its mean change, in standard errors}. Given a `tally`, each sweep makes several split-merge moves."""
    rng, workspace, offsets = np.random.default_rng(seed), Workspace(), np.cumsum([0, *LENGTHS])
    changes, adapted = [], None
    for _ in range(restarts):
        parameters, labels = from_prior(model, emission, duration, rng)
        history = []
        for step in range(steps):
            data = with_gaps(emission, parameters.emission, labels, rng)
            if step == 0:
                history.append(features(parameters, labels, data.values))
            adapted = adapted or model.adapt(data)
            problem = Problem(adapted, data, data.columns, likelihood.encode(adapted.emission, data))
            split_merge = None if tally is None else SplitMerge(problem, ATTEMPTS, workspace, rng, tally)
            draw = gibbs_step(
                problem,
                Paths.from_labels(labels, model.size, offsets),
                parameters,
                workspace,
                rng,
                split_merge,
                prune_states=True,
            )
            parameters, labels = draw.parameters, draw.paths.labels()
            history.append(features(parameters, labels, data.values))
        values = np.array([list(entry.values()) for entry in history], dtype=float)
        changes.append(values[steps // 2 :].mean(axis=0) - values[0])
    scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) + 1e-12) * np.sqrt(restarts)
    return dict(zip(history[0], scores, strict=True))


def failures(scores):
    return {name: round(float(score), 1) for name, score in scores.items() if not abs(score) < LIMIT}
