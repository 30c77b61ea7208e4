"""Files that released versions wrote. They are never written again: a new format adds a folder beside them.

Each format's were made from its recording.csv, by the commands in its made.txt.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts.cli import main

STORED = Path(__file__).parent
FITS = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("*/*/fit.nc"))
pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_says_what_it_said_when_it_was_written(name, tmp_path):
    fit, summary = bnpts.load(STORED / name), json.loads((STORED / name / "summary.json").read_text())
    states, then = pd.read_csv(STORED / name / "states.csv"), pd.DataFrame(summary["states"]).set_index("state")
    np.testing.assert_array_equal(np.hstack(fit.states), states["state"])
    np.testing.assert_allclose(np.vstack(fit.state_probabilities).max(axis=1), states["probability"], atol=1e-6)
    np.testing.assert_allclose(fit.summary()[then.columns].to_numpy(float), then.to_numpy(float))
    assert fit.settings == summary["settings"]
    assert fit.model == bnpts.load_model(STORED / name)
    assert np.isfinite(fit.log_predictive(fit.data))
    fit.save(tmp_path / "again.nc")
    assert bnpts.load(tmp_path / "again.nc").summary().equals(fit.summary())


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*")), ids=lambda path: path.name)
def test_a_stored_checkpoint_goes_on_from_its_draws(folder, tmp_path):
    shutil.copytree(folder / "checkpoint", tmp_path / "checkpoint")
    longer = bnpts.resume(tmp_path / "checkpoint", draws=12, progress=False)
    densities = longer.result.posterior.scalars["log_density"]
    assert densities.shape == (1, 12)
    np.testing.assert_array_equal(
        densities[:, :8], bnpts.load(folder / "sampled").result.posterior.scalars["log_density"]
    )


def test_a_stored_model_file_still_runs(tmp_path):
    recording, model = STORED / "format-1/recording.csv", STORED / "format-1/em/model.toml"
    with pytest.raises(SystemExit) as stop:
        main(["fit", str(recording), "--model", str(model), "--out", str(tmp_path)])
    assert stop.value.code == 0
    assert bnpts.load(tmp_path).log_likelihood == pytest.approx(bnpts.load(model.parent).log_likelihood, abs=1e-3)


WORDS = STORED / "format-1/words"
ANSWERS = json.loads((WORDS / "answers.json").read_text())


def test_a_stored_fit_of_several_columns_of_words_predicts_as_it_did():
    fit, table = bnpts.load(WORDS / "command"), pd.read_csv(WORDS / "recording.csv")[::-1]
    states, log_predictive = ANSWERS["words"]
    for columns in (list(table), list(table)[::-1]):
        assert fit.predict(table[columns]).tolist() == states
        assert fit.log_predictive(table[columns]) == pytest.approx(log_predictive, rel=1e-12)


def test_a_stored_fit_keeps_a_column_that_would_now_be_the_time():
    fit, table = bnpts.load(WORDS / "counted.nc"), pd.read_csv(WORDS / "counted.csv")
    states, log_predictive = ANSWERS["counted"]
    assert fit.predict(table).tolist() == states
    assert fit.log_predictive(table) == pytest.approx(log_predictive, rel=1e-12)


@pytest.mark.filterwarnings("error:checkpoint")
def test_a_stored_checkpoint_of_words_goes_on_with_its_shared_alphabet(tmp_path):
    shutil.copytree(WORDS / "checkpoint", tmp_path / "checkpoint")
    for draws in (10, 12):  # the second starts from what this version wrote
        fit = bnpts.resume(tmp_path / "checkpoint", draws=draws, progress=False)
    np.testing.assert_allclose(fit.result.posterior.scalars["log_density"][0], ANSWERS["checkpoint"])
    assert fit.process().parameters["emission_probs"].shape == (2, 3, 6)


@pytest.mark.parametrize("is_read_alike", [True, False])
def test_a_stored_command_on_words_resumes(is_read_alike, tmp_path, monkeypatch):
    shutil.copytree(WORDS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    if not is_read_alike:
        pd.read_csv("recording.csv")[1:].to_csv("recording.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(["resume", "command", "--draws", "12"])
    assert stop.value.code == 0
    np.testing.assert_allclose(bnpts.load("command").result.posterior.scalars["log_density"][0], ANSWERS["command"])


def test_a_stored_model_file_of_words_still_runs(tmp_path):
    with pytest.raises(SystemExit) as stop:
        main(
            ["fit", str(WORDS / "recording.csv"), "--model", str(WORDS / "command/model.toml"), "--out", str(tmp_path)]
        )
    assert stop.value.code == 0
    assert (bnpts.load(tmp_path).states == bnpts.load(WORDS / "command").states).mean() in (0, 1)
