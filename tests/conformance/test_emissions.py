import numpy as np
import pytest

import bnpts
from bnpts.data import Paths, as_dataset
from bnpts.emissions.protocols import hidden_variables, likelihood
from bnpts.messages import Workspace, padded_width
from bnpts.models import Problem
from bnpts.results import storage
from tests.conformance.emission_table import EMISSIONS
from tests.reference.scores import hamming, sticky_labels

pytestmark = pytest.mark.parametrize("name", EMISSIONS)
MOVES = {"initial": [0.5, 0.5], "transitions": [[0.97, 0.03], [0.03, 0.97]]}


def simulated(row, length, hidden=0.0, seed=0):
    rng = np.random.default_rng(seed)
    labels = sticky_labels(length, 2, rng, stay=0.97)
    rows = row.simulate(row.truth, labels, rng)
    return np.where(rng.random(rows.shape) < hidden, np.nan, rows), labels


def true_process(row):
    return bnpts.HMM(row.default, n_states=2).with_parameters(
        **MOVES, **{f"emission_{k}": x for k, x in row.truth.items()}
    )


def test_densities_are_scipys(name, instruction_set):
    row = EMISSIONS[name]
    rows, _ = simulated(row, 60, hidden=0 if name == "AutoRegressive" else 0.3)
    rows[-1, 0] = np.nan
    data, states = as_dataset(rows), [{k: x[state] for k, x in row.truth.items()} for state in range(2)]
    family, out = row.family.adapt(data), np.zeros((60, padded_width(2)))
    likelihood.densities(family, row.truth)(likelihood.encode(family, data), out)
    expected = [[row.log_density(p, rows, t) for p in states] for t in range(60)]
    np.testing.assert_allclose(out[:, :2], expected, atol=1e-9, rtol=0)


def test_statistics_add(name):
    row, rng = EMISSIONS[name], np.random.default_rng(0)
    rows, labels = simulated(row, 200, hidden=0.2)
    data, offsets = as_dataset(np.split(rows, [70])), np.array([0, 70, 200])
    family, paths = row.family.adapt(data), Paths.from_labels(labels, 2, offsets)
    augmented = hidden_variables.sample_hidden(
        family,
        row.truth,
        hidden_variables.sample_missing(family, row.truth, likelihood.encode(family, data), paths, rng),
        paths,
        rng,
    )
    first, second = (
        likelihood.statistics(family, augmented[a:b], Paths.from_labels(labels[a:b], 2, np.array([0, b - a])))
        for a, b in [(0, 70), (70, 200)]
    )
    added, whole = (getattr(x, "parts", [x]) for x in (first + second, likelihood.statistics(family, augmented, paths)))
    for found, expected in zip(added, whole, strict=True):
        assert np.abs(expected).sum() > 0
        np.testing.assert_allclose(found, expected, atol=1e-9, equal_nan=False)


@pytest.mark.thinned
def test_missing_cells_are_drawn_and_not_filled_with_a_mean(name):
    """Under the true parameters, hiding cells leaves the posterior where it was. A fill would shrink the variances."""
    row, rng = EMISSIONS[name], np.random.default_rng(0)
    (rows, labels), draws = simulated(row, 12_000), []
    for data in map(as_dataset, (rows, np.where(rng.random(rows.shape) < 0.4, np.nan, rows))):
        family, paths = row.family.adapt(data), Paths.from_labels(labels, 2, data.offsets)
        completed = hidden_variables.sample_hidden(
            family,
            row.truth,
            hidden_variables.sample_missing(family, row.truth, likelihood.encode(family, data), paths, rng),
            paths,
            rng,
        )
        draws.append(family.draw(likelihood.statistics(family, completed, paths), row.truth, rng))
    for key in row.truth:
        np.testing.assert_allclose(draws[1][key], draws[0][key], rtol=0.1, atol=0.08)


def test_simulation_follows_the_twin(name):
    """Scored under the true parameters, the family's own rows and its twin's are as likely as each other."""
    row = EMISSIONS[name]
    process = true_process(row)
    own, states = process.simulate(6000, seed=0)
    twin = row.simulate(row.truth, states, np.random.default_rng(1))
    scores = [process.log_likelihood(rows, labels=states) / 6000 for rows in (own, twin)]
    assert scores[0] == pytest.approx(scores[1], abs=0.08)


@pytest.mark.thinned
def test_a_fit_with_gaps_recovers_the_truth_and_can_be_stored_and_used(name, tmp_path):
    row = EMISSIONS[name]
    rows, labels = simulated(row, 3000, hidden=0.1)
    fit = bnpts.sample(bnpts.HDPHMM(row.default, max_states=6), rows, chains=1, warmup=200, draws=150, seed=0)
    truth, (fresh, _) = true_process(row), simulated(row, 2000, seed=1)
    assert hamming(fit.states, labels) < hamming(truth.smooth(rows).argmax(axis=1), labels) + 0.01
    assert fit.log_predictive(fresh) / 2000 > truth.log_likelihood(fresh) / 2000 - 0.025
    order = [np.bincount(fit.states[labels == state]).argmax() for state in range(2)]
    for key, value in row.truth.items() if name != "GaussianMixture" else ():  # its components may be in any order
        np.testing.assert_allclose(fit.process().parameters[f"emission_{key}"][order], value, rtol=0.3, atol=0.15)

    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert (loaded.model, str(loaded)) == (fit.model, str(fit))
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))
    assert loaded.log_predictive(fresh) == fit.log_predictive(fresh)

    filled, seen = loaded.impute(rows[:300]), ~np.isnan(rows[:300])
    assert np.isfinite(filled).all()
    assert (filled[seen] == rows[:300][seen]).all()
    assert np.isfinite(loaded.process().forecast(rows[:300], 3, draws=50).to_numpy(float)).all()


def test_candidate_change_points_give_the_density_that_rows_do(name):
    row, rng, cuts = EMISSIONS[name], np.random.default_rng(0), [7, 20, 21, 45]
    rows, _ = simulated(row, 60)
    problem = Problem.from_data(bnpts.HMM(row.family, n_states=2), rows, changepoints=cuts)
    process = true_process(row)
    _, pooled = problem.sample_paths(process.fixed.parameters, problem.rows, Workspace(), rng)
    assert pooled == pytest.approx(process.log_likelihood(rows, changepoints=cuts), abs=1e-8)
