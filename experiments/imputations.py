"""Hides a tenth of Beijing's cells, fits mixtures and symbols together by EM, and compares the three imputations."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from recordings import WEATHER, read

import bnpts
from bnpts import emissions

FAMILY = emissions.Product([(WEATHER, emissions.GaussianMixture(2)), ("cbwd", emissions.Categorical())])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with beijing_pm25.csv")
    parser.add_argument("--states", type=int, default=8)
    options = parser.parse_args()
    truth = read(options.data, "beijing_pm25").to_frame()[[*WEATHER, "cbwd"]]
    hidden = truth.notna() & (np.random.default_rng(0).random(truth.shape) < 0.1)
    damaged = truth.mask(hidden)
    fit = bnpts.fit_em(bnpts.HMM(FAMILY, n_states=options.states), damaged, restarts=2, tolerance=1e-5, seed=0)
    filled = {method: fit.impute(damaged, method=method) for method in ("average", "argmax", "maximal")}
    filled["mean or commonest"] = damaged.fillna({**damaged[WEATHER].mean(), "cbwd": damaged["cbwd"].mode()[0]})
    errors = {name: (frame[WEATHER] - truth[WEATHER])[hidden[WEATHER]] for name, frame in filled.items()}
    print(
        fit,
        "\n\nroot mean square error",
        pd.DataFrame({k: (x**2).mean() ** 0.5 for k, x in errors.items()}).round(2),
        sep="\n",
    )
    print("\nmedian absolute error", pd.DataFrame({k: x.abs().median() for k, x in errors.items()}).round(2), sep="\n")
    right = {
        name: float((frame["cbwd"] == truth["cbwd"])[hidden["cbwd"]].mean().round(2)) for name, frame in filled.items()
    }
    print("\nwind directions right:", right)


if __name__ == "__main__":
    main()
