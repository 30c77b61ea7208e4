"""What follows a fit: repeating it, predicting, imputing; and inspecting before it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts
from tests.cli.test_disaggregate import run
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
    new = TABLE[["kind", "a/b"]].rename(columns=str.upper).assign(extra="x")
    new.loc[20, "A/B"] = new.loc[21, "KIND"] = None
    new.to_csv("b.csv", index=False, sep=";", decimal=",")
    assert run("predict", fitted / "fit", "b.csv", "--out", "out") == 0
    assert (pd.read_csv("out/states.csv")["state"] == bnpts.load(fitted / "fit").states).mean() > 0.97
    assert run("impute", fitted / "fit", "b.csv", "--out", "filled.csv") == 0
    filled = pd.read_csv("filled.csv")
    assert list(filled) == list(new) and filled.notna().all(axis=None) and "'=1+1" in set(filled["KIND"])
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
    monkeypatch.setattr("bnpts.inference.memory.allowed_bytes", lambda: 1e8)
    with pytest.raises(bnpts.InputError, match=r"GB of memory.* fewer cores or states"):
        bnpts.sample(bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=400), np.tile(ROWS, 200))
