"""Transitions that obey detailed balance.

Such a matrix is π_ij = X_ij / X_i, where X is a symmetric matrix of fluxes and X_i is the sum of its row i. The
stationary distribution is proportional to those sums.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from bnpts._random import slice_step
from bnpts._types import Floats
from bnpts.transitions.base import TransitionParameters
from bnpts.transitions.dirichlet import Dirichlet

LEAST_COUNT = 1e-12  # keeps the estimate's states connected, so that it has one stationary distribution
GIBBS_ROUNDS = 2

MAX_NEWTON_STEPS = 200
MAX_STEP_SIZE = 3  # these three are sizes of a step in log λ
TRUSTED_STEP_SIZE = 1e-3  # a smaller step is taken without a line search
CONVERGED_STEP_SIZE = 1e-10


@dataclass(frozen=True, eq=False)
class Reversible(Dirichlet):
    """Each allowed flux X_ij = X_ji is Exponential(1). The initial distribution has a flat Dirichlet prior of its own.

    This is a `Transitions` with `HasMode`, which document the methods. Its `log_evidence` is that of independent
    Dirichlet rows, which is near enough for warm-up's comparisons.
    """

    # The prior is not conjugate, so the inherited factor would be wrong. With None here, this is no `HasMeanField`.
    mean_field: ClassVar[None] = None  # type: ignore[assignment]

    @property
    def _initial_prior(self) -> Dirichlet:
        """The prior of the last row alone, which is the initial distribution."""
        return Dirichlet(self.allowed[-1:])

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        """Take the M-step. The prior is flat on the fluxes' shares, so `weight` affects only the first state."""
        initial_mode, penalty = self._initial_prior.mode(counts[-1:], weight)
        fluxes = maximum_likelihood_fluxes((counts[:-1] + LEAST_COUNT) * self.allowed[:-1])
        return _from_fluxes(initial_mode.initial, fluxes), penalty

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        allowed = self.allowed[:-1]
        transition_counts = counts[:-1] * allowed
        if previous is None or previous.shared_weights is None:
            fluxes = maximum_likelihood_fluxes(transition_counts + allowed)
        else:
            fluxes = np.exp(previous.shared_weights)[:, None] * previous.matrix
        # The transition matrix does not determine the fluxes' total, so that is drawn from its prior.
        total = rng.standard_gamma(np.triu(allowed).sum())
        fluxes = fluxes * total / np.triu(fluxes).sum()
        fluxes = self._step_fluxes(fluxes, transition_counts, rng)
        return _from_fluxes(self._initial_prior.draw(counts[-1:], None, rng).initial, fluxes)

    def _step_fluxes(self, fluxes: Floats, transition_counts: Floats, rng: Generator) -> Floats:
        """Take Gibbs steps that leave the fluxes' posterior invariant.

        Each row gets an auxiliary variable λ_i ~ Gamma(transitions from i, X_i), given which the fluxes are independent
        Gammas. A long stay would tie λ_i to X_ii and stall that sampler, so λ is also slice-sampled with the diagonal
        integrated out.
        """
        row_counts = transition_counts.sum(axis=1)
        has_counts = row_counts > 0  # elsewhere λ is 0, and what is drawn for it is ignored
        off_diagonal = 1 - np.eye(self.size)
        shapes = np.triu(self.allowed[:-1] + transition_counts + np.tril(transition_counts, -1).T)

        lambdas = rng.standard_gamma(np.where(has_counts, row_counts, 1)) / fluxes.sum(axis=1)
        log_lambdas = np.log(np.maximum(lambdas, 1e-300))
        for _ in range(GIBBS_ROUNDS):
            outflows = (fluxes * off_diagonal).sum(axis=1)
            log_density = partial(_log_auxiliary_density, row_counts, shapes.diagonal(), outflows)
            log_lambdas = slice_step(log_density, log_lambdas, rng)
            lambdas = has_counts * np.exp(log_lambdas)
            rates = 1 + lambdas[:, None] + lambdas * off_diagonal
            upper_triangle = rng.standard_gamma(shapes) / rates
            fluxes = upper_triangle + np.triu(upper_triangle, 1).T
        return fluxes


def _log_auxiliary_density(
    row_counts: Floats, diagonal_shapes: Floats, outflows: Floats, log_lambdas: Floats
) -> Floats:
    """Return the log density of each log λ_i, given the fluxes to other states and with X_ii integrated out."""
    return np.asarray(
        row_counts * log_lambdas - diagonal_shapes * np.logaddexp(0, log_lambdas) - outflows * np.exp(log_lambdas)
    )


def _from_fluxes(initial: Floats, fluxes: Floats) -> TransitionParameters:
    row_sums = fluxes.sum(axis=1)
    log_stationary = np.log(row_sums / row_sums.sum())
    return TransitionParameters(initial, fluxes / row_sums[:, None], shared_weights=log_stationary)


def maximum_likelihood_fluxes(counts: Floats) -> Floats:
    """Return the symmetric X that maximises Σ c_ij log(X_ij / X_i), for (N, N) counts c that connect every state.

    It is X_ij = (c_ij + c_ji) / (λ_i + λ_j), where log λ maximises a concave function of Bradley and Terry's form.
    Newton's method solves that in a few steps, where updating a flux at a time slows down as the stays lengthen.
    """
    switch_counts = counts * (1 - np.eye(len(counts)))

    def loss(log_lambdas: Floats) -> float:
        """Return −Σ c_ij log(λ_i / (λ_i + λ_j)), over i ≠ j."""
        return float((switch_counts * np.logaddexp(0, log_lambdas - log_lambdas[:, None])).sum())

    log_lambdas = np.zeros(len(counts))
    for _ in range(MAX_NEWTON_STEPS):
        step = _newton_step(switch_counts, log_lambdas)
        step /= max(np.abs(step).max() / MAX_STEP_SIZE, 1)
        while np.abs(step).max() > TRUSTED_STEP_SIZE and loss(log_lambdas + step) > loss(log_lambdas) * (1 + 1e-14):
            step /= 2
        log_lambdas += step
        if np.abs(step).max() < CONVERGED_STEP_SIZE:
            break
    log_lambdas -= log_lambdas.min()
    log_pair_sums = np.logaddexp(log_lambdas[:, None], log_lambdas).clip(max=600)  # so that no flux underflows
    return np.asarray((counts + counts.T) * np.exp(-log_pair_sums))


def _newton_step(switch_counts: Floats, log_lambdas: Floats) -> Floats:
    """Return Newton's step in log λ. Only the ratios of λ matter, so the best connected state's is held."""
    from scipy.special import expit

    shares = expit(log_lambdas[:, None] - log_lambdas)  # λ_i / (λ_i + λ_j)
    gradient = (switch_counts * shares.T - switch_counts.T * shares).sum(axis=1)
    # The negative Hessian is the Laplacian of a graph with these weights. Its diagonal is raised to keep it regular.
    edge_weights = (switch_counts + switch_counts.T) * shares * shares.T
    degrees = edge_weights.sum(axis=1)
    curvature = np.diag(degrees * (1 + 1e-13) + 1e-300) - edge_weights
    is_free = np.arange(len(log_lambdas)) != degrees.argmax()
    step = np.zeros(len(log_lambdas))
    step[is_free] = np.linalg.solve(curvature[np.ix_(is_free, is_free)], gradient[is_free])
    return step


def stationary(transitions: Floats) -> Floats:
    """Return the stationary distribution of each transition matrix in a stack, from shape (..., N, N) to (..., N).

    This is the elimination of Grassmann, Taksar and Heyman, which subtracts nothing, and so stays accurate however
    long the stays are. The matrices need not be reversible.
    """
    n_states = transitions.shape[-1]
    reduced = np.maximum(transitions, 1e-100)  # a copy, in which every state leads to every other
    for k in range(n_states - 1, 0, -1):  # remove state k, and reroute the paths that pass through it
        reduced[..., :k, k] /= reduced[..., k, :k].sum(axis=-1, keepdims=True)
        reduced[..., :k, :k] += reduced[..., :k, k, None] * reduced[..., None, k, :k]
    distribution = np.ones(transitions.shape[:-1])
    for k in range(1, n_states):  # put state k back
        distribution[..., k] = (distribution[..., :k] * reduced[..., :k, k]).sum(axis=-1)
        distribution[..., : k + 1] /= distribution[..., : k + 1].sum(axis=-1, keepdims=True)
    return distribution


def balanced_mean(transitions: Floats) -> Floats:
    """Average a stack of reversible matrices through their fluxes, since their plain mean need not be reversible."""
    mean_fluxes = (stationary(transitions)[..., None] * transitions).mean(axis=0)
    symmetric_fluxes = mean_fluxes + mean_fluxes.T
    return np.asarray(symmetric_fluxes / symmetric_fluxes.sum(axis=1, keepdims=True))
