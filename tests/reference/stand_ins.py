"""A few simulated rows in the layout of each recording that the experiments read."""

import json

import numpy as np
import pandas as pd

ROWS = 120


def write(folder):
    rng, phase = np.random.default_rng(0), np.arange(ROWS) // 20 % 2

    def levels(*names):
        return {name: rng.normal(5 * phase).round(3) for name in names}

    hours = pd.date_range("2020", periods=ROWS, freq="h")
    fridge, phones = 150 * phase, np.tile(np.repeat([0, 1, 2], 6), 32)
    tables = {
        "nile": {"year": 1900 + np.arange(ROWS), **levels("flow")},
        "earthquakes": {"year": 1900 + np.arange(ROWS), "count": rng.poisson(5 + 20 * phase)},
        "geyser": levels("waiting", "duration"),
        "rnase_h_force": levels("force"),
        "elk": {
            "ID": np.repeat(["a", "b"], ROWS // 2),
            "step": rng.gamma(1 + 3 * phase),
            "angle": rng.vonmises(phase, 2),
        },
        "beijing_pm25": {
            "time": hours,
            **levels("pm2.5", "DEWP", "TEMP", "PRES", "Iws"),
            "cbwd": rng.choice(["NW", "SE"], ROWS),
        },
        "us_gnp": {"quarter": pd.period_range("1951", periods=ROWS, freq="Q"), **levels("growth")},
        "lambda_phage": {"base": rng.choice(list("ACGT"), 4 * ROWS)},
        "mocap6": {
            "sequence": np.repeat(["a", "b"], ROWS // 2),
            "label": np.take(["jog", "squat"], phase),
            **levels("x", "y"),
        },
        "occupancy": {**levels("Temperature", "Humidity", "Light", "CO2"), "Occupancy": phase},
        "run_log": levels("pace"),
        "redd/house1_day0": {"total": fridge + rng.poisson(8, ROWS), "refrigerator": fridge},
        "speech/arctic_slt_mfcc": {
            "utterance": np.repeat(range(32), 18),
            "phone": np.take(["aa", "s", "t"], phones),
            **{f"c{k}": rng.normal(3 * (phones == k)) for k in range(13)},
        },
    }
    for name, columns in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "run_log_changepoints.json").write_text(json.dumps({"simulated": list(range(20, ROWS, 20))}))
    return folder
