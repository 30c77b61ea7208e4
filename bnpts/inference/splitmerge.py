"""Exact split and merge moves for the HDP models, after Jain and Neal's restricted scans.

A merge gives state b's rows to state a. A split is its reverse: the rows of a are relabelled as a or b by a two-state
Markov chain, so it can cut any segment, as a merge can join any. That chain is fitted to the merged rows alone, from
an anchor row that must end in b, so a merge can fit it too and find the chance of being undone.

Transition rows and emission parameters are integrated out. The move also proposes how a and b share their part of β,
and their duration parameters, since a censored segment has no conjugate term.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._kernels.dirichlet import draw_rows
from bnpts._parameters import take
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.emissions.base import Rows, filling, raised
from bnpts.inference.proposals import log_densities
from bnpts.messages import Chain, Evidence, Workspace
from bnpts.models import Model, Parameters, Problem
from bnpts.models.knowledge import held_to
from bnpts.transitions import HDP

SCANS = 3  # restricted scans that fit the two-state chain


def can_move(model: Model) -> bool:
    return model.learns_states and not any(map(model.emission.lacking, ("log_evidence", "mean_field")))


def usual_attempts(problem: Problem) -> float:
    """In each sweep, so that they take about a tenth of its time. Part of a move's cost is the same on any data."""
    opened = problem.knowledge.open
    steps = len(problem.data) if opened is None else int(opened.sum())
    return float(np.clip(steps / 100_000, 1 / 20, 1 / 4) * min(10 * steps / len(problem.data), 1))


@dataclass
class SplitMerge:
    """Makes `attempts` moves at each call, and tallies them."""

    problem: Problem
    attempts: int
    workspace: Workspace
    rng: Generator
    tally: Counter[str] = field(default_factory=Counter)

    def __call__(self, rows: Rows, augmented: Rows, paths: Paths, previous: Parameters) -> tuple[Paths, Parameters]:
        for _ in range(self.attempts):
            counts, free = paths.counts(), ~self.problem.symmetry.pinned
            used, spare = np.flatnonzero(free & (counts > 0)), np.flatnonzero(free & (counts == 0))
            splitting = self.rng.random() < 0.5
            if (len(used) < 1 or len(spare) < 1) if splitting else len(used) < 2:
                continue
            pair = (self.rng.choice(used), self.rng.choice(spare)) if splitting else self.rng.choice(used, 2, False)
            move = Move(self.problem, rows, augmented, paths, previous, np.array(pair), self.workspace, self.rng)
            # Merged, there are K used states and E spare ones: a split is one of K·E, and its merge one of (K + 1)·K.
            choices = np.log((len(spare) + (not splitting)) / (len(used) + splitting))
            moved = move.split(choices) if splitting else move.merge(choices)
            self.tally[("split" if splitting else "merge") + ("s made" if moved else "s refused")] += 1
            paths, previous = moved or (paths, previous)
        return paths, previous


@dataclass
class Move:
    """One attempt on `pair`, which is (a, b). `choices` is the log odds of picking the merge over the split."""

    problem: Problem
    rows: Rows
    augmented: Rows
    paths: Paths
    parameters: Parameters
    pair: Ints
    workspace: Workspace
    rng: Generator

    def split(self, choices: float) -> tuple[Paths, Parameters] | None:
        labels = self.paths.labels()
        members = np.flatnonzero(labels == self.pair[0])
        anchor = int(self.rng.integers(len(members)))
        proposal = self._launched(members, anchor)
        sides = proposal.draw(self.workspace, self.rng)
        if sides.all():
            return None
        labels[members] = self.pair[sides]
        paths = Paths.from_labels(labels, self.paths.n_states, self.paths.offsets)
        parameters, gain = self._proposed(paths)
        ratio = gain + choices - np.log(sides.mean()) - proposal.log_chance(sides, self.workspace)
        return (paths, parameters) if ratio > -self.rng.standard_exponential() else None

    def merge(self, choices: float) -> tuple[Paths, Parameters] | None:
        names, labels = np.arange(self.paths.n_states), self.paths.labels()
        names[self.pair[1]] = self.pair[0]
        members = np.flatnonzero((labels == self.pair[0]) | (labels == self.pair[1]))
        sides, paths = (labels[members] == self.pair[1]).astype(int), self.paths.renamed(names)
        parameters, gain = self._proposed(paths)
        slack = gain - choices + np.log(sides.mean()) + self.rng.standard_exponential()
        if not slack > 0:  # it fails even if the split were certain, so the chain need not be fitted
            return None
        proposal = self._launched(members, int(self.rng.choice(np.flatnonzero(sides))))
        return (paths, parameters) if slack + proposal.log_chance(sides, self.workspace) > 0 else None

    def _launched(self, members: Ints, anchor: int) -> Proposal:
        """It may depend on the members and the anchor, but not on their present labels."""
        problem, rng, opened = self.problem, self.rng, self.problem.knowledge.open
        breaks = np.union1d(np.flatnonzero(np.diff(members) > 1) + 1, members.searchsorted(self.paths.offsets))
        run = breaks.searchsorted(anchor, "right")
        reach = int(np.exp(rng.uniform(0, np.log(breaks[run] - breaks[run - 1]) + 1)))
        sides = np.zeros(len(members), dtype=int)
        sides[max(anchor - reach + 1, breaks[run - 1]) : min(anchor + reach, breaks[run])] = 1
        rows, augmented, emission = self.rows[members], self.augmented[members], problem.model.emission
        held = np.where(np.arange(len(members)) == anchor, 1, -1)
        evidence = Evidence(lambda *_: None, breaks, None if opened is None else opened[members])
        for scan in range(SCANS):
            paths = Paths.from_labels(sides, 2, breaks)
            values, _ = emission.mean_field(problem.weighted([emission.statistics(augmented, paths)])[0])
            counts = paths.moves(stays=True) + 0.25
            chances = counts / counts.sum(axis=1, keepdims=True)
            fill = held_to(held, raised(filling(emission.densities(values), rows), problem.weight))
            proposal = Proposal(Chain(chances[2], chances[:2]), replace(evidence, fill=fill), values, rows, problem)
            sides = proposal.draw(self.workspace, rng) if scan < SCANS - 1 else sides
        return proposal

    def _proposed(self, paths: Paths) -> tuple[Parameters, float]:
        """Parameters for these paths; and the log ratio of the targets, over that of the parameters' proposals."""
        model, old = self.problem.model, self.parameters
        new = replace(old, moves=replace(old.moves, shared_weights=self._shared_out(paths)))
        if model.duration:
            new = replace(new, duration=self._timed(paths))
        return new, self._log_weight(paths, new) - self._log_weight(self.paths, old)

    def _shapes(self, counts: Floats) -> tuple[float, Floats]:
        """The pair's prior shape in β, and about how many tables each has."""
        prior = self.problem.model.transitions
        assert isinstance(prior, HDP)
        entries = counts[:, self.pair] * (np.arange(len(counts))[:, None] != self.pair)
        return self.parameters.moves.concentrations.get("gamma", prior.gamma or 0) / prior.size, (entries > 0).sum(
            axis=0
        )

    def _shared_out(self, paths: Paths) -> Floats:
        assert self.parameters.moves.shared_weights is not None
        log_beta = self.parameters.moves.shared_weights.copy()
        draw_rows(shares := np.log(np.add(*self._shapes(paths.moves(stays=False))))[None], self.rng)
        log_beta[self.pair] = np.logaddexp(*log_beta[self.pair]) + shares[0]
        return log_beta

    def _segments(self, paths: Paths, censored: bool) -> tuple[Ints, Ints]:
        """The sides and the lengths of the pair's segments of one kind."""
        own = ((paths.states == self.pair[0]) | (paths.states == self.pair[1])) & (paths.censored == censored)
        return (paths.states[own] == self.pair[1]).astype(int), paths.lengths[own]

    def _duration_statistics(self, paths: Paths) -> Floats:
        family, (sides, lengths) = self.problem.model.duration, self._segments(paths, censored=False)
        assert family
        return family.statistics(sides, family.augment(None, sides, lengths.astype(float), self.rng), 2)

    def _timed(self, paths: Paths) -> Values:
        """From the posterior given the whole segments; or as they were, if that cannot be drawn from."""
        family, values = self.problem.model.duration, self.parameters.duration
        assert family
        if family.log_evidence(statistics := self._duration_statistics(paths)) is None:
            return values
        values = {name: value.copy() for name, value in values.items()}
        for name, value in family.draw(statistics, None, self.rng).items():
            values[name][self.pair] = value
        return values

    def _log_weight(self, paths: Paths, parameters: Parameters) -> float:
        """The log of the target over the proposal of the parameters, without the terms that the move leaves alone."""
        from scipy.special import betaln

        model, log_beta = self.problem.model, parameters.moves.shared_weights
        assert log_beta is not None
        total = model.emission.log_evidence(
            self.problem.emission_statistics(self.augmented, paths)[0], parameters.emission
        )
        counts = paths.moves(stays=not model.duration)
        prior, tables = self._shapes(counts)
        shares = log_beta[self.pair] - np.logaddexp(*log_beta[self.pair])
        total += model.transitions.log_evidence(counts, parameters.moves) + betaln(*prior + tables) - tables @ shares
        if not model.duration:
            return float(total)
        values, whole = take(parameters.duration, self.pair), self._segments(paths, censored=False)
        evidence = model.duration.log_evidence(self._duration_statistics(paths))
        total += 0 if evidence is None else evidence + model.duration.log_base(whole[1])
        laws = [(model.duration.log_survival, self._segments(paths, censored=True))]
        for law, (sides, lengths) in laws if evidence is not None else [*laws, (model.duration.log_pmf, whole)]:
            distinct, index = np.unique(lengths, return_inverse=True)
            total += law(values, distinct)[sides, index].sum() if len(sides) else 0
        return float(total)


@dataclass(frozen=True)
class Proposal:
    """A two-state chain over the merged rows. Each run of them is a sequence."""

    chain: Chain
    evidence: Evidence
    emission: Values
    rows: Rows
    problem: Problem

    def draw(self, workspace: Workspace, rng: Generator) -> Ints:
        return messages.sample_paths(self.chain, self.evidence, workspace, rng)[0].labels()

    def log_chance(self, sides: Ints, workspace: Workspace) -> float:
        logs = log_densities(self.problem.model.emission, self.emission, self.rows)[np.arange(len(sides)), sides]
        counts = Paths.from_labels(sides, 2, self.evidence.offsets).moves(stays=True)
        moves = (counts * np.log(np.vstack([self.chain.transitions, self.chain.initial]))).sum()
        total = messages.log_likelihoods(self.chain, self.evidence, workspace).sum()
        return float(self.problem.weight * logs.sum() + moves - total)
