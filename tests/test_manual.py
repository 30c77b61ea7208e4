"""The manual's examples run and do what it says, and so does a family that a user writes by following it."""

import re
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import bnpts
from tests.conformance.own_family import Exponential

ROOT = Path(__file__).parent.parent


def read_page(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def examples(page, language="python"):
    """Return the text of each block of code on a page of the manual."""
    return re.findall(rf"```{language}\n(.*?)```", read_page(page), re.DOTALL)


def run_examples(blocks, **predefined):
    """Run blocks of code one after another, and return their variables as the attributes of an object."""
    variables = dict(predefined)
    for code in blocks:
        exec(code, variables)
    return SimpleNamespace(**variables)


def test_the_manuals_own_family_is_the_one_that_the_conformance_suite_tests():
    assert examples("extending.md")[0] in (ROOT / "tests/conformance/own_family.py").read_text()


def test_the_process_example_decodes_its_own_simulation(capsys):
    run_examples(examples("process.md")[:1])
    assert float(capsys.readouterr().out.splitlines()[0]) > 0.95


@pytest.mark.filterwarnings("ignore:Not converged")
def test_the_methods_examples_find_three_states():
    page = run_examples(examples("methods.md"))
    assert page.point.n_states == 3
    assert page.fit.n_states == 3
    assert len(page.labels) == 5


def test_the_weight_example_finds_three_states():
    page = run_examples(examples("states.md")[:1])
    assert page.fit.n_states == 3


def test_the_refrigerator_example_finds_the_off_state():
    page = run_examples(examples("models.md"), bnpts=bnpts, emissions=bnpts.emissions, durations=bnpts.durations)
    is_on = np.repeat(np.arange(10) % 2, 60)
    watts = np.random.default_rng(0).normal(120 * is_on, 5)
    fit = bnpts.sample(page.model, watts, chains=1, warmup=60, draws=30, seed=0)
    assert ((fit.states != 0) == is_on).all()


def test_a_fit_of_ones_own_family_opens_where_the_class_is_not_defined(tmp_path):
    rows = np.random.default_rng(0).exponential(np.repeat([1, 50], 100))
    fit = bnpts.sample(bnpts.HMM(Exponential(), n_states=2), rows, chains=1, warmup=20, draws=20, seed=0)
    fit.save(tmp_path / "fit.nc")
    code = "import bnpts; fit = bnpts.load('fit.nc'); print(fit, fit.summary().to_csv()); fit.predict([1.0])"
    finished = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout.strip() == f"{fit} {fit.summary().to_csv()}".strip()
    assert "define or import that class" in finished.stderr


@dataclass(frozen=True)
class Coins(bnpts.emissions.Emission):
    """A user's family, in which each column is a Bernoulli variable with a uniform prior."""

    shapes: ClassVar = {"p": ("column",)}

    def allows(self, rows):
        return np.isin(rows, (0, 1))

    def log_density(self, parameters, rows):
        heads = np.nan_to_num(rows)
        tails = np.nan_to_num(1 - rows)
        return heads @ np.log(parameters["p"]).T + tails @ np.log1p(-parameters["p"]).T

    def features(self, rows):
        return np.nan_to_num(np.hstack([rows, 1 - rows]))

    def draw(self, statistics, previous, rng):
        heads, tails = np.hsplit(statistics, 2)
        return {"p": rng.beta(1 + heads, 1 + tails)}

    def simulate(self, parameters, states, rng):
        return rng.binomial(1, parameters["p"][states]).astype(float)


class UndeclaredCoins(Coins):
    """The same family, but it does not say that its parameter has an entry for each column."""

    shapes: ClassVar = {}


@pytest.mark.parametrize(
    ("family", "names"), [(Coins(), ["p[b]", "p[c]"]), (UndeclaredCoins(), ["p 0[b,c]", "p 1[b,c]"])]
)
def test_ones_own_parameters_are_reported_under_their_columns(family, names):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=400), "b": rng.binomial(1, 0.1, 400), "c": rng.binomial(1, 0.8, 400)})
    model = bnpts.HMM(bnpts.emissions.Product([("a", bnpts.emissions.Gaussian()), (["b", "c"], family)]), n_states=1)
    fit = bnpts.sample(model, frame, chains=1, warmup=5, draws=50, seed=0, progress=False)
    assert fit.summary()[names].iloc[0].tolist() == pytest.approx(frame[["b", "c"]].mean().tolist(), abs=0.02)


def test_ones_own_parameters_and_data_are_checked():
    with_parameters = partial(bnpts.HMM(Coins(), n_states=1).with_parameters, initial=[1], transitions=[[1]])
    process = with_parameters(emission_p=[[0.2, 0.9]])
    assert process.impute(np.array([[1, np.nan]]), method="maximal")[0] == pytest.approx([1, 0.9], abs=0.03)
    for call, complaint in [
        (with_parameters, "emission_p is missing"),
        (partial(with_parameters, emission_q=[[0.5]]), "no parameter emission_q"),
        (partial(with_parameters, emission_p=[[0.5], [0.5]]), "it must be 1 states × columns"),
        (partial(process.viterbi, np.ones((4, 3))), "the data has 3 columns"),
        (partial(process.viterbi, np.array([[0, 1], [np.nan, 2]])), "2 is not a value that Coins allows"),
    ]:
        with pytest.raises(bnpts.InputError, match=complaint):
            call()


@pytest.mark.filterwarnings("ignore:column")
def test_a_family_that_ignores_missing_cells_is_told():
    with pytest.raises(bnpts.InputError, match=r"Exponential\.features must give"):
        bnpts.sample(bnpts.HMM(Exponential(), n_states=2), np.array([[1, np.nan]] * 9), cores=1)


def agreement(estimated, true):
    """Return the share of binary labels that agree, up to label switching."""
    share_equal = np.mean(estimated == true)
    return max(share_equal, 1 - share_equal)


def check_index(page):
    assert len(page.week) == 7
    assert page.weather.step == (1, "days")
    assert page.fit.n_states == 2


def check_data(page):
    assert len(page.data) == 5
    assert agreement(page.prices["state"], np.repeat([0, 1], 100)) > 0.97


def check_factorial(page):
    assert np.abs(np.ravel(page.signal) - page.pump).mean() < 0.5


def check_subhmm(page):
    assert agreement(page.outer, page.regimes) > 0.95


def check_hogwild(page):
    assert np.allclose(page.covariance, np.linalg.inv(page.J), atol=0.25)


def check_moments(page):
    assert agreement(page.clusters, np.arange(10) % 2) == 1
    assert page.predictor.rank == 2


CHECKS = {
    "index.md": check_index,
    "data.md": check_data,
    "factorial.md": check_factorial,
    "subhmm.md": check_subhmm,
    "hogwild.md": check_hogwild,
    "moments.md": check_moments,
}


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize("page_name", CHECKS)
def test_a_pages_examples_do_what_it_says(page_name):
    CHECKS[page_name](run_examples(examples(page_name)))


def test_the_manuals_model_file_is_read(tmp_path):
    (text,) = examples("formats.md", "toml")
    (tmp_path / "model.toml").write_text(text)
    assert bnpts.load_model(tmp_path).duration == bnpts.durations.NegativeBinomial([5, 10], (600, 100))


def test_the_manual_lists_the_public_names():
    table = read_page("api.md").split("|---|")[1].split("##")[0]
    assert set(re.findall(r"`(\w+)`", table)) == set(bnpts.__all__)
