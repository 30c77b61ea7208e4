"""Multiplicative updates. Each multiplies the factors by their gradients and normalises, which is a step of EM.

A model's structure lies in the normalisation alone. A window may start anywhere in a sequence, so its first state has a
distribution of its own. With exact normalisation, the two forms of order 2 in the source, with and without that
distribution absorbed into the transitions, are the same iteration.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats
from bnpts.inference.optimize.coordinate_ascent import NO_PRIOR
from bnpts.inference.optimize.moments.contraction import Contraction, Factors
from bnpts.messages import Workspace
from bnpts.models import FactorialHMM, Mixture, Model
from bnpts.models.grouped import product
from bnpts.transitions import Dirichlet

LEAP = 4  # the factor by which the longest extrapolation grows after a success, and shrinks after a failure
PATIENCE = 10  # iterations, over which the gain is averaged


@dataclass(frozen=True)
class Updates:
    """Counts are one vector: of first states, of moves, and of the emission rows that are free."""

    model: Model
    table: Contraction

    @cached_property
    def _averaging(self) -> Floats:
        return self.model.averaging if isinstance(self.model, FactorialHMM) else np.eye(self.model.size)

    def factors(self, counts: Floats) -> Factors:
        first, moves, rows = self._normalised(counts)
        return Factors(first, moves, self._averaging @ rows)

    def estimate(self, counts: Floats) -> Factors:
        """Order 1 leaves the moves as they started, so its states are made as independent as the model allows."""
        size, counts = self.model.size, counts.copy()
        if not self.table.tails:
            counts[size : size + size**2] = np.outer(counts[:size], counts[:size]).ravel()
        return self.factors(counts)

    def step(self, counts: Floats) -> tuple[float, Floats]:
        """The divergence of these counts' factors, and the next counts."""
        first, moves, rows = self._normalised(counts)
        divergence, found = self.table.gradients(Factors(first, moves, self._averaging @ rows))
        moved = moves * found.moves if self.table.tails else first[:, None] * moves  # order 1 sees no move
        products = first * found.first, moved, rows * (self._averaging.T @ found.emissions)
        return divergence, np.concatenate([own.ravel() for own in products])

    def start(self, rng: Generator) -> Floats:
        """Emissions are scattered about the symbols' frequencies, and stays are likelier by a random amount."""
        size, table = self.model.size, self.table
        frequencies = np.bincount(table.heads[0][table.rows], table.shares, table.size) + 1e-3 / table.size
        moves = rng.gamma(4, size=(size, size)) * (1 + np.eye(size) * rng.choice([0, 0, 3, 30]))
        rows = frequencies * rng.gamma(1, size=(self._averaging.shape[1], table.size))
        return np.concatenate([np.ones(size), moves.ravel(), rows.ravel()])

    def _normalised(self, counts: Floats) -> Factors:
        size = self.model.size
        moves = counts[size : size + size**2].reshape(size, size)
        rows = counts[size + size**2 :]
        first, rows = counts[:size] + NO_PRIOR, rows.reshape(-1, self.table.size) + NO_PRIOR
        rows = rows / rows.sum(axis=1, keepdims=True)
        if not isinstance(self.model, FactorialHMM):
            return Factors(first / first.sum(), _transitions(self.model, moves), rows)
        members = np.split(self._averaging > 0, np.cumsum(self.model.sizes)[:-1], axis=1)
        chains = [
            _transitions(chain, own.T @ moves @ own) for chain, own in zip(self.model.chains, members, strict=True)
        ]
        return Factors(product([first @ own / first.sum() for own in members]), product(chains), rows)


def _transitions(model: Model, counts: Floats) -> Floats:
    if isinstance((model.model if isinstance(model, Mixture) else model).transitions, Dirichlet):  # free rows
        counts = (counts + NO_PRIOR) * model.transitions.allowed[:-1]
        return np.asarray(counts / counts.sum(axis=1, keepdims=True))
    return model.transitions.mode(np.vstack([counts, np.zeros(len(counts))]), NO_PRIOR)[0].matrix


class Place(TypedDict):
    """All that a descent needs to go on."""

    counts: Floats
    objective: list[float]
    leap: float
    converged: bool


def place_at(counts: Floats) -> Place:
    return Place(counts=counts, objective=[], leap=1.0, converged=False)


@dataclass
class Descent:
    """An iteration is two updates and a leap along them (SQUAREM, in the counts' roots), which is kept if it gains."""

    updates: Updates
    tolerance: float
    place: Place

    def advance(self, until: int, workspace: Workspace) -> bool:
        place, objective = self.place, self.place["objective"]
        while len(objective) < until and not place["converged"]:
            objective.append(self._iterate())
            recent = objective[-1 - PATIENCE :]
            place["converged"] = len(recent) > PATIENCE and recent[0] - recent[-1] < PATIENCE * self.tolerance
        return bool(place["converged"])

    def _iterate(self) -> float:
        """Returns a divergence that the new counts do not exceed."""
        place, step = self.place, self.updates.step
        divergence, twice = step(once := step(place["counts"])[1])
        start, middle, end = np.sqrt([place["counts"], once, twice])
        speed, bend = middle - start, end - 2 * middle + start
        length = min(max(np.sqrt((speed @ speed) / max(bend @ bend, 1e-300)), 1), place["leap"])
        leapt, after = step((start + 2 * length * speed + length**2 * bend) ** 2)
        if leapt <= divergence:
            place["counts"], place["leap"] = after, place["leap"] * (LEAP if length == place["leap"] else 1)
            return leapt
        place["counts"], place["leap"] = twice, max(length / LEAP, 1)
        return divergence

    def state(self) -> Place:
        return self.place

    finish = state
