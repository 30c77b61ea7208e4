"""Fits real recordings with default priors, prints each fit and saves its plot; and scores imputation."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bnpts
from bnpts import durations, emissions

WEATHER = ["pm2.5", "DEWP", "TEMP", "PRES", "Iws"]
MIXED = emissions.Product([(WEATHER, emissions.Gaussian()), ("cbwd", emissions.Categorical())])
STEPS = emissions.Product([("step", emissions.Gamma()), ("angle", emissions.VonMises())])


def learned(emission):
    return bnpts.HDPHSMM(emission, durations.NegativeBinomial())


# file: (how to read it, its model). The number of states is given where it is the usual choice for that data.
RECORDINGS = {
    "nile": ({"time": "year"}, learned(emissions.Gaussian())),
    "earthquakes": ({"time": "year"}, learned(emissions.Poisson())),
    "geyser": ({}, learned(emissions.Gaussian())),
    "rnase_h_force": ({}, learned(emissions.Gaussian())),
    "elk": ({"sequence": "ID"}, bnpts.HMM(STEPS, n_states=2)),
    "beijing_pm25": ({"time": "time"}, learned(MIXED)),
    "us_gnp": ({"time": "quarter"}, learned(emissions.AutoRegressive())),
    "lambda_phage": ({}, bnpts.HMM(emissions.Categorical(), n_states=2)),
    "mocap6": (
        {"sequence": "sequence"},
        bnpts.HSMM(emissions.AutoRegressive(), durations.NegativeBinomial(), n_states=12),
    ),
}


def read(folder, name):
    data = bnpts.read(folder / f"{name}.csv", **RECORDINGS[name][0])
    columns = [column for column in data.columns if column != "label"]
    return bnpts.read(folder / f"{name}.csv", columns=columns, **RECORDINGS[name][0])


def fitted(name, data, draws):
    return bnpts.sample(RECORDINGS[name][1], data, draws=draws, seed=0)


def imputation(folder, draws):
    """Hides a tenth of Beijing's numeric cells, and compares root mean square errors with those of column means."""
    truth = read(folder, "beijing_pm25").to_frame()
    hidden = pd.DataFrame(np.random.default_rng(0).random((len(truth), 5)) < 0.1, truth.index, WEATHER)
    damaged = truth.assign(**truth[WEATHER].mask(hidden))
    filled = fitted("beijing_pm25", damaged, draws).impute(damaged)
    ours, means = (
        ((x - truth[WEATHER])[hidden] ** 2).mean() ** 0.5 for x in (filled[WEATHER], damaged[WEATHER].mean())
    )
    print(pd.DataFrame({"impute": ours, "column means": means, "ratio": ours / means}).round(2))
    print(f"over all columns, in their own units: {((ours**2).sum() / (means**2).sum()) ** 0.5:.2f}")
    print(f"over all columns, each in units of its baseline: {((ours / means) ** 2).mean() ** 0.5:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*RECORDINGS, "imputation"])
    parser.add_argument("--data", type=Path, required=True, help="the folder with the CSV files")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in filter(RECORDINGS.__contains__, options.names):
        fit = fitted(name, read(options.data, name), options.draws)
        print(f"== {name}\n{fit}\n", flush=True)
        fit.plot().savefig(options.out / f"{name}.png", dpi=100)
    if "imputation" in options.names:
        imputation(options.data, options.draws)


if __name__ == "__main__":
    main()
