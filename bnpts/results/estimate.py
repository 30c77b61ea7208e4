"""From draws to point estimates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bnpts._parameters import averaged, prefixed, take
from bnpts._types import Values
from bnpts.data import Dataset, Encoder
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation, reporting
from bnpts.models import Parameters, Process
from bnpts.models.fixed_model import FixedModel
from bnpts.results.diagnostics import LEAST_AGREEMENT
from bnpts.results.posterior import Posterior, Setup
from bnpts.transitions import TransitionParameters
from bnpts.transitions.reversible import balanced_mean


def _end_to_end(parameters: Values, prefix: str) -> Values:
    """Those parameters, with all chains' draws on one axis."""
    return {name: x.reshape(-1, *x.shape[2:]) for name, x in prefixed(parameters, prefix).items()}


def unwrapped(posterior: Posterior, emission: Emission) -> Posterior:
    """The posterior, with each emission parameter spelled alike in every draw."""
    draws = reporting.unwrapped(emission, _end_to_end(posterior.parameters, "emission_"))
    lead = posterior.occupancy.shape[:2]
    changed = {f"emission_{name}": x.reshape(*lead, *x.shape[1:]) for name, x in draws.items()}
    return replace(posterior, parameters=posterior.parameters | changed)


def point_estimates(setup: Setup, posterior: Posterior, data: Dataset) -> list[Process]:
    """One estimate from all chains, if they agree.

    If they do not, an average of their parameters would describe none of their answers. Then each chain gives its
    own, the one with the highest log density first.
    """
    model = setup.model
    encoder = Encoder.of(data, setup.columns)
    emission = adaptation.unrounded(model.emission)
    if posterior.optimum:
        return [
            Process(FixedModel(emission, model.duration, Parameters.from_named(posterior.optimum.estimate), encoder))
        ]
    ranked = np.argsort(-posterior.scalars["log_density"].mean(axis=1))
    groups = [ranked] if posterior.agreement >= LEAST_AGREEMENT else ranked[:, None]
    estimators: dict[str, Callable[[Values], Values]] = {
        "transitions": averaged,
        "emission_": partial(reporting.point_estimate, emission),
        "duration_": model.duration.point_estimate if model.duration else averaged,
    }
    processes = []
    for chains in groups:
        parameters = take(posterior.parameters, chains)
        present = np.vstack(posterior.occupancy[chains] > 0)
        present |= ~present.any(axis=0)
        parts = []
        for prefix, estimate in estimators.items():  # each state's is over the draws that have that state
            draws = _end_to_end(parameters, prefix)
            states = [estimate(take(draws, (own, state))) for state, own in enumerate(present.T)]
            parts.append({name: np.stack([state[name] for state in states]) for name in draws})
        transitions = balanced_mean(_end_to_end(parameters, "transitions")[""]) if model.reversible else parts[0][""]
        moves = TransitionParameters(parameters["initial"].mean(axis=(0, 1)), transitions)
        processes.append(Process(FixedModel(emission, model.duration, Parameters(moves, parts[1], parts[2]), encoder)))
    return processes
