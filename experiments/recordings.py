"""Fits real recordings with default priors, prints each fit and saves its plot; and scores imputation."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bnpts
from bnpts import durations, emissions
from bnpts.models import Model

WEATHER = ["pm2.5", "DEWP", "TEMP", "PRES", "Iws"]  # Beijing's numeric columns
WIND_DIRECTION = "cbwd"
HIDDEN_SHARE = 0.1  # of the cells, to score imputation on
WEATHER_AND_WIND = emissions.Product([(WEATHER, emissions.Gaussian()), (WIND_DIRECTION, emissions.Categorical())])
STEPS_AND_TURNS = emissions.Product([("step", emissions.Gamma()), ("angle", emissions.VonMises())])


class Recording(NamedTuple):
    """How to read a file, and the model to fit to it."""

    reading_options: dict
    model: Model


def hdp_hsmm(emission):
    """Return the default model, which learns its number of states, with this emission family."""
    return bnpts.HDPHSMM(emission, durations.NegativeBinomial())


# By the name of the file. The number of states is given where there is a usual choice for that data.
RECORDINGS = {
    "nile": Recording({"time": "year"}, hdp_hsmm(emissions.Gaussian())),
    "earthquakes": Recording({"time": "year"}, hdp_hsmm(emissions.Poisson())),
    "geyser": Recording({}, hdp_hsmm(emissions.Gaussian())),
    "rnase_h_force": Recording({}, hdp_hsmm(emissions.Gaussian())),
    "elk": Recording({"sequence": "ID"}, bnpts.HMM(STEPS_AND_TURNS, n_states=2)),
    "beijing_pm25": Recording({"time": "time"}, hdp_hsmm(WEATHER_AND_WIND)),
    "us_gnp": Recording({"time": "quarter"}, hdp_hsmm(emissions.AutoRegressive())),
    "lambda_phage": Recording({}, bnpts.HMM(emissions.Categorical(), n_states=2)),
    "mocap6": Recording(
        {"sequence": "sequence"}, bnpts.HSMM(emissions.AutoRegressive(), durations.NegativeBinomial(), n_states=12)
    ),
}


def read_recording(folder, name):
    """Read a recording, without its column of labels if it has one."""
    path = folder / f"{name}.csv"
    reading_options = RECORDINGS[name].reading_options
    columns = [column for column in bnpts.read(path, **reading_options).columns if column != "label"]
    return bnpts.read(path, columns=columns, **reading_options)


def fit_recording(name, data, draws):
    """Sample the posterior of a recording's model."""
    return bnpts.sample(RECORDINGS[name].model, data, draws=draws, seed=0)


def report_imputation(folder, draws):
    """Hide a tenth of Beijing's numeric cells, and compare the root mean square errors of `impute` and column means."""
    truth = read_recording(folder, "beijing_pm25").to_frame()
    uniforms = np.random.default_rng(0).random((len(truth), len(WEATHER)))
    is_hidden = pd.DataFrame(uniforms < HIDDEN_SHARE, truth.index, WEATHER)
    damaged = truth.assign(**truth[WEATHER].mask(is_hidden))
    imputed = fit_recording("beijing_pm25", damaged, draws).impute(damaged)

    def error_by_column(estimate):
        return ((estimate - truth[WEATHER])[is_hidden] ** 2).mean() ** 0.5

    our_errors = error_by_column(imputed[WEATHER])
    baseline_errors = error_by_column(damaged[WEATHER].mean())
    ratios = our_errors / baseline_errors
    pooled_ratio = ((our_errors**2).sum() / (baseline_errors**2).sum()) ** 0.5
    print(pd.DataFrame({"impute": our_errors, "column means": baseline_errors, "ratio": ratios}).round(2))
    print(f"over all columns, in their own units: {pooled_ratio:.2f}")
    print(f"over all columns, each in units of its baseline: {(ratios**2).mean() ** 0.5:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*RECORDINGS, "imputation"])
    parser.add_argument("--data", type=Path, required=True, help="the folder with the CSV files")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        if name in RECORDINGS:
            fit = fit_recording(name, read_recording(options.data, name), options.draws)
            print(f"== {name}\n{fit}\n", flush=True)
            fit.plot().savefig(options.out / f"{name}.png", dpi=100)
    if "imputation" in options.names:
        report_imputation(options.data, options.draws)


if __name__ == "__main__":
    main()
