from collections import Counter
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import emissions
from bnpts.cli import main
from bnpts.data import grams
from bnpts.data.grams import Moments
from bnpts.inference.optimize.moments import counting, spectral
from bnpts.inference.optimize.moments.contraction import Contraction, Factors
from bnpts.inference.optimize.moments.descent import descent_algorithm
from bnpts.inference.optimize.moments.updates import Updates, structure_of
from bnpts.runtime.algorithm import JobState, advance

SYMBOLS = 3
TWO = bnpts.HMM(emissions.Categorical(range(SYMBOLS)), n_states=2)
MODELS = {
    "hmm": TWO,
    "mixture": bnpts.Mixture(TWO, n_components=2),
    "switching": bnpts.SwitchingHMM(TWO, n_regimes=2),
    "factorial": bnpts.FactorialHMM([TWO, TWO]),
}
QUICK = {"seed": 0, "cores": 1, "restarts": 2}
pytestmark = pytest.mark.filterwarnings("ignore:Not converged")


def chances(rng, *shape):
    return rng.dirichlet(np.ones(shape[-1]), shape[:-1])


def truth(name, rng):
    """Return parameters in a model's own terms, and the chance of a window, summed over every path by its definition.

    A state is a pair: a copy and a state within it, or for the factorial model a state of each chain.
    """
    shapes = (2,), (2, 2), (2, 2), (2, 2, 2), (2, 2, SYMBOLS)
    weights, switches, initial, transitions, probs = (chances(rng, *shape) for shape in shapes)
    parameters = {"initial": initial, "transitions": transitions, "emission_probs": probs}
    if name == "hmm":
        parameters = {key: of_copies[0] for key, of_copies in parameters.items()}
        weights = np.array([1, 0])
    if name in ("mixture", "switching"):
        parameters["weights"] = weights
    if name == "switching":
        parameters["switches"] = switches
    else:
        switches = np.eye(2)

    def factorial_chance(path, window):
        terms = [initial[0, path[0][0]], initial[1, path[0][1]]]
        terms += [transitions[0, k, m] * transitions[1, i, j] for (k, i), (m, j) in pairwise(path)]
        terms += [(probs[0, k, symbol] + probs[1, i, symbol]) / 2 for (k, i), symbol in zip(path, window, strict=True)]
        return np.prod(terms)

    def copies_chance(path, window):
        terms = [weights[path[0][0]], initial[path[0]]]
        for (k, i), (m, j) in pairwise(path):
            terms.append(switches[k, m] * (transitions[k, i, j] if k == m else initial[m, j]))
        terms += [probs[k, i, symbol] for (k, i), symbol in zip(path, window, strict=True)]
        return np.prod(terms)

    joint_chance = factorial_chance if name == "factorial" else copies_chance
    states = list(product(range(2), repeat=2))
    return parameters, lambda window: sum(joint_chance(path, window) for path in product(states, repeat=len(window)))


def exact(chance, order, total=1.0):
    table = np.array([chance(window) for window in product(range(SYMBOLS), repeat=order)])
    return Moments(SYMBOLS, order, np.arange(len(table)), table * total)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("name", MODELS)
def test_moments_match_enumeration_and_the_truth_is_a_fixed_point(name, order, monkeypatch):
    parameters, chance = truth(name, np.random.default_rng(order))
    process, moments = MODELS[name].with_parameters(**parameters), exact(chance, order)
    factors = Factors(*process.parameters.values())
    assert process.log_likelihood(np.full(order, 2)) == pytest.approx(np.log(moments.counts[-1]), abs=1e-12)
    rows = parameters["emission_probs"].ravel()
    for is_dense in (True, False):
        table = Contraction(moments)
        table.is_dense = is_dense
        np.testing.assert_allclose(table.moments(factors), moments.counts, rtol=1e-12)
        updates = Updates(structure_of(MODELS[name]), table)
        divergence, counts = updates.step(np.concatenate([factors.initial, factors.transitions.ravel(), rows]))
        assert abs(divergence) < 1e-12
        for found, expected in zip(updates.factors(counts), factors, strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("name", MODELS)
def test_the_divergence_never_rises(name, order):
    rng = np.random.default_rng(0)
    updates = Updates(structure_of(MODELS[name]), Contraction(exact(lambda _: rng.gamma(0.5), order)))
    job = JobState(rng)
    advance(descent_algorithm(updates, 0), job, 0, None)
    counts = job.state.counts
    advance(descent_algorithm(updates, 0), job, 20, None)
    plain = []
    for _ in range(20):
        divergence, counts = updates.step(counts)
        plain.append(divergence)
    assert max(np.diff(plain).max(), np.diff(job.kept).max()) < 1e-14
    assert job.kept[-1] < plain[0]


def test_both_forms_of_order_two_are_this_iteration():
    """The numerators of the source's (29), for the joint matrix, and of its (34) and (35), with columns as states."""
    rng = np.random.default_rng(0)
    v, first, moves, rows = chances(rng, 9).reshape(3, 3), chances(rng, 2), chances(rng, 2, 2), chances(rng, 2, 3)
    updates = Updates(structure_of(TWO), Contraction(Moments(3, 2, np.arange(9), v.T.ravel())))
    found = updates.factors(updates.step(np.concatenate([first, moves.ravel(), rows.ravel()]))[1])
    o, a, joint = rows.T, moves.T, moves.T * first
    x = v / (o @ joint @ o.T)
    emitted, pairs, moved = o * (x.T @ o @ joint + x @ o @ joint.T), joint * (o.T @ x @ o), a * (o.T @ x @ o)
    np.testing.assert_allclose(found.emissions.T, emitted / emitted.sum(axis=0))
    np.testing.assert_allclose(found.transitions.T * found.initial, pairs / pairs.sum())
    np.testing.assert_allclose(found.transitions.T, moved / moved.sum(axis=0))
    np.testing.assert_allclose(found.initial, first * ((a.T @ o.T @ x) * o.T).sum(axis=1))


@pytest.mark.parametrize(("size", "order"), [(4, 1), (4, 2), (4, 4), (9000, 4)])
def test_counts_skip_gaps_and_ends_and_add(size, order, monkeypatch):
    monkeypatch.setattr(grams, "CHUNK_ROWS", 300)
    codes, offsets = np.random.default_rng(0).choice([0, 1, size - 1, size], 1000), np.array([0, 2, 3, 600, 1000])
    sequences = np.split(codes, offsets[1:-1])
    windows = [tuple(sequence[t : t + order]) for sequence in sequences for t in range(len(sequence) - order + 1)]
    parts = Moments.count(codes[:600], offsets[:-1], size, order) + Moments.count(
        codes[600:], np.array([0, 400]), size, order
    )
    for found in (Moments.count(codes, offsets, size, order), parts):
        table = dict(zip(zip(*found.symbols(found.keys, order), strict=True), found.counts, strict=True))
        assert table == Counter(window for window in windows if size not in window)
        assert found.n_short_sequences == (order > 1) + (order > 2)


STICKY = {"initial": [0.5, 0.5], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
PROCESS = TWO.with_parameters(**STICKY, emission_probs=[[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])


def test_a_fit_finds_the_truth_from_memory_or_a_source_and_starts_em(tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "STRETCH_ROWS", 3000)
    rows, _ = PROCESS.simulate(40_000, seed=0)
    fit, streamed = bnpts.fit_moments(TWO, rows, **QUICK), bnpts.fit_moments(TWO, iter([rows]), **QUICK)
    np.testing.assert_array_equal(fit.objective, streamed.objective)
    assert fit.log_likelihood == pytest.approx(PROCESS.log_likelihood(rows), abs=15)
    np.testing.assert_allclose(fit.process().parameters["transitions"], STICKY["transitions"], atol=0.02)
    assert bnpts.fit_em(TWO, rows, init=fit, seed=0).log_likelihood >= fit.log_likelihood
    fit.save(tmp_path / "fit.nc")
    assert str(bnpts.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize("family", [emissions.Gaussian(), emissions.Categorical()], ids=["Gaussian", "Categorical"])
def test_measurements_are_quantised_and_the_quantiser_is_stored(family, tmp_path):
    source = bnpts.HMM(emissions.Gaussian(), n_states=2).with_parameters(
        **STICKY, emission_mean=[[0, 0], [3, 3000]], emission_covariance=[np.diag([1, 1e6])] * 2
    )
    (rows, _), (new, states) = source.simulate(4000, seed=0), source.simulate(500, seed=1)
    rows[::50, 0] = np.nan
    bnpts.fit_moments(bnpts.HMM(family, n_states=2), rows, **QUICK).save(tmp_path / "fit.nc")
    fit = bnpts.load(tmp_path / "fit.nc")
    assert np.shape(fit.settings["quantiser"]["centres"]) == (16, 2)
    assert abs((fit.predict(new) == states).mean() - 0.5) > 0.47
    assert np.isfinite(fit.impute(rows)).all()
    assert fit.process().simulate(5, seed=0)[0].shape == (5, 2)
    assert len(fit.process().forecast(new, 2)) == 2
    fit.report(tmp_path / "report.html")


@pytest.mark.parametrize("name", ["switching", "factorial"])
def test_the_compositions_are_fitted_stored_and_decoded(name, tmp_path):
    process = MODELS[name].with_parameters(**truth(name, np.random.default_rng(1))[0])
    rows, _ = process.simulate(5000, seed=0)
    fit = bnpts.fit_moments(MODELS[name], rows, order=4, iterations=40, **QUICK)
    assert fit.log_likelihood > process.log_likelihood(rows) - 15
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "model.toml").write_text(bnpts.io.model_files.model_file_text(fit.model, {}, {}))
    assert bnpts.load(tmp_path).model == bnpts.load_model(tmp_path) == MODELS[name]
    assert set(bnpts.load(tmp_path).process().viterbi(rows)) <= {0, 1, 2, 3}


def test_what_cannot_be_learned_is_said():
    rows, _ = PROCESS.simulate(300, seed=0)
    for order, lost in ((1, "only the symbols' frequencies"), (2, "up to a mixing")):
        with pytest.warns(bnpts.FitWarning, match=lost):
            bnpts.fit_moments(TWO, rows, order=order, **QUICK)
    with pytest.warns(bnpts.FitWarning, match="2 sequences are shorter than the order"):
        assert bnpts.fit_moments(TWO, [rows, rows[:2], rows[:1]], **QUICK).settings["short_sequences"] == 2
    with pytest.raises(bnpts.InputError, match="no sequence has 3 symbols"):
        bnpts.fit_moments(TWO, rows[:2])
    with pytest.raises(bnpts.InputError, match=r"Use fit_moments \("):
        bnpts.fit_em(MODELS["factorial"], rows)
    with pytest.raises(bnpts.InputError, match="use at most 3"):
        bnpts.fit_spectral(rows, rank=4)
    with pytest.raises(bnpts.InputError, match="the limit is 20,000,000"):
        grams.check_table(100, 4, 10**9)


def test_the_spectral_model_is_exact_on_exact_moments():
    _, chance = truth("hmm", np.random.default_rng(0))
    model = spectral.from_moments(TWO.emission, exact(chance, 3, total=1e60), None)
    assert model.rank == 2
    for window in [(1,), (0, 2), (2, 2, 1, 0, 1)]:
        assert np.exp(model.log_likelihood(np.array(window))) == pytest.approx(chance(window), rel=1e-10)
    following = [sum(chance((1, gap, 2, x)) for gap in range(3)) for x in range(3)]
    np.testing.assert_allclose(model.next_symbol([1, np.nan, 2]), following / np.sum(following), rtol=1e-10)
    np.testing.assert_array_equal(model.filter([1, np.nan, 2, 0])[2], model.next_symbol([1, np.nan, 2]))


def test_the_spectral_error_falls_as_the_root_of_the_rows():
    windows = [np.array(window) for window in product(range(3), repeat=3)]
    expected, sizes = np.exp([*map(PROCESS.log_likelihood, windows)]), [1000, 100_000]

    def error(rows, seed):
        model = bnpts.fit_spectral(PROCESS.simulate(rows, seed=seed)[0], rank=2)
        return np.abs(np.exp([*map(model.log_likelihood, windows)]) - expected).sum()

    small, large = (np.mean([error(rows, seed) for seed in range(6)]) for rows in sizes)
    assert 6 < small / large < 16


def test_negative_estimates_leave_distributions():
    rows = np.random.default_rng(0).integers(6, size=60)
    found = bnpts.fit_spectral(rows, rank=6).filter(np.tile(rows[::-1], 20))
    assert found.min() > 0
    np.testing.assert_allclose(found.sum(axis=1), 1)


def test_the_command_writes_each_sequences_cluster(tmp_path):
    rng, names = np.random.default_rng(0), np.repeat(np.arange(12), 150)
    words = np.where(names % 2, rng.choice([*"abc"], 1800), rng.choice([*"cde"], 1800))
    pd.DataFrame({"id": names, "word": words}).to_csv(tmp_path / "a.csv", index=False)
    options = "--sequence id --components 2 --states 1 --method moments --seed 0 --cores 1"
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(tmp_path / "a.csv"), "--out", str(tmp_path), *options.split()])
    clusters = pd.read_csv(tmp_path / "clusters.csv")
    assert len(set((clusters["cluster"] + clusters["sequence"]) % 2)) == 1


@pytest.mark.parametrize("n_components", [None, 2])
def test_a_reversible_model_obeys_detailed_balance_though_the_data_goes_round(n_components):
    model = bnpts.HMM(emissions.Categorical(), n_states=3, reversible=True)
    model = bnpts.Mixture(model, n_components=n_components) if n_components else model
    fit = bnpts.fit_moments(model, np.arange(600) // 4 % 3, order=4, iterations=30, **QUICK)
    matrix = fit.process().parameters["transitions"]
    for i, j, k in combinations(range(len(matrix)), 3):  # Kolmogorov's criterion
        forward, backward = matrix[i, j] * matrix[j, k] * matrix[k, i], matrix[i, k] * matrix[k, j] * matrix[j, i]
        assert forward == pytest.approx(backward, rel=1e-4, abs=1e-12)
