import numpy as np
import pandas as pd
import pytest
from hmmlearn import hmm
from scipy import stats

import bnpts
from bnpts import durations, emissions
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import COVARIANCES, EMISSIONS, MEANS
from tests.reference import enumeration

INITIAL, TRANSITIONS = np.array([0.3, 0.7]), np.array([[0.9, 0.1], [0.2, 0.8]])
MOVES = {"initial": INITIAL, "transitions": TRANSITIONS}
NORMALS = {"emission_mean": MEANS / 4, "emission_covariance": COVARIANCES}


def markov(emission, **values):
    return bnpts.HMM(emission, n_states=2).with_parameters(**MOVES | values)


@pytest.mark.parametrize(
    ("emission", "values", "peer", "names"),
    [
        (emissions.Gaussian(), NORMALS, hmm.GaussianHMM(2, "full"), ["means_", "covars_"]),
        (emissions.Poisson(), {"emission_rate": np.array([[2.0, 5], [4, 3]])}, hmm.PoissonHMM(2), ["lambdas_"]),
        (
            emissions.Categorical(),
            {"emission_probs": np.array([[0.7, 0.3, 0], [0.1, 0.4, 0.5]])},
            hmm.CategoricalHMM(2),
            ["emissionprob_"],
        ),
        (
            emissions.GaussianMixture(2),
            {f"emission_{name}": x for name, x in EMISSIONS["GaussianMixture"].truth.items()},
            hmm.GMMHMM(2, 2, covariance_type="full"),
            ["weights_", "means_", "covars_"],
        ),
    ],
)
def test_results_agree_with_hmmlearn(emission, values, peer, names):
    process, lengths = markov(emission, **values), [1, 300, 5000]
    peer.startprob_, peer.transmat_ = INITIAL, TRANSITIONS
    for name, value in zip(names, values.values(), strict=True):
        setattr(peer, name, value)
    data = [process.simulate(length, seed=length)[0] for length in lengths]
    rows = np.concatenate(data).reshape(sum(lengths), -1)
    assert process.log_likelihood(data) == pytest.approx(peer.score(rows, lengths), abs=1e-8, rel=0)
    np.testing.assert_allclose(np.vstack(process.smooth(data)), peer.predict_proba(rows, lengths), atol=1e-8, rtol=0)
    assert (np.concatenate(process.viterbi(data)) == peer.predict(rows, lengths)).all()


def semi_markov(name):
    row = DURATIONS[name]
    values = {"initial": [0.2, 0.3, 0.5], "transitions": (1 - np.eye(3)) / 2, "emission_mean": [0.0, 1, 2]}
    values |= {f"duration_{key}": x for key, x in row.truth.items()}
    return bnpts.HSMM(emissions.Gaussian(1.0), row.default, n_states=3).with_parameters(**values), values


@pytest.mark.parametrize("name", DURATIONS)
def test_gaps_labels_and_change_points_agree_with_enumeration(name):
    process, values = semi_markov(name)
    rows, known = (
        np.array([0.3, np.nan, 1.9, 2.5, np.nan, -0.4]),
        {"labels": [-1, -1, -1, 2, -1, -1], "changepoints": [1, 3, 4]},
    )
    potentials = np.nan_to_num(stats.norm.logpdf(rows[:, None], [0, 1, 2]))
    potentials[3, :2] = -np.inf
    opened = np.isin(np.arange(6), [0, 1, 3, 4])
    weights = enumeration.log_weights(
        values["initial"], values["transitions"], potentials, DURATIONS[name].laws(), opened
    )
    assert process.log_likelihood(rows, **known) == pytest.approx(enumeration.log_total(weights), abs=1e-9, rel=0)
    np.testing.assert_allclose(process.smooth(rows, **known), enumeration.marginals(weights, 3), atol=1e-9)
    assert weights[tuple(process.viterbi(rows, **known))] == pytest.approx(max(weights.values()), abs=1e-9, rel=0)
    assert weights[tuple(process.sample_states(rows, seed=0, **known))] > -np.inf


@pytest.mark.parametrize("name", DURATIONS)
def test_simulated_durations_follow_the_law(name):
    _, states = semi_markov(name)[0].simulate(30_000, seed=0)
    segments = np.array(enumeration.runs(states)[:-1])
    for state, law in enumerate(DURATIONS[name].laws()):
        lengths = segments[segments[:, 0] == state, 1]
        assert np.abs((lengths[:, None] > np.arange(60)).mean(axis=0) - law.tail[:60]).max() < 2 / np.sqrt(len(lengths))


@pytest.mark.parametrize("name", EMISSIONS)
def test_filter_never_looks_ahead(name):
    row = EMISSIONS[name]
    process = markov(row.default, **{f"emission_{key}": x for key, x in row.truth.items()})
    rows = process.simulate(40, seed=0)[0].astype(float)
    rows[np.random.default_rng(0).random(rows.shape) < 0.2] = np.nan
    np.testing.assert_allclose(process.filter(rows), [process.smooth(rows[: t + 1])[-1] for t in range(40)], atol=1e-9)


def test_imputation_is_the_conditional_mean():
    process, rows = markov(emissions.Gaussian(), **NORMALS), np.array([[0.5, 0.1], [1.2, np.nan], [np.nan, np.nan]])
    mean, chances = MEANS / 4, process.smooth(rows)
    regressions = mean[:, 1] + COVARIANCES[:, 0, 1] / COVARIANCES[:, 0, 0] * (1.2 - mean[:, 0])
    np.testing.assert_allclose(process.impute(rows), [rows[0], [1.2, chances[1] @ regressions], chances[2] @ mean])


def test_an_autoregressions_gaps_agree_with_its_joint_gaussian():
    """With one state, every cell after the first row is jointly Gaussian given that row."""
    slopes, noise = np.array([[0.6, 0.3], [-0.4, 0.7]]), COVARIANCES[0]
    values = {"emission_intercept": [[1, -2]], "emission_coefficients": [slopes], "emission_covariance": [noise]}
    process = bnpts.HMM(emissions.AutoRegressive(), n_states=1).with_parameters(
        initial=[1], transitions=[[1]], **values
    )
    rows = process.simulate(9, seed=0)[0]
    rows[[2, 2, 3, 4, 6, 8], [0, 1, 0, 1, 1, 0]] = np.nan
    spread = np.linalg.inv(np.eye(16) - np.kron(np.eye(8, k=-1), slopes))
    mean = spread @ (np.tile([1, -2], 8) + np.pad(slopes @ rows[0], (0, 14)))
    covariance, cells = spread @ np.kron(np.eye(8), noise) @ spread.T, rows[1:].ravel()
    seen = ~np.isnan(cells)
    expected = stats.multivariate_normal.logpdf(cells[seen], mean[seen], covariance[np.ix_(seen, seen)])
    assert process.log_likelihood(rows) == pytest.approx(expected, abs=1e-9)
    conditional = mean + covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], (cells - mean)[seen])
    np.testing.assert_allclose(process.impute(rows)[1:].ravel(), conditional, atol=1e-8)


def test_forecast_intervals_are_those_of_the_mixture():
    process, rows = markov(emissions.Gaussian(1.0), emission_mean=[0, 4]), np.array([0.2, 3.8, 4.1, np.nan])
    table = process.forecast(rows, 3, interval=0.8, draws=20_000)
    for step, line in table.iterrows():
        chances = process.filter(rows)[-1] @ np.linalg.matrix_power(TRANSITIONS, step)
        assert line["probability[state 1]"] == pytest.approx(chances[1], abs=1e-9)
        assert line["mean[0]"] == pytest.approx(4 * chances[1], abs=0.06)
        assert stats.norm.cdf(line[["low[0]", "high[0]"]].to_numpy()[:, None], [0, 4]) @ chances == pytest.approx(
            [0.1, 0.9], abs=0.01
        )


def test_an_autoregressions_forecast_widens():
    values = {"emission_intercept": [0], "emission_coefficients": [0.8], "emission_covariance": [1]}
    process = bnpts.HMM(emissions.AutoRegressive(), n_states=1).with_parameters(
        initial=[1], transitions=[[1]], **values
    )
    table, steps = process.forecast([1.0, 10], 5, draws=20_000), np.arange(1, 6)
    np.testing.assert_allclose(table["high[0]"], 10 * 0.8**steps + 1.645 * np.sqrt((1 - 0.64**steps) / 0.36), atol=0.07)


def test_mixed_columns_keep_their_form():
    emission = emissions.Product([("speed", emissions.Gamma()), ("wind", emissions.Categorical(["N", "S"]))])
    process = markov(
        emission, emission_0_shape=[50, 50], emission_0_rate=[50, 5], emission_1_probs=[[0.9, 0.1], [0.2, 0.8]]
    )
    assert list(process.simulate(5, seed=0)[0]) == ["speed", "wind"]
    frame = pd.DataFrame({"note": list("abc"), "wind": ["N", None, None], "speed": [np.nan, 1.0, 10]}, index=[5, 6, 7])
    filled = process.impute(frame)
    assert (list(filled), filled.index.tolist(), filled["wind"].tolist()) == (list(frame), [5, 6, 7], ["N", "N", "S"])
    assert filled["speed"].notna().all()
    assert frame["speed"].isna().any()
    assert process.forecast(frame, 1)["likeliest[wind]"].tolist() == ["S"]


def test_parameters_come_back_as_they_were_given():
    process, values = semi_markov("NegativeBinomial")
    for name, value in values.items():
        np.testing.assert_array_equal(process.parameters[name], value)
    assert process.simulate(4, seed=0)[0].shape == (4,)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"transitions": [[0.5, 0.6], [0.5, 0.5]]}, r"transitions\[0\] must be probabilities"),
        ({"initial": [1, 0, 0]}, "initial has shape"),
        ({"initial": [1, 1]}, "initial must sum to 1"),
        ({"emission_mean": None}, "emission_mean is missing"),
        ({"emission_mean": np.ones((2, 3))}, "emission_covariance has shape"),
        ({"emission_covariance": [COVARIANCES[0], [[1, 2], [2, 1]]]}, r"emission_covariance\[1\] must be symmetric"),
        ({"emission_rate": [1, 2]}, "no parameter emission_rate"),
        ({"duration_p": [0.5, 0.5]}, "no parameter duration_p"),
    ],
)
def test_bad_parameters_are_named(values, message):
    with pytest.raises(bnpts.InputError, match=message):
        markov(emissions.Gaussian(), **NORMALS | values)


def test_an_hsmm_refuses_self_transitions():
    with pytest.raises(bnpts.InputError, match="no state of an HSMM follows itself"):
        bnpts.HSMM(emissions.Gaussian(), durations.Geometric(), n_states=2).with_parameters(
            **MOVES, **NORMALS, duration_p=[0.5] * 2
        )


def test_data_of_another_width_is_refused():
    with pytest.raises(bnpts.InputError, match="the data has 1 column, but the model has 2"):
        markov(emissions.Gaussian(), **NORMALS).smooth(np.ones(5))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (([[1.0]], [1], [1]), "eigenvalue"),
        (([[0.5]], [1], [1]), "sums to 2"),
        (([[-0.5]], [1.5], [1]), "negative at duration 2"),
    ],
)
def test_a_realization_must_be_a_law(system, message):
    with pytest.raises(bnpts.InputError, match=message):
        durations.Realization(*system)
