import numpy as np
import pytest
from scipy import stats

import bnpts
from bnpts import durations, emissions
from tests.inference.geweke import Twin, drift, failures


def normal_inverse_wishart(size, rng):
    covariance = stats.invwishart(5, [[2, 0.5], [0.5, 1]]).rvs(size, random_state=rng)
    return {"mean": np.array([rng.multivariate_normal([1, 0], 2 * x) for x in covariance]), "covariance": covariance}


def normal_rows(parameters, labels, rng):
    roots = np.linalg.cholesky(parameters["covariance"][labels])
    return parameters["mean"][labels] + (roots @ rng.normal(size=(len(labels), 2, 1)))[..., 0]


GAUSSIAN = Twin(
    emissions.Gaussian(mean=[1, 0], mean_weight=0.5, scale=[[2, 0.5], [0.5, 1]], scale_dof=5, resolution=0),
    normal_inverse_wishart,
    normal_rows,
)
POISSON = Twin(
    emissions.Poisson(shape=2, rate=1),
    lambda size, rng: {"rate": rng.gamma(2, 1, (size, 1))},
    lambda parameters, labels, rng: rng.poisson(parameters["rate"][labels]),
)
GEOMETRIC = Twin(
    durations.Geometric(p_prior=(2, 2)),
    lambda size, rng: {"p": rng.beta(2, 2, size)},
    lambda parameters, state, rng: rng.geometric(1 - parameters["p"][state]),
)
NEGATIVE_BINOMIAL = Twin(
    durations.NegativeBinomial(r=[1, 2, 4], p_prior=(2, 4)),
    lambda size, rng: {"r": rng.choice([1, 2, 4], size), "p": rng.beta(2, 4, size)},
    lambda parameters, state, rng: 1 + rng.negative_binomial(parameters["r"][state], 1 - parameters["p"][state]),
)
MODELS = {
    "HMM": (bnpts.HMM(GAUSSIAN.family, n_states=3), GAUSSIAN),
    "HSMM": (bnpts.HSMM(POISSON.family, GEOMETRIC.family, n_states=3), POISSON, GEOMETRIC),
    "sticky HDPHMM": (bnpts.HDPHMM(POISSON.family, max_states=4), POISSON),
    "plain HDPHMM": (bnpts.HDPHMM(POISSON.family, max_states=4, kappa=0), POISSON),
    "HDPHSMM": (bnpts.HDPHSMM(GAUSSIAN.family, NEGATIVE_BINOMIAL.family, max_states=4), GAUSSIAN, NEGATIVE_BINOMIAL),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert failures(drift(*MODELS[name], restarts=1200)) == {}


def test_it_notices_censored_segments_counted_as_whole(monkeypatch):
    monkeypatch.setattr(durations.NegativeBinomial, "extend", lambda self, parameters, states, least, rng: least)
    assert "censored p" in failures(drift(*MODELS["HDPHSMM"], restarts=300))
