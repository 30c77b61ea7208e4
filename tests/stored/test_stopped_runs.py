"""A run of every method that format 1 checkpointed, and that was then killed, goes on from its saved step."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bnpts
from tests.parallel.launching import launch

STOPPED = Path(__file__).parent / "format-1/stopped"
RUNS = sorted(path.parent.name for path in STOPPED.glob("*/run.json"))
pytestmark = pytest.mark.filterwarnings("ignore:Not converged", "ignore:max_states", "error:checkpoint")


def copy_with_another_seed(name, folder):
    """A saved state holds its own generator, so only a run that started afresh would notice the other seed."""
    shutil.copytree(STOPPED / name, folder)
    run = json.loads((folder / "run.json").read_text())
    run["arguments"]["seed"] += 1
    (folder / "run.json").write_text(json.dumps(run))
    return folder


def assert_is_the_undisturbed_run(fit, name):
    trace = fit.result.posterior.scalars["log_density"] if fit.objective is None else fit.objective
    np.testing.assert_allclose(trace, json.loads((STOPPED / name / "answer.json").read_text()), rtol=1e-8)


@pytest.mark.parametrize("name", [name for name in RUNS if not name.startswith("ranks")])
def test_a_run_goes_on_from_its_saved_step(name, tmp_path):
    folder = copy_with_another_seed(name, tmp_path / name)
    assert_is_the_undisturbed_run(bnpts.resume(folder), name)
    assert_is_the_undisturbed_run(bnpts.resume(folder), name)  # now from what this version wrote


@pytest.mark.parametrize("name", [name for name in RUNS if name.startswith("ranks")])
def test_a_run_on_two_ranks_goes_on_from_its_saved_step(name, tmp_path):
    folder = copy_with_another_seed(name, tmp_path / name)
    finished = launch(2, "-m", "bnpts", "resume", folder)
    assert finished.returncode == 0, finished.stderr
    assert_is_the_undisturbed_run(bnpts.load(folder), name)


@pytest.mark.parametrize("name", ["warm-up", "em", "mean-field", "svi", "moments"])
def test_starting_afresh_would_be_noticed(name, tmp_path):
    folder = copy_with_another_seed(name, tmp_path / name)
    for state_file in folder.glob("state-*"):
        state_file.unlink()
    with pytest.raises(AssertionError):
        assert_is_the_undisturbed_run(bnpts.resume(folder), name)
