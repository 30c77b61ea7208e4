import itertools
import weakref
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

import bnpts
from bnpts import durations, emissions
from bnpts.data.windows import Window
from bnpts.inference import build_fit
from bnpts.transitions import sticks
from tests.reference import enumeration
from tests.reference.scores import hamming, sticky_labels, three_levels

pytestmark = pytest.mark.filterwarnings("ignore:Not converged", "ignore:max_states")

GAUSSIAN, TIMES = emissions.Gaussian(), durations.NegativeBinomial()
LEARNERS = [bnpts.HDPHMM(GAUSSIAN, max_states=8), bnpts.HDPHSMM(GAUSSIAN, TIMES, max_states=8)]
MODELS = [bnpts.HMM(GAUSSIAN, n_states=3), bnpts.HSMM(GAUSSIAN, TIMES, n_states=3), *LEARNERS]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
each_learner = pytest.mark.parametrize("model", LEARNERS, ids=["HDPHMM", "HDPHSMM"])


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(build_fit, "DRAWS", 10)
    monkeypatch.setattr("bnpts.inference.optimize.starts.SEARCH_SWEEPS", 50)


def chain_at(means, stay=0.96):
    size = len(means)
    return bnpts.HMM(GAUSSIAN, n_states=size).with_parameters(
        initial=np.full(size, 1 / size),
        transitions=np.where(np.eye(size), stay, (1 - stay) / (size - 1)),
        emission_mean=means,
        emission_covariance=np.ones(size),
    )


def log_evidence(counts, shapes, semi_markov):
    """Over every path, with Gamma(2, 0.5) rates, Dirichlet rows, and NB durations of r in (1, 2) and p ~ Beta(2, 2)."""
    size, terms, grid = shapes.shape[0] - 1, [], (np.arange(400) + 0.5) / 400
    laws = stats.nbinom(np.array([[1], [2]]), 1 - grid, loc=1)
    lengths = np.arange(len(counts) + 1)[:, None, None]
    pmf, survival, prior = laws.pmf(lengths), laws.sf(lengths - 1), stats.beta.pdf(grid, 2, 2)
    for path in itertools.product(range(size), repeat=len(counts)):
        visits, moves, total = enumeration.runs(path), np.zeros_like(shapes), -special.gammaln(counts + 1).sum()
        order = [state for state, _ in visits] if semi_markov else path
        np.add.at(moves, ([size, *order[:-1]], list(order)), 1)
        total += np.log(special.poch(shapes, moves)).sum() - np.log(special.poch(shapes.sum(1), moves.sum(1))).sum()
        for state in range(size):
            in_state = counts[np.array(path) == state]
            shape, rate = 2 + in_state.sum(), 0.5 + len(in_state)
            total += special.gammaln(shape) - shape * np.log(rate) + 2 * np.log(0.5)
            tables = [(survival if i == len(visits) - 1 else pmf)[n] for i, (k, n) in enumerate(visits) if k == state]
            total += np.log((np.prod(tables, axis=0) * prior).mean()) if semi_markov else 0
        terms.append(total)
    return special.logsumexp(terms)


@pytest.mark.parametrize("name", ["HMM", "HSMM", "HDPHMM", "HDPHSMM"])
def test_the_bound_is_below_the_enumerated_evidence(name, monkeypatch):
    """For an HDP model, that is the evidence given the point estimate of β, over the paths within the truncation."""
    counts, semi_markov, learns_states = np.array([0, 1, 0, 12, 15, 11]), "HSMM" in name, "HDP" in name
    posteriors = []

    def noting_posterior(model, problem, settings, posterior, *rest):
        posteriors.append(posterior)
        return build_fit.fit_from_estimate(model, problem, settings, posterior, *rest)

    monkeypatch.setattr("bnpts.inference.variational.fit_from_estimate", noting_posterior)
    parts = [emissions.Poisson(2, 0.5)]
    settings = {"max_states": 2, "alpha": 2, "gamma": 3} if learns_states else {"n_states": 2}
    if semi_markov:
        parts.append(durations.NegativeBinomial([1, 2], (2, 2)))
    elif learns_states:
        settings["kappa"] = 1
    fit = bnpts.fit_variational(getattr(bnpts, name)(*parts, **settings), counts, seed=0)
    shapes = np.ones((3, 2))
    if learns_states:
        shapes = 2 * np.exp(posteriors[0].parameters.transition.shared_weights) + np.diag([1, 1, 0])
    if semi_markov:
        np.fill_diagonal(shapes, 0)
    assert 0 < log_evidence(counts, shapes, semi_markov) - fit.objective[-1] < 1.5


@pytest.mark.parametrize("hollow", [False, True])
def test_the_gradient_for_beta_matches_finite_differences(hollow):
    rng = np.random.default_rng(0)
    counts = rng.gamma(1, 9, (5, 4)) * (rng.random((5, 4)) < 0.7) * (1 - hollow * np.eye(5, 4))
    priors = np.array([[1, 1.5], [0.4, 1], [-np.inf, 0] if hollow else [3, 2]])
    point = rng.normal(size=7)
    terms = (
        partial(sticks.log_prior, priors=priors),
        partial(sticks.log_evidence, priors=priors, counts=counts, hollow=hollow),
    )
    for term in terms:
        np.testing.assert_allclose(term(point)[1], optimize.approx_fprime(point, lambda x, f=term: f(x)[0]), atol=2e-5)
    shapes = np.exp(point[4] + sticks.log_weights(point[:4])) + np.diag([np.exp(point[6])] * 4 + [0]) * (not hollow)
    shapes[:, :4] *= 1 - hollow * np.eye(5, 4)
    rows = np.log(special.poch(shapes[:, :4], counts)).sum() - np.log(special.poch(shapes.sum(1), counts.sum(1))).sum()
    assert terms[1](point)[0] == pytest.approx(rows)


@each_model
def test_a_whole_minibatch_and_a_step_of_one_make_a_batch_step(model):
    data, options = np.split(three_levels()[0] / 3, 4), {"init": chain_at([0, 1, 6]), "passes": 1, "seed": 0}
    batch = bnpts.fit_variational(model, data, **options).process().parameters
    step = bnpts.fit_variational(model, data, batch_size=4, delay=0, **options).process().parameters
    for name, value in batch.items():
        np.testing.assert_allclose(step[name], value, rtol=1e-6, atol=1e-9)


@each_model
@pytest.mark.parametrize("options", [{}, {"batch_size": 2, "passes": 4}, {"batch_size": 2, "passes": 4, "samples": 2}])
def test_the_states_are_found(model, options):
    rows, labels = three_levels(800)
    fit = bnpts.fit_variational(model, np.split(rows, 8), seed=0, **options)
    assert (fit.n_states, hamming(np.concatenate(fit.states), labels)) == (3, 0)
    summary = fit.summary().sort_values("mean[0]")
    np.testing.assert_allclose(summary["mean[0]"], [0, 8, 16], atol=0.25)
    np.testing.assert_allclose(summary["duration"], 25, rtol=0.6)
    assert (summary["mean_high[0]"] - summary["mean_low[0]"]).between(0.05, 0.4).all()


@each_learner
def test_surplus_states_go_and_joined_ones_part_as_the_bound_rises(model):
    rows, labels = three_levels(600)
    fit = bnpts.fit_variational(model, rows, init=chain_at([-0.5, 0, 0.5, 1, 30]), seed=0)
    assert (fit.n_states, hamming(fit.states, labels)) == (3, 0)
    assert np.diff(fit.objective).min() > -1e-8
    assert fit.diagnostics.converged


@each_learner
def test_one_state(model):
    assert bnpts.fit_variational(model, np.random.default_rng(0).normal(size=300), seed=0).n_states == 1


def test_known_labels_and_a_state_with_its_own_prior_keep_their_numbers(monkeypatch):
    monkeypatch.undo()  # the usual search, which has the time to swap states
    (rows, labels), prior = three_levels(), emissions.Gaussian(mean=16, mean_weight=100)
    known = np.where((labels == 0) & (np.arange(500) % 9 == 0), 3, -1)
    fit = bnpts.fit_variational(bnpts.HDPHMM(GAUSSIAN, state_emissions={1: prior}), rows, labels=known, seed=0)
    assert (fit.states == np.array([3, 0, 1])[labels]).all()


@pytest.mark.parametrize("model", MODELS[:2], ids=["HMM", "HSMM"])
def test_windows_of_one_long_sequence_count_what_the_whole_would(model):
    rows = three_levels(3000)[0] / 3
    options = {"init": bnpts.fit_variational(model, rows, passes=2, seed=0), "passes": 1, "seed": 0}
    whole = bnpts.fit_variational(model, rows, **options).process().parameters
    cut = bnpts.fit_variational(model, rows, batch_size=3, window=1000, delay=0, **options).process().parameters
    for name, value in whole.items():
        np.testing.assert_allclose(cut[name], value, rtol=0.03, atol=1e-3)


def test_a_memory_map_is_read_in_windows_and_labelled_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr("bnpts.data.windows.SAMPLE_ROWS", 1000)
    rows, labels = three_levels(6000, columns=2)
    np.save(tmp_path / "rows.npy", rows.astype(np.float32))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    fit = bnpts.fit_variational(LEARNERS[0], mapped, batch_size=1, window=400, passes=1, seed=0)
    assert len(fit.data) < 1600
    assert hamming(fit.states, labels) == 0
    assert len(fit.segments()) == 1 + np.count_nonzero(np.diff(labels))
    np.testing.assert_allclose(fit.change_probabilities[1:], np.diff(labels) != 0, atol=1e-3)
    assert fit.summary()["rows"].sum() == pytest.approx(6000, abs=2)
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert (loaded.predict(rows) == fit.states).all()
    with pytest.raises(bnpts.InputError, match="predict"):
        loaded.segments()


def test_a_source_is_held_a_minibatch_at_a_time_and_a_late_state_is_found(monkeypatch):
    monkeypatch.setattr("bnpts.data.windows.SAMPLE_ROWS", 600)
    given, alive = [], []

    def labels(index):
        return sticky_labels(300, 3 if index > 9 else 2, np.random.default_rng(index))

    def source():
        for index in range(20):
            alive.append(sum(reference() is not None for reference in given))
            given.append(weakref.ref(rows := np.random.default_rng(index).normal(8.0 * labels(index))))
            yield rows

    fit = bnpts.fit_variational(LEARNERS[0], source, batch_size=1, passes=1, seed=0)
    assert len(given) == 20
    assert max(alive) <= 2
    assert hamming(np.concatenate(fit.states), np.concatenate([*map(labels, range(20))])) < 0.002


class Once:
    def __init__(self, items):
        self.items = iter(items)

    def __iter__(self):
        return self.items


PIECES = np.split(three_levels(200)[0], 4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: lambda: [*PIECES, np.ones((9, 2))], {}, "sequence 4 has 2 columns, but sequence 0 has 1"),
        (lambda: lambda: [*PIECES, np.array([1, np.inf])], {}, "sequence 4, column 0, row 1: inf is infinite"),
        (lambda: Once(PIECES), {"passes": 2}, "empty on its second pass"),
        (lambda: iter(PIECES), {}, "empty on its second pass"),
        (lambda: Once([]), {}, "gave no sequences"),
        (lambda: Once([1.0, 2.0]), {}, "gave a float"),
        (lambda: Once(PIECES), {"batch_size": None}, "needs a batch_size"),
        (lambda: Once(PIECES), {"labels": [0]}, "need the data in memory"),
        (lambda: PIECES, {"forgetting": 0.5}, "forgetting must be above 0.5 and at most 1"),
        (lambda: PIECES, {"forgetting": 1.1}, "forgetting must be above 0.5 and at most 1"),
        (lambda: PIECES, {"delay": -1}, "delay must be 0 or more"),
        (lambda: PIECES, {"batch_size": 0}, "batch_size must be"),
    ],
)
def test_bad_input(data, options, message, monkeypatch):
    monkeypatch.setattr("bnpts.data.windows.SAMPLE_ROWS", 100)
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.fit_variational(MODELS[0], data(), **{"batch_size": 1, "init": chain_at([0, 8, 16]), **options})


@pytest.mark.parametrize("batch_size", [None, 1])
def test_a_run_that_is_cut_short_says_so(batch_size):
    with pytest.warns(bnpts.FitWarning, match="Not converged.*more passes"):
        fit = bnpts.fit_variational(MODELS[0], PIECES, batch_size=batch_size, passes=1, init=chain_at([0, 1, 2]))
    assert not fit.diagnostics.converged


def test_very_long_stays_take_the_linear_time_update():
    rows = np.random.default_rng(0).normal(np.repeat([0.0, 5], 7000))
    fit = bnpts.fit_variational(bnpts.HSMM(GAUSSIAN, TIMES, n_states=2), rows, passes=2, seed=0)
    assert fit.settings["samples"] > 0
    assert len(fit.segments()) == 2


def test_windows_cut_segments_without_upsetting_labels_or_checks():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(120) % 2, 15 + rng.poisson(35, 120))
    rows, model = rng.normal(6.0 * labels), bnpts.HSMM(GAUSSIAN, durations.AtLeast(15, durations.Poisson()), n_states=2)
    known = bnpts.fit_variational(model, rows, labels=labels, batch_size=4, window=256, passes=1, seed=0)
    assert (known.states == labels).all()
    pieces, _ = known.data.excerpt([Window.whole(0, start, start + 130) for start in range(0, 5800, 130)])
    cut = bnpts.Fit(replace(known.result, data=pieces))
    assert cut.checks()["passed"].all()
