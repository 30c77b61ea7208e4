from itertools import product

import numpy as np
import pytest
from bnpts.inference.chain import Chain, Progress
from scipy.special import gammaln

import bnpts
from bnpts import durations, emissions
from bnpts.messages import Workspace
from bnpts.models import Problem

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
GAUSSIAN = emissions.Gaussian()
PAIR = bnpts.HMM(GAUSSIAN, n_states=2)


def flat_evidence(counts):
    """Of rows that each have a flat Dirichlet prior."""
    size = counts.shape[-1]
    return gammaln(1 + counts).sum() + (gammaln(size) - gammaln(size + counts.sum(axis=-1))).sum()


@pytest.mark.parametrize("switching", [False, True])
def test_the_sampler_gives_the_enumerated_posterior(switching, effort):
    """Of which pairs of rows share a copy, and which a state."""
    symbols, firsts, inner = [0, 0, 1, 1, 0], (0, 3), bnpts.HMM(emissions.Categorical(concentration=1), n_states=2)

    def shared(path):
        return np.array([np.equal.outer(own, own) for own in (path, path // 2)])

    expected, total = 0, 0
    for path in map(np.array, product(range(4), repeat=5)):
        weights, switches, entries = np.zeros(2), np.zeros((2, 2)), np.zeros((2, 2))
        moves, emitted = np.zeros((2, 2, 2)), np.zeros((4, 2))
        for t, (state, (k, j)) in enumerate(zip(path, zip(*divmod(path, 2), strict=True), strict=True)):
            emitted[state, symbols[t]] += 1
            weights[k] += t in firsts
            switches[path[t - 1] // 2, k] += t not in firsts
            stays = t not in firsts and path[t - 1] // 2 == k
            moves[k, path[t - 1] % 2, j] += stays
            entries[k, j] += not stays
        if switching or switches.trace() == 3:
            weight = np.exp(sum(map(flat_evidence, (weights, entries, moves, emitted, switches * switching))))
            expected, total = expected + weight * shared(path), total + weight
    model = bnpts.SwitchingHMM(inner, n_regimes=2) if switching else bnpts.Mixture(inner, n_components=2)
    chain = Chain(Problem.from_data(model, np.split(np.array(symbols), [3])), 0, Progress(np.random.default_rng(0)))
    chain.searches, found, workspace = False, [], Workspace()
    for step in range(effort(2500, 40_000)):
        chain.advance(step + 1, workspace)
        found.append(shared(chain.progress.draw.paths.labels()))
    np.testing.assert_allclose(np.mean(found, axis=0), expected / total, atol=effort(0.06, 0.015))


def sequences():
    """Two clusters differ in their levels, and two only in their dynamics."""
    kinds = [(0.95, [0, 3]), (0.3, [0, 3]), (0.95, [1.5, 6])]
    processes = [
        PAIR.with_parameters(
            initial=[0.5, 0.5], transitions=[[p, 1 - p], [1 - p, p]], emission_mean=mean, emission_covariance=[0.3] * 2
        )
        for p, mean in kinds
    ]
    return [processes[k % 3].simulate(100 + k, seed=k)[0] for k in range(18)]


@pytest.mark.parametrize(
    ("method", "inner"),
    [
        ("em", PAIR),
        ("sample", PAIR),
        ("sample", bnpts.HSMM(GAUSSIAN, durations.Geometric(), n_states=2)),
        ("sample", bnpts.HDPHMM(GAUSSIAN, max_states=4)),
    ],
)
@pytest.mark.thinned
def test_sequences_are_clustered(method, inner, tmp_path):
    model, data = bnpts.Mixture(inner, n_components=3), sequences()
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
        bnpts.FactorialHMM([PAIR, PAIR])
    with pytest.raises(bnpts.InputError, match=r"initial needs the leading shape \(2, 2\)"):
        bnpts.Mixture(PAIR, n_components=2).with_parameters(
            weights=[0.5, 0.5], initial=[1, 0], transitions=[np.eye(2)] * 2
        )
    with pytest.raises(bnpts.InputError, match="Use sample"):
        bnpts.fit_variational(bnpts.Mixture(PAIR, n_components=2), np.zeros(9))


def test_a_sequence_that_is_all_gaps_has_the_components_weights():
    data = [np.zeros(30), np.full(3, np.nan), np.ones(30), np.ones(30), np.ones(30)]
    model = bnpts.Mixture(bnpts.HMM(emissions.Categorical(), n_states=1), n_components=2)
    chances = bnpts.fit_em(model, data, restarts=1, seed=0).cluster_probabilities
    np.testing.assert_allclose(np.sort(chances[1]), [0.25, 0.75], atol=1e-3)
