import json

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts.cli import main

ROWS = np.arange(600)
TRUTH = {"refrigerator": 150.0 * (ROWS % 150 < 55), "microwave": 1600.0 * np.isin(ROWS, [100, 101, 102, 320, 321])}
TOTAL = sum(TRUTH.values()) + np.random.default_rng(0).uniform(0, 4, 600)
QUICK = {"chains": 1, "warmup": 45, "draws": 10, "seed": 0}
KETTLE = "[kettle]\nmodes = [{watts=0, spread=1, noise=4, seconds=9000}, {watts=1600, spread=99, noise=20, seconds=60}]"


def run(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def test_it_writes_each_devices_signal_and_energy(tmp_path, capsys):
    times = pd.date_range("2020-01-01", periods=600, freq="20s")
    pd.DataFrame({"when": times, "kW": np.where(ROWS == 7, -1, TOTAL / 1000)}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "own.toml").write_text(KETTLE.replace("kettle", '"=<b>kettle"'))
    options = [f"--{name}={value}" for name, value in QUICK.items()]
    given = "--column", "kw", "--time", "when", "--devices", f"Refrigerator,{tmp_path / 'own.toml'}", "--kilowatts"
    assert run("disaggregate", tmp_path / "a.csv", *given, "--out", tmp_path, *options) == 0
    found = pd.read_csv(tmp_path / "components.csv")
    assert list(found) == ["when", "refrigerator", "'=<b>kettle"]
    assert np.abs(found.to_numpy()[:, 1:] - np.array([*TRUTH.values()]).T).mean() < 3
    energy = json.loads((tmp_path / "summary.json").read_text())["energy"]
    assert energy[1]["kwh"] == pytest.approx(5 * 1600 * 20 / 3.6e6, rel=0.2)
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert "1 negative reading taken as missing" in capsys.readouterr().err
    assert bnpts.load(tmp_path).settings["period"] == 20


def test_the_other_source_takes_what_no_device_explains():
    fit = bnpts.disaggregate(TOTAL + 60, ["refrigerator"], period=20, other=True, **QUICK)
    assert np.abs(fit.components["other"].signal - 60 - TRUTH["microwave"]).mean() < 10


def test_kilowatts_and_an_unknown_period_are_pointed_out():
    with pytest.warns(bnpts.FitWarning) as caught:
        bnpts.disaggregate(TOTAL / 1000, "refrigerator", chains=1, warmup=0, draws=1)
    assert "look like kilowatts" in str(caught[0].message) and "20 seconds apart" in str(caught[1].message)


def test_the_printed_devices_are_a_device_file(tmp_path, capsys):
    assert run("devices") == 0
    (tmp_path / "all.toml").write_text(capsys.readouterr().out)
    fit = bnpts.disaggregate(TOTAL[:50], tmp_path / "all.toml", period=1, chains=1, warmup=0, draws=1)
    assert list(fit.components) == ["refrigerator", "dishwasher", "microwave", "furnace", "lighting", "other"]


@pytest.mark.parametrize(
    ("text", "words"),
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
def test_faults_in_the_devices_are_named(text, words, tmp_path):
    (tmp_path / "own.toml").write_text(text or "")
    with pytest.raises(bnpts.InputError, match=words):
        bnpts.disaggregate(TOTAL, [tmp_path / "own.toml" if text else "fridge"], period=20)
