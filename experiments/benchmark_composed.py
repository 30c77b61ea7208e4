"""Times the factorial and the sub-HMM models on simulated data. With the reference suite, also against its floor."""

import argparse
import time
import warnings
from pathlib import Path

from timing import floor_seconds  # isort: skip

import numpy as np
from common import seconds

import bnpts
from bnpts import durations, emissions
from bnpts.apps.devices import household
from bnpts.inference.mcmc.factorial.sweep import from_prior, source_path
from bnpts.messages import Workspace
from bnpts.models.factorial_problem import FactorialProblem

DEVICES = {
    "refrigerator": (150, 55, 100),
    "dishwasher": (1100, 60, 1500),
    "microwave": (1600, 3, 400),
    "furnace": (650, 25, 120),
}
STATES, SUBSTATES, COLUMNS, FRAMES = 50, 3, 39, 305


def day(rng):
    """4,500 readings. Each device has its watts, and its mean rows on and off."""
    total = rng.normal(8, 3, 4500).clip(0)
    for watts, *stays in DEVICES.values():
        total += np.repeat(np.tile([0, watts], 200), 1 + rng.poisson(np.tile(stays[::-1], 200)))[:4500]
    return total


def one_source(rng):
    """The refrigerator's path, with 200 candidates."""
    candidates = rng.choice(4500, 200, replace=False)
    problem = FactorialProblem.from_data(household(list(DEVICES), 20, False), day(rng), None, candidates)
    state, workspace = from_prior(problem, rng), Workspace()
    return seconds(lambda: [source_path(problem, state, 0, workspace, rng) for _ in range(20)], 20) / 20


def one_pass(frames, rng):
    """From the true parameters, in minibatches of 50 utterances that are made beforehand."""
    inner = bnpts.HMM(emissions.Gaussian(), n_states=SUBSTATES, left_to_right=True)
    model = bnpts.HDPHSMM(bnpts.SubHMM(inner), durations.NegativeBinomial(), max_states=STATES)
    process = model.with_parameters(
        initial=np.full(STATES, 1 / STATES),
        transitions=(1 - np.eye(STATES)) / (STATES - 1),
        duration_r=np.full(STATES, 4),
        duration_p=np.full(STATES, 0.65),
        emission_initial=np.tile([1, 0, 0], (STATES, 1)),
        emission_transitions=np.tile([[0.65, 0.35, 0], [0, 0.65, 0.35], [0, 0, 1]], (STATES, 1, 1)),
        emission_mean=rng.normal(0, 0.6, (STATES, SUBSTATES, COLUMNS)),
        emission_covariance=np.tile(0.64 * np.eye(COLUMNS), (STATES, SUBSTATES, 1, 1)),
    )
    counts = np.diff([*range(0, total := -(-frames // FRAMES), 100), total])
    parts = [np.split(process.simulate(count * FRAMES, seed=rng)[0], count) for count in counts]
    utterances, began = [own for part in parts for own in part], time.perf_counter()
    bnpts.fit_variational(model, lambda: iter(utterances), init=process, batch_size=50, passes=1, seed=0)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["day", "source", "speech"])
    parser.add_argument("--bench", type=Path, help="the folder with floor.py")
    parser.add_argument("--frames", type=int, default=1_900_000)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    parts = {
        "day": lambda: seconds(lambda: bnpts.disaggregate(day(rng), list(DEVICES), period=20, seed=0)),
        "source": lambda: one_source(rng),
        "speech": lambda: one_pass(options.frames, rng),
    }
    for name in options.parts:
        taken = parts[name]()
        floor = options.bench and floor_seconds(options.bench, "W1")
        print(
            f"{name}: {taken:.4g} s",
            f"= {taken / floor:.4g} × W1's floor of {1000 * floor:.1f} ms" if floor else "",
            flush=True,
        )


if __name__ == "__main__":
    main()
