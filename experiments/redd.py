"""Disaggregates nine days of REDD (Kolter and Johnson, 2011) from the total and the devices' names (thesis 3.5.2)."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import timed

import bnpts

PERIOD = 20  # seconds between readings
# The accuracy of the sticky HDP-HMM and of the HDP-HSMM in the thesis, in per cent, by house.
THESIS = {"1": (69.0, 82.1), "2": (70.7, 84.8), "3": (67.3, 81.5), "mean": (67.2, 81.5)}
DIFFERENCES = """The thesis has 18 days of four houses, with lighting, and scores single draws. These nine days have no
lighting, and their total is the sum of the devices scored, so the two are not comparable. The priors were set with
these days in view."""


def as_sticky_hmm(source):
    """Turn a device's HDP-HSMM into a sticky HDP-HMM with the same emission priors.

    Its self-transition bias gives the geometric mean of the modes' mean durations.
    """
    mean_stays = []
    for _, duration in source.state_durations:
        stay_weight, leave_weight = duration.p_prior
        mean_stays.append(duration.r[0] * stay_weight / leave_weight)
    typical_stay = float(np.exp(np.mean(np.log(mean_stays))))
    alpha = 4
    return bnpts.HDPHMM(
        source.emission,
        alpha=alpha,
        kappa=alpha * typical_stay,
        max_states=source.max_states,
        state_emissions=source.state_emissions,
    )


def accuracy(fit, day):
    """Return the share of energy that is given to the right device: 1 − Σ |estimate − truth| / (2 Σ total)."""
    absolute_error = sum(np.abs(component.signal - day[device]).sum() for device, component in fit.components.items())
    return 1 - absolute_error / 2 / day["total"].sum()


def report_day(path, options):
    """Disaggregate a day, plot it over the true signals, and return the accuracy of the HDP-HMM and the HDP-HSMM."""
    day = pd.read_csv(path)
    devices = list(day.columns[1:])
    hsmm_fit, seconds = timed(bnpts.disaggregate, day["total"], devices, period=PERIOD, seed=options.seed)
    hmm_sources = {device: as_sticky_hmm(source) for device, source in hsmm_fit.model.sources}
    hmm_model = replace(hsmm_fit.model, sources=hmm_sources)
    hmm_fit = bnpts.disaggregate(day["total"], hmm_model, period=PERIOD, seed=options.seed)
    hmm_accuracy = accuracy(hmm_fit, day)
    hsmm_accuracy = accuracy(hsmm_fit, day)
    print(
        f"{path.stem}: sticky HDP-HMM {hmm_accuracy:.3f}, HDP-HSMM {hsmm_accuracy:.3f} in {seconds:.0f} s", flush=True
    )

    figure = hsmm_fit.plot()
    device_panels = figure.axes[1:]  # the first shows the total
    for panel, device in zip(device_panels, hsmm_fit.components, strict=True):
        panel.plot(day[device], color="black", linewidth=0.4)
    figure.savefig(options.out / f"{path.stem}.png", dpi=100)
    return hmm_accuracy, hsmm_accuracy


def report_houses(accuracies_by_day):
    """Print the mean accuracies in each house and over all days, beside those in the thesis."""
    print("house  HDP-HMM  HDP-HSMM   in the thesis")
    for house, (thesis_hmm, thesis_hsmm) in THESIS.items():
        prefix = "house" if house == "mean" else f"house{house}"
        accuracies = [pair for day_name, pair in accuracies_by_day.items() if day_name.startswith(prefix)]
        hmm, hsmm = 100 * np.mean(accuracies, axis=0) if accuracies else (np.nan, np.nan)
        print(f"{house:>5}  {hmm:7.1f}  {hsmm:8.1f}   {thesis_hmm}, {thesis_hsmm}")
    print(DIFFERENCES)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds redd/")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bnpts.FitWarning)
    paths = sorted((options.data / "redd").glob("house*_day*.csv"))
    report_houses({path.stem: report_day(path, options) for path in paths})


if __name__ == "__main__":
    main()
