"""Disaggregation of a simulated power meter, from the command line and from Python."""

import json

import numpy as np
import pandas as pd
import pytest

import bnpts
from tests.cli.commands import run

ROWS = np.arange(600)
TRUTH = {"refrigerator": 150.0 * (ROWS % 150 < 55), "microwave": 1600.0 * np.isin(ROWS, [100, 101, 102, 320, 321])}
TOTAL = sum(TRUTH.values()) + np.random.default_rng(0).uniform(0, 4, 600)
QUICK = {"chains": 1, "warmup": 45, "draws": 10, "seed": 0}
KETTLE = "[kettle]\nmodes = [{watts=0, spread=1, noise=4, seconds=9000}, {watts=1600, spread=99, noise=20, seconds=60}]"


def test_it_writes_each_devices_signal_and_energy(tmp_path, capsys):
    times = pd.date_range("2020-01-01", periods=600, freq="20s")
    kilowatts = TOTAL / 1000
    kilowatts[7] = -1
    pd.DataFrame({"when": times, "kW": kilowatts}).to_csv(tmp_path / "a.csv", index=False)
    device_file = tmp_path / "kettle.toml"
    device_file.write_text(KETTLE.replace("kettle", '"=<b>kettle"'))
    flags = ["--column", "kw", "--time", "when", "--devices", f"Refrigerator,{device_file}", "--kilowatts"]
    flags += [f"--{name}={value}" for name, value in QUICK.items()]
    assert run("disaggregate", tmp_path / "a.csv", *flags, "--out", tmp_path) == 0

    components = pd.read_csv(tmp_path / "components.csv")
    assert list(components) == ["when", "refrigerator", "'=<b>kettle"]
    signals = components.drop(columns="when").to_numpy()
    assert np.abs(signals - np.column_stack(list(TRUTH.values()))).mean() < 3
    _, kettle_energy = json.loads((tmp_path / "summary.json").read_text())["energy"]
    true_joules = TRUTH["microwave"].sum() * 20
    assert kettle_energy["kwh"] == pytest.approx(true_joules / 3.6e6, rel=0.2)
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert "1 negative reading taken as missing" in capsys.readouterr().err
    assert bnpts.load(tmp_path).settings["period"] == 20


def test_the_other_source_takes_what_no_device_explains():
    fit = bnpts.disaggregate(TOTAL + 60, ["refrigerator"], period=20, other=True, **QUICK)
    assert np.abs(fit.components["other"].signal - 60 - TRUTH["microwave"]).mean() < 10


def test_kilowatts_and_an_unknown_period_are_pointed_out():
    with pytest.warns(bnpts.FitWarning) as caught:
        bnpts.disaggregate(TOTAL / 1000, "refrigerator", chains=1, warmup=0, draws=1)
    assert "look like kilowatts" in str(caught[0].message)
    assert "20 seconds apart" in str(caught[1].message)


def test_the_printed_devices_are_a_device_file(tmp_path, capsys):
    assert run("devices") == 0
    (tmp_path / "all.toml").write_text(capsys.readouterr().out)
    fit = bnpts.disaggregate(TOTAL[:50], tmp_path / "all.toml", period=1, chains=1, warmup=0, draws=1)
    assert list(fit.components) == ["refrigerator", "dishwasher", "microwave", "furnace", "lighting", "other"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "unknown device 'fridge'.*'refrigerator', 'dishwasher', 'microwave', 'furnace', 'lighting'"),
        (
            KETTLE.replace("spread=99", "spred=99"),
            "device 'kettle': mode 2: unknown key 'spred'; did you mean 'spread'",
        ),
        (KETTLE.replace("noise=4,", ""), "device 'kettle': mode 1: the key 'noise' is missing"),
        (KETTLE.replace("seconds=60", "seconds=-1"), "device 'kettle': mode 2: seconds must be above 0"),
        (KETTLE.replace("watts=0", "watts='x'"), "device 'kettle': mode 1: watts must be finite"),
        ("kettle = 3", "device 'kettle': expected a table"),
        ("[kettle", "is not TOML"),
    ],
)
def test_faults_in_the_devices_are_named(text, message, tmp_path):
    device = "fridge"
    if text is not None:
        device = tmp_path / "kettle.toml"
        device.write_text(text)
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.disaggregate(TOTAL, [device], period=20)
