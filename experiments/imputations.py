"""Hides a tenth of Beijing's cells, fits mixtures and symbols together by EM, and compares the three imputations."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from recordings import HIDDEN_SHARE, WEATHER, WIND_DIRECTION, read_recording

import bnpts
from bnpts import emissions

EMISSION = emissions.Product([(WEATHER, emissions.GaussianMixture(2)), (WIND_DIRECTION, emissions.Categorical())])


def report_errors(imputations, truth, is_hidden):
    """Score each imputation on the hidden cells: by its errors in the numbers, and its share of right directions."""
    root_mean_square = {}
    median_absolute = {}
    share_right = {}
    for name, imputed in imputations.items():
        errors = (imputed[WEATHER] - truth[WEATHER])[is_hidden[WEATHER]]
        root_mean_square[name] = (errors**2).mean() ** 0.5
        median_absolute[name] = errors.abs().median()
        is_right = imputed[WIND_DIRECTION] == truth[WIND_DIRECTION]
        share_right[name] = float(is_right[is_hidden[WIND_DIRECTION]].mean().round(2))
    print("\n\nroot mean square error", pd.DataFrame(root_mean_square).round(2), sep="\n")
    print("\nmedian absolute error", pd.DataFrame(median_absolute).round(2), sep="\n")
    print("\nwind directions right:", share_right)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with beijing_pm25.csv")
    parser.add_argument("--states", type=int, default=8)
    options = parser.parse_args()
    truth = read_recording(options.data, "beijing_pm25").to_frame()[[*WEATHER, WIND_DIRECTION]]
    is_hidden = truth.notna() & (np.random.default_rng(0).random(truth.shape) < HIDDEN_SHARE)
    damaged = truth.mask(is_hidden)
    fit = bnpts.fit_em(bnpts.HMM(EMISSION, n_states=options.states), damaged, restarts=2, tolerance=1e-5, seed=0)
    imputations = {method: fit.impute(damaged, method=method) for method in ("average", "argmax", "maximal")}
    commonest_direction = damaged[WIND_DIRECTION].mode()[0]
    imputations["mean or commonest"] = damaged.fillna({**damaged[WEATHER].mean(), WIND_DIRECTION: commonest_direction})
    print(fit)
    report_errors(imputations, truth, is_hidden)


if __name__ == "__main__":
    main()
