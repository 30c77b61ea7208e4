"""The family that docs/new-duration.md builds passes the conformance tests, with the row that the page gives it."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import bnpts
from bnpts import durations
from bnpts.durations import Geometric
from bnpts.durations.base import Duration
from tests.conformance import duration_table, geweke, test_durations
from tests.conformance.emission_table import EMISSIONS

PAGE = Path(__file__).parents[2] / "docs/new-duration.md"
COUNTS = EMISSIONS["Poisson"]


@pytest.fixture(scope="module")
def row():
    family_code, row_code = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    family_module = {"__name__": __name__}
    exec(family_code, family_module)
    package = SimpleNamespace(Weibull=family_module["Weibull"])
    table_module = vars(duration_table) | {"durations": package, "DURATIONS": {}}
    exec(row_code, table_module)
    return table_module["DURATIONS"]["Weibull"]


def test_it_passes_the_tests_of_every_family(row, monkeypatch, tmp_path):
    monkeypatch.setitem(duration_table.DURATIONS, "Weibull", row)
    test_durations.test_the_law_is_scipys("Weibull")
    test_durations.test_censored_durations_are_extended_from_the_tail("Weibull", least=12)
    test_durations.test_statistics_add("Weibull")
    test_durations.test_a_fit_recovers_the_law_and_can_be_stored("Weibull", tmp_path)


def test_its_mean_holds_beyond_the_lengths_that_are_summed(row):
    parameters = {"scale": np.array([100.0, 2000.0])}
    survival = np.exp(row.family.log_survival(parameters, np.arange(1, 50_000)))
    np.testing.assert_allclose(row.family.mean(parameters), survival.sum(axis=1), rtol=1e-6)


def test_its_sweep_leaves_the_posterior_invariant(row, effort):
    model = bnpts.HSMM(COUNTS.family, row.family, n_states=2)
    assert geweke.failures(geweke.drift(model, COUNTS, row, restarts=effort(100, 300), steps=4)) == {}


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize(
    "options", [{"split_merge": 1}, pytest.param({"method": "direct-assignment"}, marks=pytest.mark.thorough)]
)
def test_the_core_serves_the_other_samplers(row, options):
    rows = np.random.default_rng(0).normal(np.repeat([0, 10] * 4, 15))
    model = bnpts.HDPHSMM(bnpts.emissions.Gaussian(), row.default, max_states=4)
    assert bnpts.sample(model, rows, chains=1, warmup=60, draws=20, cores=1, seed=0, **options).n_states == 2


@pytest.mark.parametrize("method", ["mode", "mean_field"])
def test_a_family_says_which_methods_it_supports(row, method):
    assert not row.family.supports(method)
    assert not durations.AtLeast(3, row.family).supports(method)
    assert durations.Geometric().supports(method)
    assert durations.AtLeast(3, durations.Geometric()).supports(method)


def test_a_censored_length_far_beyond_any_table_has_the_right_law():
    family, mean = Geometric(), 1e10
    states, least = np.zeros(2000, int), np.full(2000, 5)
    drawn = Duration.sample_censored_lengths(
        family, {"p": np.array([1 - 1 / mean])}, states, least, np.random.default_rng(0)
    )
    assert stats.kstest(drawn / mean, "expon").pvalue > 0.01
