"""From draws to a point estimate."""

from dataclasses import replace

import numpy as np

from bnpts._parameters import averaged, prefixed, take
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.emissions.base import Emission
from bnpts.models import Parameters, Process
from bnpts.models.layout import Layout
from bnpts.results.posterior import Posterior, Setup
from bnpts.transitions import Moves


def _pooled(posterior: Posterior, prefix: str) -> Values:
    """Those parameters, with the chains' draws end to end."""
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in prefixed(posterior.parameters, prefix).items()}


def unwrapped(posterior: Posterior, emission: Emission) -> Posterior:
    """The posterior, with each emission parameter spelled alike in every draw."""
    draws, lead = emission.unwrapped(_pooled(posterior, "emission_")), posterior.occupancy.shape[:2]
    changed = {f"emission_{name}": x.reshape(*lead, *x.shape[1:]) for name, x in draws.items()}
    return replace(posterior, parameters=posterior.parameters | changed)


def point_estimate(setup: Setup, posterior: Posterior, data: Dataset) -> Process:
    """Each state's estimate is its family's, over the draws that have that state: mostly, the posterior mean."""
    model, emission = setup.model, setup.model.emission.unrounded()
    present = posterior.occupancy.reshape(-1, posterior.occupancy.shape[2]) > 0
    present |= ~present.any(axis=0)
    estimators = {"emission_": emission.estimate, "duration_": model.duration.estimate if model.duration else averaged}
    parts = []
    for prefix, estimate in {"transitions": averaged, **estimators}.items():
        draws = _pooled(posterior, prefix)
        states = [estimate(take(draws, (own, state))) for state, own in enumerate(present.T)]
        parts.append({name: np.stack([state[name] for state in states]) for name in draws})
    moves = Moves(posterior.parameters["initial"].mean(axis=(0, 1)), parts[0][""])
    layout = Layout(setup.columns, data.columns, by_name=data.named_columns)
    return Process(emission, model.duration, Parameters(moves, parts[1], parts[2]), layout, {})
