"""Mixtures of HMMs and switching HMMs: their sampler against enumeration, and the clustering of sequences."""

from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln

import bnpts
from bnpts import durations, emissions
from bnpts.inference.init.warmup import choose_start
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.messages import Workspace
from bnpts.models import Problem

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
GAUSSIAN = emissions.Gaussian()
TWO_STATES = bnpts.HMM(GAUSSIAN, n_states=2)
SYMBOLS = np.array([0, 0, 1, 1, 0])
SEQUENCE_STARTS = (0, 3)


def log_marginal_likelihood(counts):
    """Integrate out a flat Dirichlet prior for each row of counts, along the last axis."""
    size = counts.shape[-1]
    return gammaln(1 + counts).sum() + (gammaln(size) - gammaln(size + counts.sum(axis=-1))).sum()


def joint_probability(path, switching):
    """Return p(path, SYMBOLS) under two copies of a two-state HMM. State j of copy k is numbered 2k + j."""
    copies, inner_states = divmod(path, 2)
    first_copy_counts, switch_counts = np.zeros(2), np.zeros((2, 2))
    entry_counts, transition_counts, symbol_counts = np.zeros((2, 2)), np.zeros((2, 2, 2)), np.zeros((4, 2))
    for t, (copy, inner_state) in enumerate(zip(copies, inner_states, strict=True)):
        symbol_counts[path[t], SYMBOLS[t]] += 1
        if t in SEQUENCE_STARTS:
            first_copy_counts[copy] += 1
            entry_counts[copy, inner_state] += 1
            continue
        if switching:
            switch_counts[copies[t - 1], copy] += 1
        if copy == copies[t - 1]:
            transition_counts[copy, inner_states[t - 1], inner_state] += 1
        elif switching:
            entry_counts[copy, inner_state] += 1
        else:  # a mixture keeps one copy for a whole sequence
            return 0.0
    all_counts = first_copy_counts, switch_counts, entry_counts, transition_counts, symbol_counts
    return np.exp(sum(log_marginal_likelihood(counts) for counts in all_counts))


def coassignments(path):
    """Tell which pairs of rows share a state, and which share a copy. Label switching changes neither."""
    copies = path // 2
    return np.array([np.equal.outer(path, path), np.equal.outer(copies, copies)])


@pytest.mark.parametrize("switching", [False, True])
def test_the_sampler_gives_the_enumerated_posterior(switching, effort):
    paths = np.array(list(product(range(4), repeat=len(SYMBOLS))))
    weights = [joint_probability(path, switching) for path in paths]
    expected = np.average([coassignments(path) for path in paths], axis=0, weights=weights)

    inner = bnpts.HMM(emissions.Categorical(concentration=1), n_states=2)
    model = bnpts.SwitchingHMM(inner, n_regimes=2) if switching else bnpts.Mixture(inner, n_components=2)
    problem = Problem.from_data(model, np.split(SYMBOLS, SEQUENCE_STARTS[1:]))
    workspace, rng = Workspace(), np.random.default_rng(0)
    draw, drawn = choose_start(problem, 0).first_draw(workspace, rng), []
    for _ in range(effort(2500, 40_000)):
        draw = gibbs_step(problem, draw.paths, draw.parameters, workspace, rng)
        drawn.append(coassignments(draw.paths.labels()))
    np.testing.assert_allclose(np.mean(drawn, axis=0), expected, atol=effort(0.06, 0.015))


def sequences():
    """Simulate 18 sequences from three clusters in turn. Two differ in their levels, and two only in their dynamics."""
    clusters = [(0.95, [0, 3]), (0.3, [0, 3]), (0.95, [1.5, 6])]
    processes = [
        TWO_STATES.with_parameters(
            initial=[0.5, 0.5],
            transitions=[[stay, 1 - stay], [1 - stay, stay]],
            emission_mean=means,
            emission_covariance=[0.3] * 2,
        )
        for stay, means in clusters
    ]
    return [processes[number % 3].simulate(100 + number, seed=number)[0] for number in range(18)]


@pytest.mark.parametrize(
    ("method", "inner"),
    [
        ("em", TWO_STATES),
        ("sample", TWO_STATES),
        ("sample", bnpts.HSMM(GAUSSIAN, durations.Geometric(), n_states=2)),
        ("sample", bnpts.HDPHMM(GAUSSIAN, max_states=4)),
    ],
)
def test_sequences_are_clustered(method, inner, tmp_path):
    model = bnpts.Mixture(inner, n_components=3)
    data = sequences()
    if method == "em":
        fit = bnpts.fit_em(model, data, restarts=2, seed=0, cores=1)
    else:
        fit = bnpts.sample(model, data, chains=2, warmup=160, draws=20, seed=0, cores=1)
        assert fit.diagnostics.agreement > 0.9
    fit.save(tmp_path / "fit.nc")
    clusters = bnpts.load(tmp_path).clusters.reshape(6, 3)
    assert (clusters == clusters[0]).all()
    assert sorted(clusters[0]) == [0, 1, 2]
    assert "The clusters hold 6, 6, 6 sequences" in str(fit)


def test_bad_compositions_are_refused():
    with pytest.raises(bnpts.InputError, match="takes an HMM"):
        bnpts.Mixture(GAUSSIAN, n_components=2)
    with pytest.raises(bnpts.InputError, match="use Factorial"):
        bnpts.FactorialHMM([TWO_STATES, TWO_STATES])
    with pytest.raises(bnpts.InputError, match=r"initial needs the leading shape \(2, 2\)"):
        bnpts.Mixture(TWO_STATES, n_components=2).with_parameters(
            weights=[0.5, 0.5], initial=[1, 0], transitions=[np.eye(2)] * 2
        )
    with pytest.raises(bnpts.InputError, match="Use sample"):
        bnpts.fit_variational(bnpts.Mixture(TWO_STATES, n_components=2), np.zeros(9))


def test_a_sequence_that_is_all_gaps_has_the_components_weights():
    data = [np.zeros(30), np.full(3, np.nan), np.ones(30), np.ones(30), np.ones(30)]
    model = bnpts.Mixture(bnpts.HMM(emissions.Categorical(), n_states=1), n_components=2)
    probabilities = bnpts.fit_em(model, data, restarts=1, seed=0).cluster_probabilities
    np.testing.assert_allclose(np.sort(probabilities[1]), [0.25, 0.75], atol=1e-3)
