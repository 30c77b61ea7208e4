"""The checks that models and families make of their arguments."""

import pytest

import bnpts
from bnpts import durations, emissions

GAUSSIAN = emissions.Gaussian()
GEOMETRIC = durations.Geometric()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bnpts.HMM(GAUSSIAN, n_states=0), "n_states must be a whole number"),
        (lambda: bnpts.HSMM(GAUSSIAN, GEOMETRIC, n_states=1), "use an HMM"),
        (lambda: bnpts.HDPHMM(GAUSSIAN, alpha=0), "alpha must be above 0"),
        (lambda: bnpts.HDPHMM(GAUSSIAN, gamma=float("nan")), "gamma must be finite"),
        (lambda: bnpts.HDPHMM(GAUSSIAN, kappa=-1), "kappa must be 0 or more"),
        (lambda: bnpts.HDPHMM(emissions.Gaussian), r"call it: emissions.Gaussian\(\)"),
        (lambda: bnpts.HDPHSMM(GAUSSIAN, emissions.Poisson()), "family from bnpts.durations"),
        (lambda: durations.NegativeBinomial(r=[]), "r is empty"),
        (lambda: durations.NegativeBinomial(r=range(3)), "r must be a whole number"),
        (lambda: durations.NegativeBinomial(p_prior=1), "pair"),
        (lambda: emissions.Poisson(shape=-1), "shape must be above 0"),
    ],
)
def test_an_impossible_setting_is_refused_at_construction(build, message):
    with pytest.raises(bnpts.InputError, match=message):
        build()


def test_models_are_immutable_values():
    model = bnpts.HDPHMM(emissions.Gaussian(mean=[0, 1]))
    assert {model} == {bnpts.HDPHMM(emissions.Gaussian(mean=(0.0, 1.0)))}
    with pytest.raises(AttributeError):
        model.alpha = 3
