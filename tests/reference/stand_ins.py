"""A few simulated rows in the layout of each recording that the experiments read."""

import json

import numpy as np
import pandas as pd

ROWS = 120
SEGMENT_ROWS = 20  # two states alternate, and each lasts this long
UTTERANCES = 32
PHONE_ROWS = 6  # each utterance says three phones, for this many rows each
CEPSTRAL_COEFFICIENTS = 13


def write(folder):
    """Write a stand-in for each recording to this folder, and return the folder."""
    rng = np.random.default_rng(0)
    states = np.arange(ROWS) // SEGMENT_ROWS % 2

    def level_columns(*names):
        return {name: rng.normal(5 * states).round(3) for name in names}

    hours = pd.date_range("2020", periods=ROWS, freq="h")
    fridge_watts = 150 * states
    phones = np.tile(np.repeat([0, 1, 2], PHONE_ROWS), UTTERANCES)
    tables = {
        "nile": {"year": 1900 + np.arange(ROWS), **level_columns("flow")},
        "earthquakes": {"year": 1900 + np.arange(ROWS), "count": rng.poisson(5 + 20 * states)},
        "geyser": level_columns("waiting", "duration"),
        "rnase_h_force": level_columns("force"),
        "elk": {
            "ID": np.repeat(["a", "b"], ROWS // 2),
            "step": rng.gamma(1 + 3 * states),
            "angle": rng.vonmises(states, 2),
        },
        "beijing_pm25": {
            "time": hours,
            **level_columns("pm2.5", "DEWP", "TEMP", "PRES", "Iws"),
            "cbwd": rng.choice(["NW", "SE"], ROWS),
        },
        "us_gnp": {"quarter": pd.period_range("1951", periods=ROWS, freq="Q"), **level_columns("growth")},
        "lambda_phage": {"base": rng.choice(list("ACGT"), 4 * ROWS)},
        "mocap6": {
            "sequence": np.repeat(["a", "b"], ROWS // 2),
            "label": np.take(["jog", "squat"], states),
            **level_columns("x", "y"),
        },
        "occupancy": {**level_columns("Temperature", "Humidity", "Light", "CO2"), "Occupancy": states},
        "run_log": level_columns("pace"),
        "redd/house1_day0": {"total": fridge_watts + rng.poisson(8, ROWS), "refrigerator": fridge_watts},
        "speech/arctic_slt_mfcc": {
            "utterance": np.repeat(range(UTTERANCES), 3 * PHONE_ROWS),
            "phone": np.take(["aa", "s", "t"], phones),
            **{f"c{k}": rng.normal(3 * (phones == k)) for k in range(CEPSTRAL_COEFFICIENTS)},
        },
    }
    for name, columns in tables.items():
        (folder / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    change_points = list(range(SEGMENT_ROWS, ROWS, SEGMENT_ROWS))
    (folder / "run_log_changepoints.json").write_text(json.dumps({"simulated": change_points}))
    return folder
