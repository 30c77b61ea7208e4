"""Which capabilities each family has, and how the methods of a user's family are recognised."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import HDPHMM, HMM, SubHMM
from bnpts.emissions import AutoRegressive, Categorical, Gamma, Gaussian, Poisson, Product, StudentT
from bnpts.emissions.protocols import (
    adaptation,
    conjugacy,
    hidden_variables,
    likelihood,
    nesting,
    prediction,
    reporting,
)
from bnpts.emissions.protocols.capabilities import family_lacking, supports
from bnpts.emissions.protocols.conjugacy import (
    Collapsible,
    ExponentialFamily,
    HasMarginalLikelihood,
    HasMeanField,
    HasMode,
)
from bnpts.emissions.protocols.hidden_variables import HasHiddenVariables, SamplesMissing
from bnpts.emissions.protocols.likelihood import EncodesRows
from bnpts.emissions.protocols.nesting import HasSubstates
from bnpts.emissions.protocols.overriding import DOCUMENTED_HOOKS
from tests.conformance.own_family import Exponential

ESTIMATES = {HasMode, HasMeanField, HasMarginalLikelihood}
BUILT_IN = {EncodesRows, *ESTIMATES}
NESTED = {EncodesRows, HasHiddenVariables, HasSubstates}
PROTOCOLS = {*BUILT_IN, *NESTED, Collapsible, ExponentialFamily, SamplesMissing}
SYMBOLS = HMM(Categorical(), n_states=2)


@dataclass(frozen=True)
class WithoutMode(Exponential):
    mode = None


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (Gaussian(), {*BUILT_IN, HasHiddenVariables, Collapsible, ExponentialFamily}),
        (StudentT(), {*BUILT_IN, HasHiddenVariables}),
        (AutoRegressive(), {*BUILT_IN, HasHiddenVariables, SamplesMissing, Collapsible}),
        (Gamma(), {*BUILT_IN, ExponentialFamily}),
        (Exponential(), ESTIMATES),
        (WithoutMode(), ESTIMATES - {HasMode}),
        (Product([(0, Poisson()), (1, Categorical())]), {*BUILT_IN, Collapsible}),
        (
            Product([(0, WithoutMode()), (1, AutoRegressive())]),
            {*BUILT_IN, HasHiddenVariables, SamplesMissing} - {HasMode},
        ),
        (SubHMM(HMM(Gaussian(), n_states=2)), {*NESTED, HasMode, HasMeanField, Collapsible}),
        (SubHMM(HDPHMM(StudentT())), {*NESTED, HasMeanField}),
        (SubHMM(HMM(Gaussian(), n_states=2, reversible=True)), {*NESTED, HasMode}),
        (SubHMM(HMM(WithoutMode(), n_states=2, left_to_right=True)), {*NESTED, HasMeanField}),
    ],
)
def test_capabilities_are_found_inside_composite_families(family, expected):
    assert {protocol for protocol in PROTOCOLS if supports(family, protocol)} == expected
    assert nesting.has_substates(family) == (HasSubstates in expected)


def test_the_part_that_lacks_a_method_is_named():
    assert family_lacking(Product([(0, Gaussian()), (1, WithoutMode())]), conjugacy.HasMode) == "WithoutMode"
    assert family_lacking(SubHMM(HDPHMM(Gaussian())), conjugacy.HasMode) == "SubHMM(HDPHMM)"
    reversible = SubHMM(HMM(Gaussian(), n_states=2, reversible=True))
    assert family_lacking(reversible, conjugacy.HasMeanField) == "SubHMM(reversible HMM)"
    with pytest.raises(NotImplementedError, match=r"WithoutMode does not define mode\(\)"):
        conjugacy.mode(WithoutMode(), np.zeros((2, 2)), weight=1)


def test_only_autoregressions_and_substates_make_rows_dependent():
    assert not any(map(likelihood.rows_are_independent, [AutoRegressive(), SubHMM(SYMBOLS)]))
    assert all(map(likelihood.rows_are_independent, [Gaussian(), Exponential(), Product([(0, Poisson())])]))


def test_a_users_helper_methods_and_fields_are_not_mistaken_for_hooks():
    def helper(self, *arguments):
        pytest.fail("a helper method was called as a hook")

    modules = (adaptation, conjugacy, hidden_variables, likelihood, nesting, prediction, reporting)
    names = {name for namespace in (*modules, *PROTOCOLS) for name in vars(namespace) if not name.startswith("_")}
    with_helpers = type("WithHelpers", (Exponential,), dict.fromkeys(names - set(DOCUMENTED_HOOKS), helper))
    assert {protocol for protocol in PROTOCOLS if supports(with_helpers(), protocol)} == ESTIMATES

    rows = np.random.default_rng(0).exponential(np.repeat([1, 50], 40))
    rows[5] = np.nan
    plain, helped = (
        bnpts.sample(HMM(family, n_states=2), rows, chains=1, warmup=10, draws=10, cores=1, seed=0, progress=False)
        for family in (Exponential(), with_helpers())
    )
    assert helped.summary().equals(plain.summary())
    assert helped.impute(rows)[5] == plain.impute(rows)[5]

    @dataclass(frozen=True)
    class WithSettingCalledMode(Exponential):
        mode: str = "fast"

    assert not supports(WithSettingCalledMode(), HasMode)


def test_a_subclass_of_a_built_in_family_overrides_its_hooks():
    class ShiftedMeans(Poisson):
        def means(self, parameters):
            return parameters["rate"] + 1

    assert prediction.means(ShiftedMeans(), {"rate": np.ones((1, 1))}).item() == 2


@pytest.mark.parametrize(
    "composition",
    [
        bnpts.Mixture(SYMBOLS, n_components=2),
        bnpts.SwitchingHMM(SYMBOLS, n_regimes=2),
        bnpts.FactorialHMM([SYMBOLS, SYMBOLS]),
    ],
)
def test_a_subhmm_of_a_composition_is_refused_with_what_to_use(composition):
    advice = r"SubHMM\(HMM\(Categorical\(\.\.\.\), n_states=4\)\)"
    with pytest.raises(bnpts.InputError, match=f"not a {type(composition).__name__}; .*{advice}"):
        SubHMM(composition)


def test_autoregressive_substates_name_the_cure_for_a_gap_in_time():
    days = pd.date_range("2020-01-01", periods=41).delete(20)
    table = pd.DataFrame({"level": np.random.default_rng(0).normal(size=40)}, index=days)
    family = SubHMM(HMM(AutoRegressive(), n_states=2))
    with pytest.raises(bnpts.InputError, match=r"the gap at .* read\(\.\.\., time=False\)"):
        family.adapt(bnpts.read(table))
    family.adapt(bnpts.read(table, time=False))
