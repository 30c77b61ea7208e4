"""Multiplicative updates. Each multiplies the factors by their gradients and normalises, which is a step of EM.

A model's structure lies in the normalisation alone. A window may start anywhere in a sequence, so its first state has a
distribution of its own. With exact normalisation, the two forms of order 2 in the source, with and without that
distribution absorbed into the transitions, are the same iteration.
"""

from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import ClassVar, cast

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats
from bnpts.inference.optimize.coordinate_ascent import NO_PRIOR
from bnpts.inference.optimize.moments.contraction import Contraction, Factors
from bnpts.models import FactorialHMM, Model, SwitchingHMM
from bnpts.models.compositions.factorial_hmm import kronecker_product
from bnpts.transitions import HasMode

STICKINESS = (0, 0, 3, 30)  # a start makes its stays likelier by one of these factors


@dataclass(frozen=True)
class Structure:
    """How counts become a model's probabilities. In most models each state has a free row of emissions."""

    model: Model

    ties_emissions: ClassVar[bool] = False

    @cached_property
    def averaging(self) -> Floats:
        """The matrix that takes the free emission rows to each state's."""
        return np.eye(self.model.size)

    @property
    def n_emission_rows(self) -> int:
        """How many rows of emission probabilities are free."""
        return int(self.averaging.shape[1])

    def chain(self, first_counts: Floats, transition_counts: Floats) -> tuple[Floats, Floats]:
        """Return the distribution of a window's first state, and the transition matrix."""
        return first_counts / first_counts.sum(), _transition_matrix(self.model, transition_counts)


@dataclass(frozen=True)
class IndependentChains(Structure):
    """The states of a FactorialHMM are tuples of its chains' states, and only the chains have free rows."""

    model: FactorialHMM

    ties_emissions: ClassVar[bool] = True

    @cached_property
    def averaging(self) -> Floats:
        return self.model.averaging

    def chain(self, first_counts: Floats, transition_counts: Floats) -> tuple[Floats, Floats]:
        memberships = np.split(self.averaging > 0, np.cumsum(self.model.sizes)[:-1], axis=1)
        firsts = [first_counts @ membership / first_counts.sum() for membership in memberships]
        matrices = [
            _transition_matrix(chain, membership.T @ transition_counts @ membership)
            for chain, membership in zip(self.model.chains, memberships, strict=True)
        ]
        return kronecker_product(firsts), kronecker_product(matrices)


@dataclass(frozen=True)
class Regimes(Structure):
    """A SwitchingHMM enters each regime by that regime's initial distribution, which ties its transitions together."""

    def chain(self, first_counts: Floats, transition_counts: Floats) -> tuple[Floats, Floats]:
        return first_counts / first_counts.sum(), _constrained_matrix(self.model, transition_counts)


@singledispatch
def structure_of(model: Model) -> Structure:
    """Return the structure of a kind of model. A composition that needs another registers it here."""
    return Structure(model)


structure_of.register(FactorialHMM, IndependentChains)
structure_of.register(SwitchingHMM, Regimes)


def _transition_matrix(model: Model, counts: Floats) -> Floats:
    """Return the maximum likelihood transitions. Unless they must be reversible, each row is free where allowed."""
    if model.component.reversible:
        return _constrained_matrix(model, counts)
    counts = (counts + NO_PRIOR) * model.transitions.allowed[:-1]
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _constrained_matrix(model: Model, counts: Floats) -> Floats:
    """Return the maximum likelihood transitions by the M-step of the model's prior."""
    no_first_states = np.zeros(len(counts))
    estimate, _ = cast(HasMode, model.transitions).mode(np.vstack([counts, no_first_states]), NO_PRIOR)
    return estimate.matrix


@dataclass(frozen=True)
class Updates:
    """The updates of one model on one table of windows.

    Its counts are one vector: those of first states, of transitions, and of the emission rows that are free.
    """

    structure: Structure
    table: Contraction

    def start(self, rng: Generator) -> Floats:
        """Return random counts: emissions scattered about the symbols' frequencies, and stays likelier than changes."""
        table = self.table
        n_states, n_free_rows = self.structure.averaging.shape
        frequencies = (
            np.bincount(table.heads[0][table.head_index], table.shares, table.n_symbols) + 1e-3 / table.n_symbols
        )
        transitions = rng.gamma(4, size=(n_states, n_states)) * (1 + np.eye(n_states) * rng.choice(STICKINESS))
        emissions = frequencies * rng.gamma(1, size=(n_free_rows, table.n_symbols))
        return _flattened(np.ones(n_states), transitions, emissions)

    def step(self, counts: Floats) -> tuple[float, Floats]:
        """Return the Kullback-Leibler divergence of these counts' model from the table, and the next counts."""
        averaging = self.structure.averaging
        first, transitions, free_rows = self._normalised(counts)
        divergence, gradients = self.table.gradients(Factors(first, transitions, averaging @ free_rows))
        first_gradient, transition_gradient, emission_gradient = gradients
        if not self.table.tails:  # windows of one symbol see no transition
            transition_gradient = first[:, None]
        next_counts = _flattened(
            first * first_gradient, transitions * transition_gradient, free_rows * (averaging.T @ emission_gradient)
        )
        return divergence, next_counts

    def factors(self, counts: Floats) -> Factors:
        """Return the model that these counts stand for."""
        first, transitions, free_rows = self._normalised(counts)
        return Factors(first, transitions, self.structure.averaging @ free_rows)

    def estimate(self, counts: Floats) -> Factors:
        """Return the final model. Order 1 learns no transitions, so its states are as independent as is allowed."""
        first, transitions, emissions = self._parts(counts)
        if not self.table.tails:
            transitions = np.outer(first, first)
        return self.factors(_flattened(first, transitions, emissions))

    def _parts(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        n_states = self.structure.model.size
        first, transitions, emissions = np.split(counts, [n_states, n_states + n_states**2])
        return first, transitions.reshape(n_states, n_states), emissions.reshape(-1, self.table.n_symbols)

    def _normalised(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        first_counts, transition_counts, emission_counts = self._parts(counts)
        first, transitions = self.structure.chain(first_counts + NO_PRIOR, transition_counts)
        emission_counts = emission_counts + NO_PRIOR
        return first, transitions, emission_counts / emission_counts.sum(axis=1, keepdims=True)


def _flattened(*parts: Floats) -> Floats:
    return np.concatenate([part.ravel() for part in parts])
