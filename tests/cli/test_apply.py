"""What follows a fit: repeating it, predicting, imputing; and inspecting before it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts
from tests.cli.commands import run
from tests.reference.scores import three_levels

ROWS = three_levels(300)[0].ravel()
TABLE = pd.DataFrame(
    {
        "when": pd.date_range("2020-01-01", periods=300, freq="2h"),
        "a/b": ROWS,
        "kind": np.where(ROWS > 2, "=1+1", "[red]"),
    }
)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with a.csv, which has the table backwards and without two rows, and with its fit in fit/."""
    folder = tmp_path_factory.mktemp("fitted")
    TABLE.drop(index=[7, 8]).iloc[::-1].to_csv(folder / "a.csv", index=False)
    assert run("fit", folder / "a.csv", "--out", folder / "fit", "--chains", 1, "--warmup", 60, "--draws", 20) == 0
    return folder


def test_the_states_are_in_input_order_and_durations_in_time(fitted):
    assert pd.read_csv(fitted / "fit/states.csv")["when"].equals(pd.read_csv(fitted / "a.csv")["when"])
    summary = bnpts.load(fitted / "fit").summary()
    np.testing.assert_allclose(summary["duration[hours]"], 2 * summary["duration"])


def test_the_model_file_repeats_the_run(fitted, tmp_path):
    assert run("fit", fitted / "a.csv", "--model", fitted / "fit/model.toml", "--out", tmp_path) == 0
    assert (tmp_path / "states.csv").read_text() == (fitted / "fit/states.csv").read_text()


def test_predict_and_impute_match_columns_by_name(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new_table = TABLE[["kind", "a/b"]].rename(columns=str.upper).assign(extra="x")
    new_table.loc[20, "A/B"] = None
    new_table.loc[21, "KIND"] = None
    new_table.to_csv("b.csv", index=False, sep=";", decimal=",")
    assert run("predict", fitted / "fit", "b.csv", "--out", "out") == 0
    assert (pd.read_csv("out/states.csv")["state"] == bnpts.load(fitted / "fit").states).mean() > 0.97

    assert run("impute", fitted / "fit", "b.csv", "--out", "filled.csv") == 0
    filled = pd.read_csv("filled.csv")
    assert list(filled) == list(new_table)
    assert filled.notna().all(axis=None)
    assert "'=1+1" in set(filled["KIND"])
    np.testing.assert_allclose(filled["A/B"].drop(20), np.delete(ROWS, 20))
    assert abs(filled["A/B"][20] - ROWS[15:20].mean()) < 2

    before = Path("b.csv").read_text()
    assert run("impute", fitted / "fit", "b.csv", "--out", "b.csv", "--overwrite") == 2
    assert run("predict", fitted / "fit", "b.csv", "--out", fitted / "fit", "--overwrite") == 2
    assert Path("b.csv").read_text() == before


def test_inspect_says_what_it_inferred(fitted, capsys):
    assert run("inspect", fitted / "a.csv") == 0
    printed = capsys.readouterr().out
    for words in (
        "newest row is first",
        "2 hours apart",
        "2 missing rows",
        "'kind': Categorical",
        "[red]",
        "HDPHSMM(Product",
    ):
        assert words in printed


def test_damage_to_a_fit_is_noticed(fitted, tmp_path):
    content = bytearray((fitted / "fit/fit.nc").read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(bnpts.InputError, match="damaged"):
        bnpts.load(tmp_path)


def test_a_run_that_cannot_fit_in_memory_says_so(monkeypatch):
    monkeypatch.setattr("bnpts.runtime.memory.allowed_bytes", lambda: 1e8)
    with pytest.raises(bnpts.InputError, match=r"GB of memory.* fewer cores or states"):
        bnpts.sample(bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=400), np.tile(ROWS, 200))


@pytest.mark.thorough
def test_a_run_that_cannot_fit_in_its_address_space_is_refused_beforehand(tmp_path):
    np.savetxt(tmp_path / "wide.csv", np.random.default_rng(0).normal(size=(30, 2000)), delimiter=",")
    command = 'ulimit -v 3000000 && exec "$0" -m bnpts fit wide.csv --out fit --chains 1 --draws 2 --emission gaussian'
    finished = subprocess.run(["sh", "-c", command, sys.executable], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 2
    assert "GB of memory" in finished.stderr
    assert "fewer columns" in finished.stderr


def simulate_tracks():
    """Return a table of four hourly tracks that are by turns slow and winding, and fast and straight; and which."""
    rng = np.random.default_rng(0)
    is_fast = np.arange(240) // 30 % 2
    step_lengths = rng.gamma(5, 1e-4 + 4e-3 * is_fast)
    headings = rng.normal(0, 2 - 1.7 * is_fast).cumsum()
    steps = step_lengths * np.exp(1j * headings)
    positions = np.append(0, steps[:-1]).cumsum()
    hours = pd.date_range("2021-06-01", periods=60, freq="h", tz="+02:00")
    table = pd.DataFrame({"when": np.tile(hours, 4), "lon": 10 + positions.real, "lat": 45 + positions.imag})
    table = table.assign(animal=np.repeat(["a", "b"], 120), tag=np.repeat([1, 2, 1, 2], 60), herd="north")
    return table, is_fast


def test_a_track_is_suggested_fitted_stored_and_applied(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, is_fast = simulate_tracks()
    table.to_csv("a.csv", index=False)
    flags = ["--sequence", "animal", "--sequence", "tag", "--group", "herd"]
    assert run("inspect", "a.csv", *flags) == 0
    assert "try --transform track" in capsys.readouterr().out
    settings = ["--states", 2, "--model", "hmm", "--method", "em", "--restarts", 2, "--seed", 0]
    assert run("fit", "a.csv", *flags, "--every", "1h", "--transform", "track", *settings, "--out", "fit") == 0
    fit = bnpts.load("fit")
    assert fit.data.sequence_names == ("a:1", "a:2", "b:1", "b:2")
    assert fit.data.groups == ("north",) * 4
    assert "Gamma" in repr(fit.model)
    assert "VonMises" in repr(fit.model)
    states = pd.read_csv("fit/states.csv")
    assert states["when"].equals(pd.read_csv("a.csv")["when"])
    assert abs(np.corrcoef(states["state"], is_fast)[0, 1]) > 0.95

    assert run("fit", "a.csv", "--model", "fit/model.toml", "--out", "again") == 0
    assert Path("again/states.csv").read_text() == Path("fit/states.csv").read_text()
    table[::-1].drop(columns="herd").to_json("b.json", orient="records", date_format="iso")
    assert run("predict", "fit", "b.json", "--out", "new") == 0
    assert pd.read_csv("new/states.csv")["state"].tolist() == states["state"][::-1].tolist()


def test_impute_works_back_through_a_transform(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = TABLE[["when"]].assign(total=1000 + ROWS.cumsum())
    with_gap = table.copy()
    with_gap.loc[20, "total"] = np.nan
    with_gap.to_csv("a.csv", index=False)
    settings = ["--model", "hmm", "--states", 3, "--method", "em", "--seed", 0]
    assert run("fit", "a.csv", "--transform", "differences", *settings, "--out", "fit") == 0
    assert run("impute", "fit", "a.csv", "--out", "filled.csv") == 0
    np.testing.assert_allclose(pd.read_csv("filled.csv")["total"], table["total"], atol=2)
