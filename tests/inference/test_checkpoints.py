"""A run that is stopped anywhere, and resumed, gives what an undisturbed one does."""

import errno
import io
import itertools
import os
import signal
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.cli import main
from bnpts.inference import schemas
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.io.checkpoints import Checkpoint, Schema
from bnpts.io.checkpoints.serialize import serialize
from bnpts.runtime import algorithm
from tests.reference.scores import three_levels

ROWS, GAUSSIAN = three_levels(240)[0], emissions.Gaussian()
HDP, FEW = bnpts.HDPHSMM(GAUSSIAN, durations.NegativeBinomial(), max_states=6), bnpts.HMM(GAUSSIAN, n_states=3)
SHORT = {"chains": 2, "warmup": 30, "draws": 12, "cores": 1}
RUNS = {
    "sample": (bnpts.sample, HDP, SHORT | {"labels": np.where(np.arange(240) < 5, 0, -1)}),
    "forked": (bnpts.sample, HDP, SHORT | {"cores": 2}),
    "direct": (bnpts.sample, HDP, SHORT | {"method": "direct-assignment"}),
    "factorial": (bnpts.sample, bnpts.Factorial({"a": FEW, "b": FEW}), SHORT),
    "em": (bnpts.fit_em, FEW, {"restarts": 2, "iterations": 9, "tolerance": 0, "cores": 1}),
    "mean field": (
        bnpts.fit_variational,
        HDP,
        {
            "passes": 25,
            "init": FEW.with_parameters(
                initial=np.full(3, 1 / 3),
                transitions=np.full((3, 3), 1 / 3),
                emission_mean=[0, 1, 2],
                emission_covariance=[9] * 3,
            ),
        },
    ),
    "moments": (bnpts.fit_moments, FEW, {"restarts": 2, "iterations": 30, "tolerance": 0, "cores": 1}),
    "svi": (bnpts.fit_variational, FEW, {"batch_size": 1, "window": 40, "passes": 3}),
}
pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def single_steps(monkeypatch):
    monkeypatch.setattr("bnpts.runtime.driver.ROUND_SECONDS", 0)
    for name in (
        "build_fit.DRAWS",
        "optimize.starts.SEARCH_SWEEPS",
        "optimize.starts.SAMPLE_PASSES",
        "optimize.starts.EM_SEARCH_SWEEPS",
    ):
        monkeypatch.setattr(f"bnpts.inference.{name}", 4)


def on_save(monkeypatch, action, every):
    calls, save = itertools.count(1), Checkpoint.save

    def save_and_act(*arguments):
        save(*arguments)
        if next(calls) % every == 0:
            action()

    monkeypatch.setattr(Checkpoint, "save", save_and_act)


def kill():
    raise Killed


def run(name, **options):
    method, model, settings = RUNS[name]
    return method(model, ROWS, seed=0, **settings | options)


def assert_same(fit, other):
    np.testing.assert_array_equal(fit.state_probabilities, other.state_probabilities)
    np.testing.assert_array_equal(fit.objective, other.objective)
    np.testing.assert_equal(fit.result.posterior.parameters, other.result.posterior.parameters)
    assert fit.settings == other.settings


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.thorough) if name == "direct" else name for name in RUNS]
)
def test_a_run_that_is_killed_again_and_again_ends_as_an_undisturbed_one(name, tmp_path, monkeypatch):
    on_save(monkeypatch, kill, every=7 if "cores" in RUNS[name][2] and name != "em" else 4)
    with pytest.raises(Killed):
        run(name, checkpoint=tmp_path, checkpoint_every=0)
    for _ in range(40):
        try:
            return assert_same(bnpts.resume(tmp_path), run(name))
        except Killed:
            continue
    pytest.fail("it makes no headway")


def test_draws_are_added_to_a_finished_run(tmp_path):
    run("sample", checkpoint=tmp_path)
    assert_same(bnpts.resume(tmp_path, draws=20), run("sample", draws=20))
    with pytest.raises(bnpts.InputError, match="data has changed"):
        bnpts.resume(tmp_path, ROWS + 1e-9)
    with pytest.raises(bnpts.InputError, match="already holds a run"):
        run("sample", checkpoint=tmp_path)


def test_a_torn_checkpoint_falls_back_on_the_one_before(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        on_save(patch, kill, every=35)
        run("sample", checkpoint=tmp_path, checkpoint_every=0)
    last = tmp_path / "state-35-0.zip"
    torn = last.read_bytes()[:-200]
    last.write_bytes(torn)
    with pytest.warns(bnpts.FitWarning, match="checkpoint 35 .* is not whole"):
        assert_same(bnpts.resume(tmp_path), run("sample"))
    bnpts.resume(tmp_path, draws=20)
    assert last.read_bytes() == torn
    assert len(list(tmp_path.glob("state-*"))) == 3


def with_text_replaced(archive, old, new):
    """Rewrite the JSON trees in an archive, and in the archives that it holds."""
    rewritten = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(rewritten, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".zip"):
                content = with_text_replaced(content, old, new)
            target.writestr(name, content.replace(old, new) if name == "state.json" else content)
    return rewritten.getvalue()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"ChainState",1', b'"ChainState",2', "version 2 of 'ChainState'"),
        (b'"Relabeller"', b'"Recorder"', "'Recorder', which this version does not know"),
        (b'"move_counts"', b'"tally"', "other fields.*move_counts"),
    ],
)
def test_a_state_of_an_unknown_kind_is_refused_and_left_as_it_is(old, new, cause, tmp_path):
    run("sample", checkpoint=tmp_path)
    (state_file,) = tmp_path.glob("state-*")
    changed = with_text_replaced(state_file.read_bytes(), old, new)
    state_file.write_bytes(changed)
    with pytest.raises(bnpts.InputError, match=f"{cause}.*left as it is"):
        bnpts.resume(tmp_path)
    assert list(tmp_path.glob("state-*")) == [state_file]
    assert state_file.read_bytes() == changed


@pytest.mark.parametrize("name", ["sample", "factorial", "em", "mean field", "moments", "svi"])
def test_no_step_changes_the_state_that_it_is_given(name, monkeypatch):
    all_schemas = schemas.GIBBS, schemas.FACTORIAL, schemas.EM, schemas.MEAN_FIELD, schemas.MOMENTS
    schema = Schema(*(record for of_method in all_schemas for record in of_method.records.values()))
    phase_of, checked = algorithm.phase_of, []

    def contents(state):
        with zipfile.ZipFile(io.BytesIO(serialize(state, schema, {}))) as archive:
            return [archive.read(entry) for entry in archive.namelist()]

    def checking_phase_of(phases, state):
        phase = phase_of(phases, state)

        def checked_step(state, workspace, rng):
            before = contents(state)
            next_state = phase.step(state, workspace, rng)
            checked.append(contents(state) == before)
            return next_state

        return replace(phase, step=checked_step) if type(state).__name__ in schema.records else phase

    monkeypatch.setattr(algorithm, "phase_of", checking_phase_of)
    run(name)
    assert len(checked) > 5
    assert all(checked)


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(bnpts.FitWarning, match="No space left"):
        on_save(patch, lambda: patch.setattr(os, "fsync", full), every=20)
        finished = run("sample", checkpoint=tmp_path, checkpoint_every=0)
    assert sorted(path.name for path in tmp_path.glob("*state*")) == ["state-19-0.zip", "state-20-0.zip"]
    assert_same(bnpts.resume(tmp_path), finished)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
def test_each_signal_saves_the_state(number, tmp_path, monkeypatch, default_interrupt):
    calls, add = itertools.count(), Relabeller.add

    def add_and_signal(*arguments):
        add(*arguments)
        if next(calls) == 4:
            signal.raise_signal(number)

    with monkeypatch.context() as patch, warnings.catch_warnings():
        patch.setattr(Relabeller, "add", add_and_signal)
        try:
            outcome = run("sample", checkpoint=tmp_path).settings.get("interrupted")
        except SystemExit as ended:
            outcome = ended.code
    expected = {signal.SIGUSR1: (None, 2), signal.SIGTERM: (143, 1), signal.SIGINT: ("sampling", 1)}[number]
    assert (outcome, len([*tmp_path.glob("state-*")])) == expected
    assert_same(bnpts.resume(tmp_path), run("sample"))


def test_the_command_resumes_from_another_folder_and_refuses_changed_data(tmp_path, monkeypatch, capsys):
    def status(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code

    pd.DataFrame(ROWS).add_prefix("y").to_csv(tmp_path / "a.csv", index=False)
    arguments = "fit", "a.csv", "--out", "out", "--chains", 1, "--warmup", 10, "--draws", 8, "--checkpoint-every", 0
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        on_save(patch, kill, every=12)
        with pytest.raises(Killed):
            status(*arguments)
        assert status(*arguments) == 2 and "bnpts resume" in capsys.readouterr().err
    assert status("resume", tmp_path / "out") == 0
    fit = bnpts.load(tmp_path / "out")
    again = bnpts.sample(fit.model, fit.data, chains=1, warmup=10, draws=8, seed=fit.settings["seed"])
    np.testing.assert_array_equal(fit.state_probabilities, again.state_probabilities)
    (tmp_path / "a.csv").write_text("y0\n1\n2\n")
    assert status("resume", tmp_path / "out") == 2 and "data has changed" in capsys.readouterr().err
    assert status("resume", tmp_path) == 2 and "no run to resume" in capsys.readouterr().err


def test_a_refused_call_leaves_the_folder_as_it_was(tmp_path):
    with pytest.raises(bnpts.InputError, match="labels have shape"):
        run("sample", checkpoint=tmp_path, labels=[0, 1])
    fit = run("sample", checkpoint=tmp_path)
    with pytest.raises(bnpts.InputError, match="GB of memory"):
        bnpts.resume(tmp_path, draws=10**12)
    assert_same(bnpts.resume(tmp_path), fit)


def test_an_interval_with_no_folder_is_pointed_out():
    with pytest.warns(bnpts.FitWarning, match="nothing is saved"):
        run("em", checkpoint_every=5)
