import os
import signal
import subprocess
import sys
import tracemalloc
from threading import Event, Thread, get_ident

import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.messages import Workspace
from bnpts.runtime import algorithm
from tests.reference.scores import hamming, sticky_labels, three_levels

GAUSSIAN, DURATION = emissions.Gaussian(), durations.NegativeBinomial()
MODELS = {
    "HMM": bnpts.HMM(GAUSSIAN, n_states=3),
    "HSMM": bnpts.HSMM(GAUSSIAN, durations.Geometric(), n_states=3),
    "HDPHMM": bnpts.HDPHMM(GAUSSIAN),
    "plain HDPHMM": bnpts.HDPHMM(GAUSSIAN, kappa=0),
    "HDPHSMM": bnpts.HDPHSMM(GAUSSIAN, DURATION),
}
SHORT = {"chains": 2, "warmup": 150, "draws": 150, "cores": 1, "seed": 0}


@pytest.mark.parametrize("name", MODELS)
def test_states_are_found_across_sequences_of_unequal_length(name):
    rows, labels = three_levels(900, columns=2)
    fit = bnpts.sample(MODELS[name], np.split(rows, [1, 3, 400]), **SHORT)
    assert [len(states) for states in fit.states] == [1, 2, 397, 500]
    assert fit.n_states == 3
    assert hamming(np.concatenate(fit.states), labels) == 0
    assert [changes[0] for changes in fit.change_probabilities] == [0] * 4


@pytest.mark.parametrize("name", ["HDPHMM", "HDPHSMM"])
def test_twelve_states_are_found_with_no_tuning(name):
    rng = np.random.default_rng(0)
    labels = sticky_labels(4000, 12, rng, stay=0.97)
    rows = 4.0 * np.column_stack(np.divmod(labels, 4)) + rng.normal(size=(4000, 2))
    assert hamming(bnpts.sample(MODELS[name], rows, **SHORT | {"warmup": 300}).states, labels) < 0.01


def test_the_seed_fixes_the_result_on_any_number_of_cores(monkeypatch):
    def run(**changed):
        fit = bnpts.sample(MODELS["HDPHSMM"], three_levels()[0], **SHORT | {"chains": 3, "draws": 20} | changed)
        return fit.result.posterior.scalars["log_density"].tolist(), fit.state_probabilities.tolist()

    serial = run()
    assert len(set(map(tuple, serial[0]))) == 3
    assert run(cores=2) == serial
    assert run(seed=1) != serial
    monkeypatch.setattr("bnpts.runtime.workers.FORKS", False)
    assert run(cores=2) == serial


@pytest.mark.parametrize("is_daemon", [False, True])
def test_workers_are_not_forked_while_another_thread_is_fitting(is_daemon, monkeypatch):
    """A child could inherit a lock that the other fit holds, such as that of numba's compiler."""
    has_begun, may_end = Event(), Event()

    class Waiting(emissions.Gaussian):
        def draw(self, *arguments):
            has_begun.set()
            may_end.wait()
            return super().draw(*arguments)

    def fit(emission, cores):
        return bnpts.sample(
            bnpts.HMM(emission, n_states=2), three_levels()[0], chains=2, warmup=2, draws=2, cores=cores
        )

    monkeypatch.setattr(os, "fork", lambda: pytest.fail("a worker was forked"))
    other = Thread(target=fit, args=(Waiting(), 1), daemon=is_daemon)
    other.start()
    try:
        has_begun.wait()
        assert len(fit(emissions.Gaussian(), cores=2).states) == len(three_levels()[0])
    finally:
        may_end.set()
        other.join()


@pytest.mark.parametrize(
    ("method", "options"),
    [(bnpts.sample, {"chains": 1, "warmup": 12, "draws": 5}), (bnpts.fit_em, {"restarts": 1, "iterations": 3})],
)
def test_one_run_shares_its_sequences_among_the_cores_with_the_same_result(method, options, monkeypatch):
    threads, each = set(), Workspace.map

    def noting_threads(workspace, work, items):
        def noted_work(*arguments):
            threads.add(get_ident())
            return work(*arguments)

        return each(workspace, noted_work, items)

    monkeypatch.setattr("bnpts.messages.chain.SHARE_CELLS", 200)
    monkeypatch.setattr(Workspace, "map", noting_threads)
    data = np.split(three_levels(600)[0], 12)
    alone = method(MODELS["HMM"], data, cores=1, seed=0, **options)
    assert threads == {get_ident()}
    assert alone.summary().equals(method(MODELS["HMM"], data, cores=2, seed=0, **options).summary())
    assert len(threads) > 1


def test_a_fresh_seed_is_stored():
    first = bnpts.sample(MODELS["HMM"], three_levels()[0], **SHORT | {"seed": None, "draws": 5})
    again = bnpts.sample(MODELS["HMM"], three_levels()[0], **first.settings)
    assert first.summary().equals(again.summary())


def test_memory_does_not_grow_as_draws_times_rows():
    rng = np.random.default_rng(0)
    rows = 8 * rng.integers(3, size=20_000) + rng.normal(size=20_000)  # so many segments that run lengths save nothing

    def peak(draws):
        tracemalloc.start()
        bnpts.sample(MODELS["HMM"], rows, **SHORT | {"chains": 1, "warmup": 20, "draws": draws})
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1)
    assert (peak(310) - peak(10)) / 300 < len(rows) / 4


@pytest.mark.parametrize(("sweeps", "phase"), [(30, "warm-up"), (170, "sampling")])
@pytest.mark.usefixtures("default_interrupt")
def test_ctrl_c_returns_the_draws_so_far(monkeypatch, sweeps, phase):
    advance = algorithm.advance
    pending = [signal.SIGINT]

    def interrupting(sampler, job, until, workspace):
        advance(sampler, job, until, workspace)
        if until >= sweeps and pending:
            signal.raise_signal(pending.pop())

    monkeypatch.setattr(algorithm, "advance", interrupting)
    monkeypatch.setattr("bnpts.runtime.driver.ROUND_SECONDS", 0)
    with pytest.warns(bnpts.FitWarning, match="interrupted"):
        fit = bnpts.sample(MODELS["HMM"], three_levels()[0], **SHORT)
    assert fit.settings["interrupted"] == phase
    assert fit.result.posterior.scalars["log_density"].shape == (2, max(sweeps - 150, 1))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_workers_error_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(algorithm, "advance", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bnpts.sample(MODELS["HMM"], three_levels()[0], **SHORT | {"cores": 2})


@pytest.mark.skipif(sys.platform != "linux", reason="workers are processes only on Linux")
def test_a_killed_worker_is_reported(monkeypatch):
    monkeypatch.setattr(algorithm, "advance", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(MemoryError, match="worker was killed"):
        bnpts.sample(MODELS["HMM"], three_levels()[0], **SHORT | {"cores": 2})


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False)])
def test_the_progress_bar_stays_out_of_logs(capsys, progress, shown):
    bnpts.sample(MODELS["HMM"], three_levels()[0], **SHORT, progress=progress)
    assert ("300/300" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(
    ("setting", "value"),
    [("chains", 0), ("warmup", -1), ("draws", 0), ("draws", 2.5), ("cores", 0), ("seed", -1), ("method", "nuts")],
)
def test_an_impossible_setting_is_named(setting, value):
    with pytest.raises(bnpts.InputError, match=setting):
        bnpts.sample(MODELS["HMM"], [1.0, 2.0], **{setting: value})


@pytest.mark.parametrize(
    ("emission", "data", "message"),
    [
        (emissions.Poisson(), [1, -2], "row 1: -2 is negative"),
        (emissions.Poisson(), [1, 2.5], r"row 1: 2\.5 is fractional"),
        (GAUSSIAN, [1, "high"], "row 1: 'high' is not a number"),
        (GAUSSIAN, [np.nan, np.nan], "every cell of the data is missing"),
        (emissions.Gaussian(mean=[0, 0]), [1, 2], "mean has shape"),
        (emissions.Gaussian(scale=[[1, 2], [2, 1]]), np.eye(2), "positive definite"),
    ],
)
def test_data_that_does_not_suit_the_family_is_refused(emission, data, message):
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.sample(bnpts.HDPHMM(emission), data)


def test_importing_the_package_loads_no_slow_library():
    slow = {"scipy", "pandas", "xarray", "arviz", "matplotlib", "rich"}
    code = f"from bnpts import *; import sys; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
