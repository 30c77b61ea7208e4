"""What holds across the methods: the table of support, starts from one another, Ctrl-C and storage."""

import os
import signal
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import arviz
import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.inference import support
from bnpts.models import Problem, VariationalPosterior
from bnpts.results import storage
from tests.conformance.own_family import Exponential
from tests.reference import compatibility
from tests.reference.scores import hamming, three_levels

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")

QUICK = {
    "sample": partial(bnpts.sample, chains=1, warmup=0, draws=3, seed=0),
    "fit_variational": partial(bnpts.fit_variational, passes=2, seed=0),
    "svi": partial(bnpts.fit_variational, batch_size=1, passes=1, seed=0),
    "fit_em": partial(bnpts.fit_em, restarts=1, iterations=2, seed=0),
}
TRUTH = np.repeat([0, 1, 0, 1], 12)
CELLS = np.split(np.random.default_rng(0).integers(1, 4, 48) + 10.0 * TRUTH, 2)
MODEL = bnpts.HMM(emissions.Gaussian(), n_states=3)
ROWS, LABELS = three_levels(300)


@pytest.fixture(autouse=True)
def short_starts(monkeypatch):
    for name in (
        "build_fit.DRAWS",
        "optimize.starts.SEARCH_SWEEPS",
        "optimize.starts.SAMPLE_PASSES",
        "optimize.starts.EM_SEARCH_SWEEPS",
    ):
        monkeypatch.setattr(f"bnpts.inference.{name}", 2)
    monkeypatch.setattr("bnpts.inference.optimize.starts.MIXTURE_ITERATIONS", 2)


def test_the_manual_has_the_table():
    assert compatibility.table() in (Path(__file__).parents[2] / "docs/methods.md").read_text(encoding="utf-8")
    assert {*compatibility.EMISSIONS, "Emission"} == {*emissions.__all__, "SubHMM"}
    assert {*compatibility.DURATIONS, "from_examples"} == set(durations.__all__)


@pytest.mark.parametrize("cell", compatibility.cells(), ids=" ".join)
def test_each_cell_works_or_names_a_method_that_does(cell, monkeypatch):
    model, known = compatibility.cells()[cell], np.where(np.arange(48) % 3, TRUTH, -1)
    methods = {"direct assignment": partial(QUICK["sample"], method="direct-assignment"), **QUICK}
    works = [name for name in methods if not support.refusal(model, name.replace("svi", "fit_variational"))]
    for name in works:
        fit = methods[name](model, CELLS, labels=known)
        assert hamming(np.concatenate(fit.states), TRUTH) < 0.2
        assert np.isfinite(fit.summary().to_numpy()).all()
        assert np.isfinite(fit.log_predictive(CELLS))
    monkeypatch.setattr(Problem, "from_data", lambda *_: pytest.fail("work began"))
    for name in methods.keys() - works:
        last_that_works = {"svi": "fit_variational"}.get(works[-1], works[-1])
        with pytest.raises(bnpts.InputError, match=rf"cannot fit.* Use (?=sample ).*{last_that_works}"):
            methods[name](model, CELLS)


@dataclass(frozen=True)
class OnlySampled(Exponential):
    mode = mean_field = None


@pytest.mark.parametrize("name", ["fit_em", "fit_variational"])
def test_ones_own_family_is_told_what_it_lacks(name):
    with pytest.raises(bnpts.InputError, match=r"OnlySampled does not define .* Use sample \S+ \S+$"):
        QUICK[name](bnpts.HMM(emissions.Product([(0, OnlySampled())]), n_states=2), CELLS)


@pytest.fixture(scope="module")
def earlier():
    """One result of each method. The sampled one is of another model."""
    semi_markov = bnpts.HDPHSMM(emissions.StudentT(), durations.Geometric())
    first = bnpts.sample(semi_markov, ROWS, chains=1, warmup=80, draws=10, seed=0)
    return {name: first if name == "sample" else method(MODEL, ROWS, init=first) for name, method in QUICK.items()}


@pytest.mark.parametrize("second", QUICK)
@pytest.mark.parametrize("first", QUICK)
def test_any_method_starts_from_any_other(earlier, first, second):
    fit = QUICK[second](MODEL, ROWS, init=earlier[first])
    assert hamming(fit.states, LABELS) == 0


def test_a_start_with_too_many_states_gives_its_most_used():
    moves = {"initial": [0.25] * 4, "transitions": 0.8 * np.eye(4) + 0.05}
    wide = bnpts.HDPHMM(emissions.Gaussian()).with_parameters(
        **moves, emission_mean=[0, 99, 8, 16], emission_covariance=[1] * 4
    )
    with pytest.warns(bnpts.FitWarning, match="room for 3"):
        assert hamming(bnpts.fit_em(MODEL, ROWS, init=wide).states, LABELS) == 0


def test_a_poor_start_is_really_used():
    moves = {"initial": [1 / 3] * 3, "transitions": np.full((3, 3), 1 / 3)}
    poor = MODEL.with_parameters(**moves, emission_mean=[-1, 1, 12], emission_covariance=[1, 1, 20])
    assert all(hamming(method(MODEL, ROWS, init=poor).states, LABELS) > 0.2 for method in QUICK.values())


@pytest.mark.parametrize("name", QUICK)
def test_a_start_that_cannot_serve(earlier, name):
    for rows, init, message in [
        (three_levels(columns=2)[0], earlier["fit_em"], "init does not suit this data"),
        (ROWS, "fit.nc", "use bnpts.load"),
    ]:
        with pytest.raises(bnpts.InputError, match=message):
            QUICK[name](MODEL, rows, init=init)


@pytest.mark.parametrize("name", list(QUICK)[1:])
def test_a_fit_comes_back_whole(earlier, name, tmp_path):
    fit = earlier[name]
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert (str(loaded), loaded.bic, loaded.log_predictive(ROWS)) == (str(fit), fit.bic, fit.log_predictive(ROWS))
    assert (loaded.objective == fit.objective).all()
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))
    assert "emission_mean" in arviz.from_netcdf(tmp_path / "fit.nc").posterior


@pytest.mark.usefixtures("default_interrupt")
@pytest.mark.parametrize("call", [1, 9])
@pytest.mark.parametrize(
    "method",
    [
        partial(bnpts.fit_em, restarts=1, iterations=10**6),
        partial(bnpts.fit_variational, passes=10**6),
        partial(bnpts.fit_variational, batch_size=1, passes=10**6),
    ],
)
def test_ctrl_c_returns_what_there_is(method, call, earlier, monkeypatch):
    e_step, calls = VariationalPosterior.e_step, []

    def interrupting(*arguments):
        calls.append(1)
        if len(calls) == call:
            os.kill(os.getpid(), signal.SIGINT)
        return e_step(*arguments)

    monkeypatch.setattr(VariationalPosterior, "e_step", interrupting)
    with pytest.warns(bnpts.FitWarning, match="interrupted"):
        fit = method(MODEL, ROWS, init=earlier["fit_em"], tolerance=0, seed=0)
    assert not fit.diagnostics.converged
    assert hamming(fit.states, LABELS) == 0
