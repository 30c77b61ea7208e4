"""A compiled run of sweeps makes the very draws that `gibbs_step` makes, which Geweke's test vouches for."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.inference.mcmc import reachable_states
from bnpts.inference.mcmc.compiled_sweeps import can_run_compiled, run_sweeps
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.inference.mcmc.split_merge import SplitMerge
from bnpts.messages import Workspace
from bnpts.models import Problem

GAUSSIAN, NEGATIVE_BINOMIAL = emissions.Gaussian(), durations.NegativeBinomial()
MODELS = {
    "HMM": bnpts.HMM(GAUSSIAN, n_states=3),
    "HSMM": bnpts.HSMM(GAUSSIAN, NEGATIVE_BINOMIAL, n_states=3),
    "HDPHMM": bnpts.HDPHMM(GAUSSIAN, max_states=11),
    "HDPHSMM": bnpts.HDPHSMM(GAUSSIAN, NEGATIVE_BINOMIAL, max_states=11),
    "diagonal": bnpts.HDPHMM(emissions.Gaussian(covariance="diagonal"), max_states=5),
    "shared": bnpts.HDPHMM(emissions.Gaussian(covariance="shared"), max_states=5),
    "StudentT": bnpts.HDPHSMM(emissions.StudentT(), NEGATIVE_BINOMIAL, max_states=5),
}
N_SWEEPS = 6


def problem_and_start(model, missing_share=0.0):
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(3, size=12), 10)
    rows = rng.normal(2.0 * labels[:, None], size=(120, 2))
    rows[rng.random(rows.shape) < missing_share] = np.nan
    problem = Problem.from_data(model, np.split(rows, [1, 50]))
    return problem, gibbs_step(
        problem, Paths.from_labels(labels, model.size, problem.data.offsets), None, Workspace(), rng
    )


def assert_run_is_the_steps(problem, start, attempts=0):
    def moves(rng):
        return SplitMerge(problem, attempts, Workspace(), rng, Counter()) if attempts else None

    rng = np.random.default_rng(1)
    prune = problem.model.learns_states
    run = run_sweeps(problem, start.paths, start.parameters, [prune] * N_SWEEPS, Workspace(), rng, moves(rng))
    rng, draw = np.random.default_rng(1), start
    for sweep in range(len(run)):
        draw = gibbs_step(problem, draw.paths, draw.parameters, Workspace(), rng, None if sweep else moves(rng), prune)
        compiled = run.draw(sweep)
        np.testing.assert_array_equal(compiled.paths.labels(), draw.paths.labels())
        assert compiled.log_density == pytest.approx(draw.log_density, rel=1e-9)
        for name, value in draw.parameters.named().items():
            np.testing.assert_allclose(compiled.parameters.named()[name], value, rtol=1e-7, err_msg=name)
    return len(run)


@pytest.fixture(autouse=True)
def prune_at_any_size(monkeypatch):
    monkeypatch.setattr(reachable_states, "LEAST_CELLS", 0)


@pytest.mark.parametrize("missing_share", [0, 0.2])
@pytest.mark.parametrize("name", MODELS)
def test_each_model(name, missing_share, instruction_set):
    problem, start = problem_and_start(MODELS[name], missing_share)
    assert can_run_compiled(problem)
    assert assert_run_is_the_steps(problem, start) > 2


@pytest.mark.parametrize("name", ["HDPHMM", "StudentT"])
def test_with_a_likelihood_weight_and_split_merge_moves(name):
    problem, start = problem_and_start(MODELS[name], missing_share=0.2)
    assert assert_run_is_the_steps(replace(problem, likelihood_weight=0.4), start, attempts=5) > 2


def test_a_run_ends_with_the_sweep_whose_scaled_pass_declines():
    """The chain cannot go back to its first state, whose weight underflows once the rows have left it."""
    rows = np.random.default_rng(0).normal(np.repeat([0.0, 100], 200))
    problem = Problem.from_data(bnpts.HMM(GAUSSIAN, n_states=2, left_to_right=True), rows)
    paths = Paths.single(np.repeat([0, 1], 200), 2)
    start = gibbs_step(problem, paths, None, Workspace(), np.random.default_rng(0))
    assert assert_run_is_the_steps(problem, start) == 1


def test_a_subclass_of_a_compiled_family_has_its_methods_called():
    draws = Counter()

    class Counting(durations.NegativeBinomial):
        def draw(self, statistics, previous, rng):
            draws["made"] += 1
            return super().draw(statistics, previous, rng)

    rows = np.random.default_rng(0).normal(np.repeat([0.0, 5], 20))
    bnpts.sample(
        bnpts.HSMM(GAUSSIAN, Counting(), n_states=2), rows, chains=1, warmup=0, draws=200, seed=0, progress=False
    )
    assert draws["made"] >= 200
