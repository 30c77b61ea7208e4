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
SAVED_DRAWS = 4  # at least, by each chain of a run that was killed after its warm-up
pytestmark = pytest.mark.filterwarnings("ignore:Not converged", "ignore:max_states", "error:checkpoint")


def copy_with_another_seed(name, folder, seed=1):
    """A saved state holds its own generator, so only a run that started afresh would notice the other seed."""
    shutil.copytree(STOPPED / name, folder)
    run = json.loads((folder / "run.json").read_text())
    run["arguments"]["seed"] = seed
    (folder / "run.json").write_text(json.dumps(run))
    return folder


def trace_of(fit):
    return fit.result.posterior.scalars["log_density"] if fit.objective is None else fit.objective


def assert_went_on(name, tmp_path, resume):
    """Check the run against the undisturbed one: all of an optimisation, and the draws that a sampler had saved.

    A seed's later draws may differ between releases. They must not depend on the seed in the run's arguments.
    """
    fit = resume(copy_with_another_seed(name, tmp_path / "first"))
    trace, undisturbed = trace_of(fit), np.array(json.loads((STOPPED / name / "answer.json").read_text()))
    assert trace.shape == undisturbed.shape
    if fit.objective is not None:
        np.testing.assert_allclose(trace, undisturbed, rtol=1e-8)
        return fit
    if "warm-up" not in name:
        np.testing.assert_allclose(trace[:, :SAVED_DRAWS], undisturbed[:, :SAVED_DRAWS], rtol=1e-8)
    np.testing.assert_array_equal(trace_of(resume(copy_with_another_seed(name, tmp_path / "second", seed=2))), trace)
    return fit


@pytest.mark.parametrize("name", [name for name in RUNS if not name.startswith("ranks")])
def test_a_run_goes_on_from_its_saved_step(name, tmp_path):
    fit = assert_went_on(name, tmp_path, bnpts.resume)
    from_what_this_version_wrote = bnpts.resume(tmp_path / "first")
    np.testing.assert_array_equal(trace_of(from_what_this_version_wrote), trace_of(fit))


@pytest.mark.thorough("ranks-hogwild")
@pytest.mark.parametrize("name", [name for name in RUNS if name.startswith("ranks")])
def test_a_run_on_two_ranks_goes_on_from_its_saved_step(name, tmp_path):
    def resume_on_two_ranks(folder):
        finished = launch(2, "-m", "bnpts", "resume", folder)
        assert finished.returncode == 0, finished.stderr
        return bnpts.load(folder)

    assert_went_on(name, tmp_path, resume_on_two_ranks)


@pytest.mark.parametrize("name", ["warm-up", "sampling", "em", "mean-field", "svi", "moments"])
def test_starting_afresh_would_be_noticed(name, tmp_path):
    def start_afresh(folder):
        for state_file in folder.glob("state-*"):
            state_file.unlink()
        return bnpts.resume(folder)

    with pytest.raises(AssertionError):
        assert_went_on(name, tmp_path, start_afresh)
