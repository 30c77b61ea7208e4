"""Times the factorial and the sub-HMM models on simulated data. With the reference suite, also against its floor."""

import argparse
import math
import warnings
from pathlib import Path
from typing import NamedTuple

from timing import floor_seconds  # isort: skip

import numpy as np
from common import least_seconds

import bnpts
from bnpts import durations, emissions
from bnpts.apps.devices import household
from bnpts.inference.mcmc.factorial.sweep import from_prior, sample_source_path
from bnpts.messages import Workspace
from bnpts.models.compositions.factorial_problem import FactorialProblem


class Device(NamedTuple):
    """A simulated appliance: its power, and about how many readings it stays on and off for."""

    watts: int
    rows_on: int
    rows_off: int


DEVICES = {
    "refrigerator": Device(watts=150, rows_on=55, rows_off=100),
    "dishwasher": Device(watts=1100, rows_on=60, rows_off=1500),
    "microwave": Device(watts=1600, rows_on=3, rows_off=400),
    "furnace": Device(watts=650, rows_on=25, rows_off=120),
}
READINGS_A_DAY = 4500
PERIOD = 20  # seconds between readings

# The size of the speech model.
N_STATES = 50
N_SUBSTATES = 3
N_COLUMNS = 39
UTTERANCE_FRAMES = 305


def simulate_day(rng):
    """Simulate a day of a power meter, as a small noisy load plus devices that switch on and off at random."""
    n_cycles = 200  # more than a day's worth for every device
    total = rng.normal(8, 3, READINGS_A_DAY).clip(0)
    for device in DEVICES.values():
        levels = np.tile([0, device.watts], n_cycles)
        stays = 1 + rng.poisson(np.tile([device.rows_off, device.rows_on], n_cycles))
        total += np.repeat(levels, stays)[:READINGS_A_DAY]
    return total


def day_seconds(rng):
    """Time the simulation of a day and its disaggregation with the default settings."""
    return least_seconds(lambda: bnpts.disaggregate(simulate_day(rng), list(DEVICES), period=PERIOD, seed=0))


def source_path_seconds(rng):
    """Time a draw of the refrigerator's path given the other devices', with 200 candidate change points.

    The time is the least of 20 means over 20 draws.
    """
    candidates = rng.choice(READINGS_A_DAY, 200, replace=False)
    model = household(list(DEVICES), PERIOD, other=False)
    problem = FactorialProblem.from_data(model, simulate_day(rng), changepoints=candidates)
    state = from_prior(problem, rng)
    workspace = Workspace()
    refrigerator = list(DEVICES).index("refrigerator")
    n_draws = 20

    def draw_paths():
        for _ in range(n_draws):
            sample_source_path(problem, state, refrigerator, workspace, rng)

    return least_seconds(draw_paths, repeats=20) / n_draws


def speech_pass_seconds(n_frames, rng):
    """Time one SVI pass of a sub-HMM from its true parameters, in minibatches of 50 utterances made beforehand."""
    inner = bnpts.HMM(emissions.Gaussian(), n_states=N_SUBSTATES, left_to_right=True)
    model = bnpts.HDPHSMM(bnpts.SubHMM(inner), durations.NegativeBinomial(), max_states=N_STATES)
    process = model.with_parameters(
        initial=np.full(N_STATES, 1 / N_STATES),
        transitions=(1 - np.eye(N_STATES)) / (N_STATES - 1),
        duration_r=np.full(N_STATES, 4),
        duration_p=np.full(N_STATES, 0.65),
        emission_initial=np.tile([1, 0, 0], (N_STATES, 1)),
        emission_transitions=np.tile([[0.65, 0.35, 0], [0, 0.65, 0.35], [0, 0, 1]], (N_STATES, 1, 1)),
        emission_mean=rng.normal(0, 0.6, (N_STATES, N_SUBSTATES, N_COLUMNS)),
        emission_covariance=np.tile(0.64 * np.eye(N_COLUMNS), (N_STATES, N_SUBSTATES, 1, 1)),
    )
    n_utterances = math.ceil(n_frames / UTTERANCE_FRAMES)
    simulated_together = 100
    utterances = []
    while len(utterances) < n_utterances:
        count = min(simulated_together, n_utterances - len(utterances))
        frames, _ = process.simulate(count * UTTERANCE_FRAMES, seed=rng)
        utterances += np.split(frames, count)

    def one_pass():
        bnpts.fit_variational(model, lambda: iter(utterances), init=process, batch_size=50, passes=1, seed=0)

    return least_seconds(one_pass)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["day", "source", "speech"])
    parser.add_argument("--bench", type=Path, help="the folder with floor.py")
    parser.add_argument("--frames", type=int, default=1_900_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    rng = np.random.default_rng(0)
    parts = {
        "day": lambda: day_seconds(rng),
        "source": lambda: source_path_seconds(rng),
        "speech": lambda: speech_pass_seconds(options.frames, rng),
    }
    for name in options.parts:
        seconds = parts[name]()
        comparison = ""
        if options.bench:
            floor = floor_seconds(options.bench, "W1")
            comparison = f"= {seconds / floor:.4g} × W1's floor of {1000 * floor:.1f} ms"
        print(f"{name}: {seconds:.4g} s", comparison, flush=True)


if __name__ == "__main__":
    main()
