"""What every emission family must do. Each test runs on every row of the table in emission_table.py."""

import numpy as np
import pytest

import bnpts
from bnpts.data import Paths, as_dataset
from bnpts.emissions.protocols import hidden_variables, likelihood
from bnpts.messages import Workspace, padded_width
from bnpts.models import Problem
from bnpts.results import storage
from tests.conformance.emission_table import EMISSIONS, of_state
from tests.reference.scores import hamming, sticky_labels

pytestmark = pytest.mark.parametrize("name", EMISSIONS)
TRANSITIONS = {"initial": [0.5, 0.5], "transitions": [[0.97, 0.03], [0.03, 0.97]]}


def simulated(case, length, missing_share=0.0, seed=0):
    """Return rows from the SciPy twin under the true parameters, and their states."""
    rng = np.random.default_rng(seed)
    labels = sticky_labels(length, 2, rng, stay=0.97)
    rows = case.simulate(case.truth, labels, rng)
    return with_missing_cells(rows, missing_share, rng), labels


def with_missing_cells(rows, share, rng):
    return np.where(rng.random(rows.shape) < share, np.nan, rows)


def true_process(case):
    emission_parameters = {f"emission_{name}": value for name, value in case.truth.items()}
    return bnpts.HMM(case.default, n_states=2).with_parameters(**TRANSITIONS, **emission_parameters)


def augmented_rows(family, parameters, data, paths, rng):
    """Draw the missing cells and then the hidden variables, as a Gibbs sweep does."""
    completed = hidden_variables.sample_missing(family, parameters, likelihood.encode(family, data), paths, rng)
    return hidden_variables.sample_hidden(family, parameters, completed, paths, rng)


def arrays_of(statistics):
    """Return the parts of a Bundle, or a plain array as the only part."""
    return getattr(statistics, "parts", [statistics])


def test_densities_are_scipys(name, instruction_set):
    case = EMISSIONS[name]
    rows, _ = simulated(case, 60, missing_share=0 if name == "AutoRegressive" else 0.3)
    rows[-1, 0] = np.nan
    data = as_dataset(rows)
    family = case.family.adapt(data)
    out = np.zeros((60, padded_width(2)))
    likelihood.densities(family, case.truth)(likelihood.encode(family, data), out)
    expected = [[case.log_density(of_state(case.truth, state), rows, t) for state in range(2)] for t in range(60)]
    np.testing.assert_allclose(out[:, :2], expected, atol=1e-9, rtol=0)


def test_statistics_add(name):
    case = EMISSIONS[name]
    rows, labels = simulated(case, 200, missing_share=0.2)
    data = as_dataset(np.split(rows, [70]))
    family = case.family.adapt(data)
    paths = Paths.from_labels(labels, 2, np.array([0, 70, 200]))
    augmented = augmented_rows(family, case.truth, data, paths, np.random.default_rng(0))
    first = likelihood.statistics(family, augmented[:70], Paths.single(labels[:70], 2))
    second = likelihood.statistics(family, augmented[70:], Paths.single(labels[70:], 2))
    whole = likelihood.statistics(family, augmented, paths)
    for added, expected in zip(arrays_of(first + second), arrays_of(whole), strict=True):
        assert np.abs(expected).sum() > 0
        np.testing.assert_allclose(added, expected, atol=1e-9, equal_nan=False)


def test_missing_cells_are_drawn_and_not_filled_with_a_mean(name):
    """Under the true parameters, hiding cells leaves the posterior where it was. A fill would shrink the variances."""
    case = EMISSIONS[name]
    rng = np.random.default_rng(0)
    rows, labels = simulated(case, 12_000)
    incomplete_rows = with_missing_cells(rows, 0.4, rng)

    def posterior_draw(data):
        family = case.family.adapt(data)
        paths = Paths.from_labels(labels, 2, data.offsets)
        augmented = augmented_rows(family, case.truth, data, paths, rng)
        return family.draw(likelihood.statistics(family, augmented, paths), case.truth, rng)

    from_complete = posterior_draw(as_dataset(rows))
    from_incomplete = posterior_draw(as_dataset(incomplete_rows))
    for parameter in case.truth:
        np.testing.assert_allclose(from_incomplete[parameter], from_complete[parameter], rtol=0.1, atol=0.08)


def test_simulation_follows_the_twin(name):
    """Scored under the true parameters, the family's own rows and its twin's are as likely as each other."""
    case = EMISSIONS[name]
    process = true_process(case)
    family_rows, states = process.simulate(6000, seed=0)
    twin_rows = case.simulate(case.truth, states, np.random.default_rng(1))
    family_score = process.log_likelihood(family_rows, labels=states) / 6000
    twin_score = process.log_likelihood(twin_rows, labels=states) / 6000
    assert family_score == pytest.approx(twin_score, abs=0.08)


@pytest.mark.thorough(
    "diagonal Gaussian", "shared Gaussian", "known Gaussian", "Categorical by column", "Gamma", "VonMises"
)
def test_a_fit_with_gaps_recovers_the_truth_and_can_be_stored_and_used(name, tmp_path):
    case = EMISSIONS[name]
    rows, labels = simulated(case, 3000, missing_share=0.1)
    held_out, _ = simulated(case, 2000, seed=1)
    truth = true_process(case)
    model = bnpts.HDPHMM(case.default, max_states=6)
    # One short chain in forty stays for a while with a third state, which a second chain outvotes.
    fit = bnpts.sample(model, rows, chains=2, warmup=150, draws=100, cores=1, seed=0)
    assert hamming(fit.states, labels) < hamming(truth.smooth(rows).argmax(axis=1), labels) + 0.01
    assert fit.log_predictive(held_out) / 2000 > truth.log_likelihood(held_out) / 2000 - 0.025
    if name != "GaussianMixture":  # Its components may be in any order.
        order = [np.bincount(fit.states[labels == state]).argmax() for state in range(2)]
        for parameter, value in case.truth.items():
            estimate = fit.process().parameters[f"emission_{parameter}"][order]
            np.testing.assert_allclose(estimate, value, rtol=0.3, atol=0.15)

    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert (loaded.model, str(loaded)) == (fit.model, str(fit))
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))
    assert loaded.log_predictive(held_out) == fit.log_predictive(held_out)

    excerpt = rows[:300]
    is_seen = ~np.isnan(excerpt)
    filled = loaded.impute(excerpt)
    assert np.isfinite(filled).all()
    assert (filled[is_seen] == excerpt[is_seen]).all()
    assert np.isfinite(loaded.process().forecast(excerpt, 3, draws=50).to_numpy(float)).all()


def test_candidate_change_points_give_the_density_that_rows_do(name):
    case = EMISSIONS[name]
    candidates = [7, 20, 21, 45]
    rows, _ = simulated(case, 60)
    problem = Problem.from_data(bnpts.HMM(case.family, n_states=2), rows, changepoints=candidates)
    process = true_process(case)
    _, pooled = problem.sample_paths(process.fixed.parameters, problem.rows, Workspace(), np.random.default_rng(0))
    assert pooled == pytest.approx(process.log_likelihood(rows, changepoints=candidates), abs=1e-8)
