"""Every composition of every inner model either can be fitted, or is refused at construction with a cure."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpts
from bnpts import HDPHMM, HDPHSMM, HMM, HSMM, Factorial, FactorialHMM, Mixture, SubHMM, SwitchingHMM
from bnpts.durations import Geometric
from bnpts.emissions import Categorical, Gaussian
from bnpts.inference.support import refusal

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")

COMPOSITIONS = {
    "Mixture": lambda inner: Mixture(inner, n_components=2),
    "SwitchingHMM": lambda inner: SwitchingHMM(inner, n_regimes=2),
    "FactorialHMM": lambda inner: FactorialHMM([inner, inner]),
    "Factorial": lambda inner: Factorial({"a": inner, "b": inner}),
}
INNER_MODELS = {
    "HMM": lambda emission: HMM(emission, n_states=2),
    "reversible HMM": lambda emission: HMM(emission, n_states=2, reversible=True),
    "HSMM": lambda emission: HSMM(emission, Geometric(), n_states=2),
    "HDPHMM": lambda emission: HDPHMM(emission, max_states=3),
    "HDPHSMM": lambda emission: HDPHSMM(emission, Geometric(), max_states=3),
    "HMM of SubHMM": lambda emission: HMM(SubHMM(HMM(emission, n_states=2)), n_states=2),
    "HSMM of SubHMM": lambda emission: HSMM(SubHMM(HMM(emission, n_states=2)), Geometric(), n_states=2),
    "Mixture": lambda emission: Mixture(HMM(emission, n_states=2), n_components=2),
    "SwitchingHMM": lambda emission: SwitchingHMM(HMM(emission, n_states=2), n_regimes=2),
    "FactorialHMM": lambda emission: FactorialHMM([HMM(Categorical(), n_states=2)]),
    "Factorial": lambda emission: Factorial({"a": HMM(Gaussian(), n_states=2)}),
}
BASIC_MODELS = {"HMM", "reversible HMM", "HSMM", "HDPHMM", "HDPHSMM"}
ACCEPTED = {
    "Mixture": BASIC_MODELS | {"HMM of SubHMM", "HSMM of SubHMM"},
    "SwitchingHMM": {"HMM", "reversible HMM", "HDPHMM", "HMM of SubHMM"},
    "FactorialHMM": {"HMM", "reversible HMM"},
    "Factorial": BASIC_MODELS,
}
CURES = {
    "Mixture": "takes an HMM, HSMM, HDPHMM or HDPHSMM",
    "SwitchingHMM": "takes an HMM, HSMM, HDPHMM or HDPHSMM|use an HSMM of SubHMM",
    "FactorialHMM": "takes a list of HMMs with Categorical emissions",
    "Factorial": "must be an HMM, HSMM, HDPHMM or HDPHSMM|give every source emissions.Gaussian",
}
TINY_FITS = {
    "sample": partial(bnpts.sample, chains=1, warmup=5, draws=4),
    "fit_em": partial(bnpts.fit_em, restarts=1, iterations=3),
    "fit_moments": partial(bnpts.fit_moments, restarts=1, iterations=3),
}
METHODS = ("sample", "direct assignment", "fit_variational", "fit_em", "fit_moments", "hogwild", "exact MPI")


def suitable_emission(composition):
    return Categorical() if composition == "FactorialHMM" else Gaussian()


@pytest.mark.parametrize("inner_name", INNER_MODELS)
@pytest.mark.parametrize("composition", COMPOSITIONS)
def test_every_pair_is_fitted_or_is_refused_with_a_cure(composition, inner_name):
    emission = suitable_emission(composition)
    inner = INNER_MODELS[inner_name](emission)
    if inner_name not in ACCEPTED[composition]:
        with pytest.raises(bnpts.InputError, match=CURES[composition]):
            COMPOSITIONS[composition](inner)
        return

    model = COMPOSITIONS[composition](inner)
    levels = np.repeat([0, 1, 2, 3, 1, 0, 3, 2], 10)
    rows = levels if emission == Categorical() else np.random.default_rng(0).normal(5 * levels)
    sequences = np.split(rows, 2)
    methods = [method for method in TINY_FITS if refusal(model, method) is None]
    assert methods
    for method in methods:
        fit = TINY_FITS[method](model, sequences, cores=1, seed=0)
        assert [len(states) for states in fit.states] == [40, 40]
        assert np.isfinite(fit.process().log_likelihood(sequences))
        assert str(fit)


@pytest.mark.parametrize(
    ("composition", "supported"),
    [
        ("Mixture", {"sample", "fit_em", "fit_moments", "exact MPI"}),
        ("SwitchingHMM", {"sample", "fit_em", "fit_moments", "exact MPI"}),
        ("FactorialHMM", {"fit_moments", "exact MPI"}),
        ("Factorial", {"sample"}),
    ],
)
def test_a_composition_says_which_methods_it_rules_out(composition, supported):
    inner = HMM(suitable_emission(composition), n_states=2)
    model = COMPOSITIONS[composition](inner)
    assert {method for method in METHODS if model.unsupported_reason(method) is None} == supported
    assert all(inner.unsupported_reason(method) is None for method in METHODS)


def test_the_component_of_copies_is_their_inner_model():
    inner = HMM(Gaussian(), n_states=2)
    assert inner.component is inner
    assert Mixture(inner, n_components=2).component is inner
    assert SwitchingHMM(inner, n_regimes=2).component is inner


def test_substates_of_a_product_find_their_columns_by_name():
    family = bnpts.emissions.Product([("a", bnpts.emissions.Poisson()), ("b", bnpts.emissions.Poisson())])
    process = bnpts.HMM(bnpts.SubHMM(bnpts.HMM(family, n_states=1)), n_states=1).with_parameters(
        initial=[1],
        transitions=[[1]],
        emission_initial=[[1]],
        emission_transitions=[[[1]]],
        emission_0_rate=[[2]],
        emission_1_rate=[[30]],
    )
    table = pd.DataFrame({"b": [28, 35], "a": [1, 3]})
    assert process.log_likelihood(table) == pytest.approx(stats.poisson.logpmf(table, [30, 2]).sum())
