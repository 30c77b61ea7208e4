import re
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import bnpts
from tests.conformance.own_family import Exponential

ROOT = Path(__file__).parent.parent


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_manuals_own_family_is_the_one_that_the_conformance_suite_tests():
    assert examples("extending.md")[0] in (ROOT / "tests/conformance/own_family.py").read_text()


def test_the_process_example_decodes_its_own_simulation(capsys):
    exec(examples("process.md")[0], {})
    assert float(capsys.readouterr().out.splitlines()[0]) > 0.95


@pytest.mark.filterwarnings("ignore:Not converged")
def test_the_methods_examples_find_three_states():
    names = {}
    for code in examples("methods.md"):
        exec(code, names)
    assert (names["point"].n_states, names["fit"].n_states, len(names["labels"])) == (3, 3, 5)


def test_the_weight_example_finds_three_states():
    exec(examples("states.md")[0], names := {})
    assert names["fit"].n_states == 3


def test_the_refrigerator_example_finds_the_off_state():
    names = {"bnpts": bnpts, "emissions": bnpts.emissions, "durations": bnpts.durations}
    for code in examples("models.md"):
        exec(code, names)
    on = np.repeat(np.arange(10) % 2, 60)
    fit = bnpts.sample(
        names["model"], np.random.default_rng(0).normal(120 * on, 5), chains=1, warmup=60, draws=30, seed=0
    )
    assert ((fit.states != 0) == on).all()


def test_a_fit_of_ones_own_family_opens_where_the_class_is_not_defined(tmp_path):
    rows = np.random.default_rng(0).exponential(np.repeat([1, 50], 100))
    fit = bnpts.sample(bnpts.HMM(Exponential(), n_states=2), rows, chains=1, warmup=20, draws=20, seed=0)
    fit.save(tmp_path / "fit.nc")
    code = "import bnpts; fit = bnpts.load('fit.nc'); print(fit, fit.summary().to_csv()); fit.predict([1.0])"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.strip() == f"{fit} {fit.summary().to_csv()}".strip()
    assert "define or import that class" in done.stderr


@dataclass(frozen=True)
class Coins(bnpts.emissions.Emission):
    shapes: ClassVar = {"p": ("column",)}

    def allows(self, rows):
        return np.isin(rows, (0, 1))

    def log_density(self, parameters, rows):
        return np.nan_to_num(rows) @ np.log(parameters["p"]).T + np.nan_to_num(1 - rows) @ np.log1p(-parameters["p"]).T

    def features(self, rows):
        return np.nan_to_num(np.hstack([rows, 1 - rows]))

    def draw(self, statistics, previous, rng):
        return {"p": rng.beta(*np.hsplit(1 + statistics, 2))}

    def simulate(self, parameters, states, rng):
        return rng.binomial(1, parameters["p"][states]).astype(float)


class UndeclaredCoins(Coins):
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
    fix = partial(bnpts.HMM(Coins(), n_states=1).with_parameters, initial=[1], transitions=[[1]])
    process = fix(emission_p=[[0.2, 0.9]])
    assert process.impute(np.array([[1, np.nan]]), method="maximal")[0] == pytest.approx([1, 0.9], abs=0.03)
    for call, complaint in [
        (fix, "emission_p is missing"),
        (partial(fix, emission_q=[[0.5]]), "no parameter emission_q"),
        (partial(fix, emission_p=[[0.5], [0.5]]), "it must be 1 states × columns"),
        (partial(process.viterbi, np.ones((4, 3))), "the data has 3 columns"),
        (partial(process.viterbi, np.array([[0, 1], [np.nan, 2]])), "2 is not a value that Coins allows"),
    ]:
        with pytest.raises(bnpts.InputError, match=complaint):
            call()


@pytest.mark.filterwarnings("ignore:column")
def test_a_family_that_ignores_missing_cells_is_told():
    with pytest.raises(bnpts.InputError, match=r"Exponential\.features must give"):
        bnpts.sample(bnpts.HMM(Exponential(), n_states=2), np.array([[1, np.nan]] * 9), cores=1)


def run_page(page):
    names = {}
    for code in examples(page):
        exec(code, names)
    return names


def agreement(found, true):
    return abs(np.mean(found == true) - 0.5) + 0.5


OUTCOMES = {
    "index.md": lambda x: len(x["week"]) == 7 and x["weather"].step == (1, "days") and x["fit"].n_states == 2,
    "data.md": lambda x: len(x["data"]) == 5 and agreement(x["prices"]["state"], np.repeat([0, 1], 100)) > 0.97,
    "factorial.md": lambda x: np.abs(np.ravel(x["signal"]) - x["pump"]).mean() < 0.5,
    "subhmm.md": lambda x: agreement(x["outer"], x["regimes"]) > 0.95,
    "hogwild.md": lambda x: np.allclose(x["covariance"], np.linalg.inv(x["J"]), atol=0.25),
    "moments.md": lambda x: agreement(x["clusters"], np.arange(10) % 2) == 1 and x["predictor"].rank == 2,
}


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize("page", OUTCOMES)
def test_a_pages_examples_do_what_it_says(page):
    assert OUTCOMES[page](run_page(page))


def test_the_manuals_model_file_is_read(tmp_path):
    (text,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/formats.md").read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "model.toml").write_text(text)
    assert bnpts.load_model(tmp_path).duration == bnpts.durations.NegativeBinomial([5, 10], (600, 100))


def test_the_manual_lists_the_public_names():
    table = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("|---|")[1]
    assert set(re.findall(r"`(\w+)`", table)) == set(bnpts.__all__)
