"""A Process's answers, against hmmlearn, enumeration and closed forms; and the checks of its parameters."""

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

INITIAL = np.array([0.3, 0.7])
TRANSITIONS = np.array([[0.9, 0.1], [0.2, 0.8]])
CHAIN_PARAMETERS = {"initial": INITIAL, "transitions": TRANSITIONS}
GAUSSIAN_PARAMETERS = {"emission_mean": MEANS / 4, "emission_covariance": COVARIANCES}


def markov(emission, **parameters):
    """Return a two-state HMM with these parameters, and by default the usual transitions."""
    return bnpts.HMM(emission, n_states=2).with_parameters(**(CHAIN_PARAMETERS | parameters))


def one_state_autoregression(intercept, coefficients, covariance):
    return bnpts.HMM(emissions.AutoRegressive(), n_states=1).with_parameters(
        initial=[1],
        transitions=[[1]],
        emission_intercept=[intercept],
        emission_coefficients=[coefficients],
        emission_covariance=[covariance],
    )


def with_prefix(prefix, parameters):
    return {prefix + name: value for name, value in parameters.items()}


@pytest.mark.parametrize(
    ("emission", "parameters", "peer", "peer_attributes"),
    [
        (emissions.Gaussian(), GAUSSIAN_PARAMETERS, hmm.GaussianHMM(2, "full"), ["means_", "covars_"]),
        (emissions.Poisson(), {"emission_rate": np.array([[2.0, 5], [4, 3]])}, hmm.PoissonHMM(2), ["lambdas_"]),
        (
            emissions.Categorical(),
            {"emission_probs": np.array([[0.7, 0.3, 0], [0.1, 0.4, 0.5]])},
            hmm.CategoricalHMM(2),
            ["emissionprob_"],
        ),
        (
            emissions.GaussianMixture(2),
            with_prefix("emission_", EMISSIONS["GaussianMixture"].truth),
            hmm.GMMHMM(2, 2, covariance_type="full"),
            ["weights_", "means_", "covars_"],
        ),
    ],
)
def test_results_agree_with_hmmlearn(emission, parameters, peer, peer_attributes):
    process = markov(emission, **parameters)
    peer.startprob_ = INITIAL
    peer.transmat_ = TRANSITIONS
    for attribute, value in zip(peer_attributes, parameters.values(), strict=True):
        setattr(peer, attribute, value)
    lengths = [1, 300, 5000]
    data = [process.simulate(length, seed=length)[0] for length in lengths]
    rows = np.concatenate(data).reshape(sum(lengths), -1)
    assert process.log_likelihood(data) == pytest.approx(peer.score(rows, lengths), abs=1e-8, rel=0)
    np.testing.assert_allclose(np.vstack(process.smooth(data)), peer.predict_proba(rows, lengths), atol=1e-8, rtol=0)
    assert (np.concatenate(process.viterbi(data)) == peer.predict(rows, lengths)).all()


def semi_markov(name):
    """Return a three-state HSMM with the named duration family, and the parameters that it was given."""
    case = DURATIONS[name]
    parameters = {"initial": [0.2, 0.3, 0.5], "transitions": (1 - np.eye(3)) / 2, "emission_mean": [0.0, 1, 2]}
    parameters |= with_prefix("duration_", case.truth)
    return bnpts.HSMM(emissions.Gaussian(1.0), case.default, n_states=3).with_parameters(**parameters), parameters


@pytest.mark.parametrize("name", DURATIONS)
def test_gaps_labels_and_change_points_agree_with_enumeration(name):
    process, parameters = semi_markov(name)
    rows = np.array([0.3, np.nan, 1.9, 2.5, np.nan, -0.4])
    constraints = {"labels": [-1, -1, -1, 2, -1, -1], "changepoints": [1, 3, 4]}
    log_potentials = np.nan_to_num(stats.norm.logpdf(rows[:, None], parameters["emission_mean"]))
    log_potentials[3, :2] = -np.inf  # row 3 is labelled as state 2
    may_change = np.isin(np.arange(6), [0, 1, 3, 4])
    log_weights = enumeration.log_weights(
        parameters["initial"], parameters["transitions"], log_potentials, DURATIONS[name].laws(), may_change
    )

    log_likelihood = process.log_likelihood(rows, **constraints)
    assert log_likelihood == pytest.approx(enumeration.log_total(log_weights), abs=1e-9, rel=0)
    np.testing.assert_allclose(process.smooth(rows, **constraints), enumeration.marginals(log_weights, 3), atol=1e-9)
    best_path = tuple(process.viterbi(rows, **constraints))
    assert log_weights[best_path] == pytest.approx(max(log_weights.values()), abs=1e-9, rel=0)
    drawn_path = tuple(process.sample_states(rows, seed=0, **constraints))
    assert log_weights[drawn_path] > -np.inf


@pytest.mark.parametrize("name", DURATIONS)
def test_simulated_durations_follow_the_law(name):
    process, _ = semi_markov(name)
    _, states = process.simulate(30_000, seed=0)
    uncensored_segments = enumeration.runs(states)[:-1]
    for state, law in enumerate(DURATIONS[name].laws()):
        lengths = np.array([length for segment_state, length in uncensored_segments if segment_state == state])
        empirical_tail = (lengths[:, None] > np.arange(60)).mean(axis=0)
        assert np.abs(empirical_tail - law.tail[:60]).max() < 2 / np.sqrt(len(lengths))


@pytest.mark.parametrize("name", EMISSIONS)
def test_filter_never_looks_ahead(name):
    case = EMISSIONS[name]
    process = markov(case.default, **with_prefix("emission_", case.truth))
    rows = process.simulate(40, seed=0)[0].astype(float)
    rows[np.random.default_rng(0).random(rows.shape) < 0.2] = np.nan
    smoothed_up_to_each_row = [process.smooth(rows[: t + 1])[-1] for t in range(40)]
    np.testing.assert_allclose(process.filter(rows), smoothed_up_to_each_row, atol=1e-9)


def test_imputation_is_the_conditional_mean():
    process = markov(emissions.Gaussian(), **GAUSSIAN_PARAMETERS)
    rows = np.array([[0.5, 0.1], [1.2, np.nan], [np.nan, np.nan]])
    means = GAUSSIAN_PARAMETERS["emission_mean"]
    slopes = COVARIANCES[:, 0, 1] / COVARIANCES[:, 0, 0]
    conditional_means = means[:, 1] + slopes * (1.2 - means[:, 0])
    probabilities = process.smooth(rows)
    expected = [rows[0], [1.2, probabilities[1] @ conditional_means], probabilities[2] @ means]
    np.testing.assert_allclose(process.impute(rows), expected)


def test_an_autoregressions_gaps_agree_with_its_joint_gaussian():
    """With one state, every cell after the first row is jointly Gaussian given that row."""
    intercept = [1, -2]
    coefficients = np.array([[0.6, 0.3], [-0.4, 0.7]])
    noise_covariance = COVARIANCES[0]
    process = one_state_autoregression(intercept, coefficients, noise_covariance)
    rows, _ = process.simulate(9, seed=0)
    for row, column in [(2, 0), (2, 1), (3, 0), (4, 1), (6, 1), (8, 0)]:
        rows[row, column] = np.nan

    # The 16 cells of the last 8 rows solve y = lagged @ y + inputs + noise, where the first row is among the inputs.
    lagged = np.kron(np.eye(8, k=-1), coefficients)
    inputs = np.tile(intercept, 8) + np.pad(coefficients @ rows[0], (0, 14))
    response = np.linalg.inv(np.eye(16) - lagged)
    mean = response @ inputs
    covariance = response @ np.kron(np.eye(8), noise_covariance) @ response.T

    cells = rows[1:].ravel()
    seen = ~np.isnan(cells)
    seen_covariance = covariance[np.ix_(seen, seen)]
    expected = stats.multivariate_normal.logpdf(cells[seen], mean[seen], seen_covariance)
    assert process.log_likelihood(rows) == pytest.approx(expected, abs=1e-9)
    conditional_mean = mean + covariance[:, seen] @ np.linalg.solve(seen_covariance, (cells - mean)[seen])
    np.testing.assert_allclose(process.impute(rows)[1:].ravel(), conditional_mean, atol=1e-8)


def test_forecast_intervals_are_those_of_the_mixture():
    means = [0, 4]
    process = markov(emissions.Gaussian(1.0), emission_mean=means)
    rows = np.array([0.2, 3.8, 4.1, np.nan])
    table = process.forecast(rows, 3, interval=0.8, draws=20_000)
    for step, forecast in table.iterrows():
        probabilities = process.filter(rows)[-1] @ np.linalg.matrix_power(TRANSITIONS, step)
        assert forecast["probability[state 1]"] == pytest.approx(probabilities[1], abs=1e-9)
        assert forecast["mean[0]"] == pytest.approx(probabilities @ means, abs=0.06)
        interval_ends = forecast[["low[0]", "high[0]"]].to_numpy()
        mixture_cdf = stats.norm.cdf(interval_ends[:, None], means) @ probabilities
        assert mixture_cdf == pytest.approx([0.1, 0.9], abs=0.01)


def test_an_autoregressions_forecast_widens():
    slope = 0.8
    process = one_state_autoregression(intercept=0, coefficients=slope, covariance=1)
    table = process.forecast([1.0, 10], 5, draws=20_000)
    steps = np.arange(1, 6)
    mean = 10 * slope**steps
    variance = (1 - slope ** (2 * steps)) / (1 - slope**2)
    np.testing.assert_allclose(table["high[0]"], stats.norm.ppf(0.95, mean, np.sqrt(variance)), atol=0.07)


def test_mixed_columns_keep_their_form():
    emission = emissions.Product([("speed", emissions.Gamma()), ("wind", emissions.Categorical(["N", "S"]))])
    process = markov(
        emission, emission_0_shape=[50, 50], emission_0_rate=[50, 5], emission_1_probs=[[0.9, 0.1], [0.2, 0.8]]
    )
    assert list(process.simulate(5, seed=0)[0]) == ["speed", "wind"]
    frame = pd.DataFrame({"note": list("abc"), "wind": ["N", None, None], "speed": [np.nan, 1.0, 10]}, index=[5, 6, 7])
    filled = process.impute(frame)
    assert list(filled) == list(frame)
    assert filled.index.tolist() == [5, 6, 7]
    assert filled["wind"].tolist() == ["N", "N", "S"]
    assert filled["speed"].notna().all()
    assert frame["speed"].isna().any()
    assert process.forecast(frame, 1)["likeliest[wind]"].tolist() == ["S"]


def test_parameters_come_back_as_they_were_given():
    process, parameters = semi_markov("NegativeBinomial")
    for name, value in parameters.items():
        np.testing.assert_array_equal(process.parameters[name], value)
    assert process.simulate(4, seed=0)[0].shape == (4,)


@pytest.mark.parametrize(
    ("changes", "message"),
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
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(bnpts.InputError, match=message):
        markov(emissions.Gaussian(), **(GAUSSIAN_PARAMETERS | changes))


def test_an_hsmm_refuses_self_transitions():
    with pytest.raises(bnpts.InputError, match="no state of an HSMM follows itself"):
        bnpts.HSMM(emissions.Gaussian(), durations.Geometric(), n_states=2).with_parameters(
            **CHAIN_PARAMETERS, **GAUSSIAN_PARAMETERS, duration_p=[0.5] * 2
        )


def test_data_of_another_width_is_refused():
    with pytest.raises(bnpts.InputError, match="the data has 1 column, but the model has 2"):
        markov(emissions.Gaussian(), **GAUSSIAN_PARAMETERS).smooth(np.ones(5))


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
