"""Transitions under detailed balance: a symmetric matrix of fluxes X, with each row divided by its sum."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._random import slice_step
from bnpts._types import Floats
from bnpts.transitions.base import TransitionParameters
from bnpts.transitions.dirichlet import Dirichlet

LEAST_COUNT = 1e-12  # keeps the estimate's states connected, so that it has one stationary distribution
ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Reversible(Dirichlet):
    """Each allowed flux is Exponential(1). The first state has a flat Dirichlet prior of its own.

    `log_evidence` is that of free rows, which is near enough for warm-up's comparisons.
    """

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        """The prior is flat on the fluxes' shares, so the matrix is that of maximum likelihood at any weight."""
        first, penalty = Dirichlet(self.allowed[-1:]).mode(counts[-1:], weight)
        return _moves(first.initial, best_fluxes((counts[:-1] + LEAST_COUNT) * self.allowed[:-1])), penalty

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        """Given λ_i ~ Gamma(moves from i, row i's sum), the fluxes are independent Gammas.

        A long stay would tie λ_i to X_ii and stall that sampler, so λ is also moved with the diagonal integrated out.
        """
        allowed = self.allowed[:-1]
        moved = counts[:-1] * allowed
        leaving, shapes = moved.sum(axis=1), np.triu(allowed + moved + np.tril(moved, -1).T)
        if previous is None or previous.shared_weights is None:
            fluxes = best_fluxes(moved + allowed)
        else:
            fluxes = np.exp(previous.shared_weights)[:, None] * previous.matrix
        fluxes = fluxes * rng.standard_gamma(np.triu(allowed).sum()) / np.triu(fluxes).sum()  # T forgets their scale
        used, outside = leaving > 0, 1 - np.eye(self.size)
        logs = np.log(np.maximum(rng.standard_gamma(np.where(used, leaving, 1)) / fluxes.sum(axis=1), 1e-300))
        for _ in range(ROUNDS):
            away = (fluxes * outside).sum(axis=1)

            def log_density(x: Floats, away: Floats = away) -> Floats:
                return np.asarray(leaving * x - shapes.diagonal() * np.logaddexp(0, x) - away * np.exp(x))

            logs = slice_step(log_density, logs, rng)
            rates = used * np.exp(logs)
            fluxes = rng.standard_gamma(shapes) / (1 + rates[:, None] + rates * outside)
            fluxes += np.triu(fluxes, 1).T
        return _moves(Dirichlet(self.allowed[-1:]).draw(counts[-1:], None, rng).initial, fluxes)


def _moves(initial: Floats, fluxes: Floats) -> TransitionParameters:
    totals = fluxes.sum(axis=1)
    return TransitionParameters(initial, fluxes / totals[:, None], np.log(totals / totals.sum()))


def best_fluxes(counts: Floats) -> Floats:
    """The X that maximises Σ c_ij log(X_ij / X_i), for counts that connect every state.

    It is X_ij = (c_ij + c_ji) / (λ_i + λ_j), where log λ maximises a concave function of Bradley and Terry's form.
    Newton's method solves that in a few steps, where updating a flux at a time slows down as the stays lengthen.
    """
    from scipy.special import expit

    both, between = counts + counts.T, counts * (1 - np.eye(len(counts)))
    logs = np.zeros(len(counts))

    def loss(x: Floats) -> float:
        return float((between * np.logaddexp(0, x - x[:, None])).sum())

    for _ in range(200):
        shares = expit(logs[:, None] - logs)
        slope = (between * shares.T - between.T * shares).sum(axis=1)
        links = (between + between.T) * shares * shares.T
        curvature = np.diag(links.sum(axis=1) * (1 + 1e-13) + 1e-300) - links
        free = np.arange(len(logs)) != links.sum(axis=1).argmax()  # only the ratios of λ matter
        step = np.zeros(len(logs))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        step /= max(np.abs(step).max() / 3, 1)
        while np.abs(step).max() > 1e-3 and loss(logs + step) > loss(logs) * (1 + 1e-14):
            step /= 2
        logs += step
        if np.abs(step).max() < 1e-10:
            break
    logs -= logs.min()
    return np.asarray(both * np.exp(-np.logaddexp(logs[:, None], logs).clip(max=600)))


def stationary(transitions: Floats) -> Floats:
    """Of each matrix in a stack, by the elimination of Grassmann, Taksar and Heyman, which subtracts nothing."""
    reduced, size = np.maximum(transitions, 1e-100), transitions.shape[-1]
    for k in range(size - 1, 0, -1):
        reduced[..., :k, k] /= reduced[..., k, :k].sum(axis=-1, keepdims=True)
        reduced[..., :k, :k] += reduced[..., :k, k, None] * reduced[..., None, k, :k]
    weights = np.ones(transitions.shape[:-1])
    for k in range(1, size):
        weights[..., k] = (weights[..., :k] * reduced[..., :k, k]).sum(axis=-1)
        weights[..., : k + 1] /= weights[..., : k + 1].sum(axis=-1, keepdims=True)
    return weights


def balanced_mean(transitions: Floats) -> Floats:
    """The mean of a stack of reversible matrices need not be reversible. That of their fluxes is."""
    fluxes = (stationary(transitions)[..., None] * transitions).mean(axis=0)
    return np.asarray((fluxes + fluxes.T) / (fluxes + fluxes.T).sum(axis=1, keepdims=True))
