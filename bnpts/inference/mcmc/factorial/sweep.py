"""One Gibbs sweep of a factorial model (thesis 3.3.3).

The data is a sum of independent sources, each an HMM or HSMM with Gaussian emissions. Given every source's state, a row
is Gaussian with the sum of their means and the sum of their covariances. The target is the posterior of all sources'
paths and parameters, with their separate signals integrated out.

Rows between candidate change points are pooled into *blocks*. With no candidates, each row is a block.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.durations.base import Duration
from bnpts.emissions import Gaussian
from bnpts.inference.mcmc.factorial.joint import choose_sources, joint_move
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters
from bnpts.models.compositions.factorial_problem import FactorialProblem
from bnpts.models.constraints import locating_dead_ends


@dataclass(frozen=True)
class FactorialDraw:
    """The state of the sampler: each source's parameters, and its state in each block."""

    parameters: list[Parameters]
    labels: Ints  # sources × blocks

    @property
    def emissions(self) -> list[Values]:
        """Each source's means and covariances."""
        return [parameters.emission for parameters in self.parameters]

    def paths(self, problem: FactorialProblem) -> list[Paths]:
        """Return each source's paths, counted in rows and not in blocks."""
        return [
            problem.paths(labels, source.model.size)
            for labels, source in zip(self.labels, problem.sources, strict=True)
        ]


def from_prior(problem: FactorialProblem, rng: Generator) -> FactorialDraw:
    """Draw every source's parameters from the prior. All labels are 0, which the first sweep is free to change."""
    parameters = []
    for source in problem.sources:
        constant_paths = Paths.from_labels(np.zeros(len(problem.data), int), source.model.size, problem.data.offsets)
        no_statistics = source.statistics_of(problem.rows, constant_paths, None, rng) * 0
        parameters.append(source.model.sample_parameters(no_statistics, None, rng))
    n_blocks = len(problem.moments)
    return FactorialDraw(parameters, np.zeros((len(problem.sources), n_blocks), np.int32))


def factorial_sweep(
    problem: FactorialProblem,
    draw: FactorialDraw,
    workspace: Workspace,
    rng: Generator,
    n_joint_moves: int,
    tally: Counter[str],
) -> FactorialDraw:
    """Take one sweep, each step of which leaves the posterior invariant. `tally` counts the joint moves' outcomes."""
    # 1. Draw the missing cells of partly missing rows.
    problem = problem.sample_missing(draw.emissions, draw.labels, rng)

    # 2. Draw each source's path given the others', in a random order.
    labels = draw.labels.copy()
    for source in rng.permutation(len(problem.sources)).tolist():
        labels[source] = sample_source_path(problem, FactorialDraw(draw.parameters, labels), source, workspace, rng)

    # 3. Move several sources' paths at once, by Metropolis-Hastings.
    for _ in range(n_joint_moves):
        moving = choose_sources(problem, rng)
        if len(moving) > 1:
            labels = joint_move(problem, draw.parameters, labels, moving, workspace, rng, tally)

    # 4. Draw the parameters given the paths.
    return FactorialDraw(_sample_parameters(problem, FactorialDraw(draw.parameters, labels), rng), labels)


def sample_source_path(
    problem: FactorialProblem, draw: FactorialDraw, source: int, workspace: Workspace, rng: Generator
) -> Ints:
    """Draw one source's state in each block given the other sources', by forward filtering and backward sampling."""
    chain = draw.parameters[source].chain(problem.sources[source].model.duration)
    # A Markov chain makes a self-transition at each further row of a block. A duration law accounts for those itself.
    stay_probabilities = np.ones(chain.size) if chain.durations else chain.transitions.diagonal()
    with locating_dead_ends(problem.data, problem.blocks.edges):
        log_potentials = problem.log_potentials(draw.emissions, draw.labels, [source], stay_probabilities)
        paths, _ = messages.sample_paths(chain, log_potentials, workspace, rng)
    return paths.labels()


def _sample_parameters(problem: FactorialProblem, draw: FactorialDraw, rng: Generator) -> list[Parameters]:
    """Draw all sources' means jointly, and then each source's other parameters.

    A covariance is learned from a draw of its source's signal. The means need no signals, and mix better without.
    """
    emissions, _ = problem.sample_means(draw.emissions, draw.labels, rng)
    learns_covariance = [_learns_covariance(source.model) for source in problem.sources]
    if any(learns_covariance):
        signals = _sample_signals(problem, emissions, draw.labels, rng)

    parameters = []
    for index, (source, paths) in enumerate(zip(problem.sources, draw.paths(problem), strict=True)):
        model, previous, emission = source.model, draw.parameters[index], emissions[index]
        if learns_covariance[index]:
            weighted_source = replace(source, likelihood_weight=problem.likelihood_weight)
            signal_statistics = weighted_source.weighted(model.emission_statistics(signals[index], paths))
            emission = model.sample_emission(signal_statistics, emission, rng)
        statistics = model.statistics([], paths, previous, rng)
        transition = model.transitions.draw(statistics.transition, previous.transition, rng)
        duration = model.sample_duration(statistics.duration, previous.duration, rng)
        parameters.append(Parameters(transition, emission, duration))
    return parameters


def _learns_covariance(model: Model) -> bool:
    """Tell whether some state's covariance is learned. Its prior then names a kind, such as "full", and no number."""
    return any(isinstance(cast(Gaussian, prior).covariance, str) for prior in model.emissions)


def _sample_signals(problem: FactorialProblem, emissions: list[Values], labels: Ints, rng: Generator) -> Floats:
    """Draw each source's signal given the sum: sources × rows × columns. A wholly missing row stays missing."""
    _, signals = problem.signals(emissions, labels, rng)
    signals[:, np.isnan(problem.data.values).all(axis=1)] = np.nan
    return signals


def log_joint(problem: FactorialProblem, draw: FactorialDraw, rng: Generator) -> float:
    """Return the log joint density of the data and the paths, with the means and the transitions integrated out."""
    _, log_density = problem.sample_means(draw.emissions, draw.labels, rng)
    for source, paths, parameters in zip(problem.sources, draw.paths(problem), draw.parameters, strict=True):
        model = source.model
        transition_counts = model.transition_statistics(paths)
        log_density += model.transitions.log_evidence(transition_counts, parameters.transition)
        if model.duration:
            log_density += _log_probability_of_durations(model.duration, parameters, paths)
    return float(log_density)


def _log_probability_of_durations(duration: Duration, parameters: Parameters, paths: Paths) -> float:
    """Sum the log pmf of complete segments and the log survival of censored ones. An absorbing state has neither."""
    distinct_lengths, length_index = np.unique(paths.lengths, return_inverse=True)
    log_pmf = duration.log_pmf(parameters.duration, distinct_lengths)[paths.states, length_index]
    log_survival = duration.log_survival(parameters.duration, distinct_lengths)[paths.states, length_index]
    has_duration = parameters.transition.matrix.diagonal() == 0
    return float(np.where(paths.censored, log_survival, log_pmf)[has_duration[paths.states]].sum())
