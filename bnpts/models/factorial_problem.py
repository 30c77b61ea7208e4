"""A factorial model with its data: everything that follows from the sum being Gaussian, given the sources' states.

Rows between candidate change points are pooled into blocks, and `labels` is sources × blocks. A source's own signal is
integrated out, except where it is asked for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_choice
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths, as_dataset
from bnpts.emissions import normal
from bnpts.emissions.regression_estimates import log_density_form
from bnpts.messages import Blocks, LogPotentials
from bnpts.models.constraints import Constraints
from bnpts.models.factorial import Factorial
from bnpts.models.problem import Problem


@dataclass(frozen=True, eq=False)
class FactorialProblem:
    """`emissions` arguments have each source's `mean` and `covariance`."""

    model: Factorial  # with its defaults filled in
    data: Dataset
    sources: list[Problem]
    blocks: Blocks
    rows: Floats  # the data, with any partly missing rows completed
    moments: Floats  # each block's, of (1, row − centre)
    centre: Floats
    likelihood_weight: float = 1.0
    blur: Floats | float = 0.0  # a covariance that is added to the sum's, to anneal

    @classmethod
    def from_data(cls, model: Factorial, data: Any, labels: Any = None, changepoints: Any = None) -> FactorialProblem:
        dataset, names = as_dataset(data), [name for name, _ in model.sources]
        if np.isnan(rows := dataset.numbers()).all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        if labels is not None and not isinstance(labels, Mapping):
            raise InputError(f"a factorial model's labels are a dict by source, as in {{{names[0]!r}: array}}")
        known = {check_choice("source", name, names): x for name, x in (labels or {}).items()}
        adapted = model.adapt(dataset)
        sources = []
        for name, source in adapted.sources:
            knowledge = Constraints.check(dataset, source.size, known.get(name), changepoints)
            sources.append(Problem(source, dataset, dataset.columns, rows, knowledge))
            sources[-1].check_reachable()
        opened = sources[0].constraints.may_change
        edges = np.arange(len(rows) + 1) if opened is None else np.append(np.flatnonzero(opened), len(rows))
        centre = np.nansum(rows, axis=0) / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
        guessed = np.where(np.isnan(rows) & normal.partial_rows(rows)[:, None], centre, rows)
        return cls(adapted, dataset, sources, Blocks(edges), rows, np.empty(0), centre)._with_rows(guessed)

    def _with_rows(self, rows: Floats) -> FactorialProblem:
        count = len(self.blocks.edges) - 1
        each = Paths(self.blocks.edges, np.arange(count, dtype=np.int32), count, self.data.offsets)
        return replace(self, rows=rows, moments=each.moments(rows, self.centre))

    @cached_property
    def offsets(self) -> Ints:
        """Of the sequences, in blocks."""
        return self.blocks.edges.searchsorted(self.data.offsets)

    def paths(self, labels: Ints, size: int) -> Paths:
        """In rows, from one source's label for each block."""
        pooled = Paths.from_labels(labels, size, self.offsets)
        return Paths(self.blocks.edges[pooled.edges], pooled.states, size, self.data.offsets)

    def _summed(self, emissions: Sequence[Values], labels: Ints, which: Sequence[int]) -> tuple[Ints, Floats, Floats]:
        """Each block's combination of these sources' states; and each combination's mean and covariance."""
        codes = np.zeros(labels.shape[1], dtype=int)
        for k in which:
            codes = codes * len(emissions[k]["mean"]) + labels[k]
            codes = np.unique(codes, return_inverse=True)[1] if codes.max() > 2**40 else codes
        _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
        mean, covariance = np.zeros((len(firsts), size := len(self.centre))), np.zeros((len(firsts), size, size))
        for k in which:
            mean += emissions[k]["mean"][labels[k, firsts]]
            covariance += emissions[k]["covariance"][labels[k, firsts]]
        return codes, mean, covariance + self.blur

    def log_potentials(
        self, emissions: Sequence[Values], labels: Ints, moving: Sequence[int], stays: Floats
    ) -> LogPotentials:
        """About every combination of the `moving` sources' states, the last changing fastest, given the others'.

        `stays` has each combination's chance of going on for a row within a block.
        """
        codes, mean, covariance = self._summed(emissions, labels, [k for k in range(len(labels)) if k not in moving])
        count, size = mean.shape
        for k in moving:
            mean = (mean[:, None] + emissions[k]["mean"]).reshape(-1, size)
            covariance = (covariance[:, None] + emissions[k]["covariance"]).reshape(-1, size, size)
        forms = self.likelihood_weight * log_density_form(mean - self.centre, covariance).reshape(count, len(stays), -1)
        forms = np.ascontiguousarray(forms.mT)
        moments = self.moments.reshape(len(codes), -1)
        sizes = [len(emissions[k]["mean"]) for k in moving]
        staying, within = np.log(np.maximum(stays, 1e-300)), np.diff(self.blocks.edges) - 1
        states = np.unravel_index(np.arange(len(stays)), sizes)

        def fill(first: int, last: int, out: Floats) -> None:
            logs = np.einsum("bf,bfs->bs", moments[first:last], forms[codes[first:last]])
            logs += within[first:last, None] * staying
            if not stays.all():
                logs[np.ix_(within[first:last] > 0, stays == 0)] = -np.inf
            for k, own in zip(moving, states, strict=True):
                if (known := self._known[k]) is not None:
                    logs[(known[first:last, None] >= 0) & (known[first:last, None] != own)] = -np.inf
            out[:, : len(stays)] = logs

        return LogPotentials(
            fill, self.offsets, blocks=None if self.sources[0].constraints.may_change is None else self.blocks
        )

    @cached_property
    def _known(self) -> list[Ints | None]:
        given = (source.constraints.labels for source in self.sources)
        return [None if own is None else np.maximum.reduceat(own, self.blocks.edges[:-1]) for own in given]

    def log_density(self, emissions: Sequence[Values], labels: Ints) -> float:
        """Of the data, given every source's states."""
        codes, mean, covariance = self._summed(emissions, labels, range(len(labels)))
        return float(
            self.likelihood_weight * (log_density_form(mean - self.centre, covariance)[codes] * self.moments).sum()
        )

    @cached_property
    def _mean_priors(self) -> tuple[Floats, Floats]:
        """The centre and the weight of every state of every source."""
        models = [source.model for source in self.sources]
        priors: list[Any] = [dict(x.state_emissions).get(state, x.emission) for x in models for state in range(x.size)]
        return np.array([prior.mean for prior in priors]), np.array([prior.mean_weight for prior in priors])

    def with_means(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> tuple[list[Values], float]:
        """A joint draw of all means, as the coefficients of one regression; and the data's density without them."""
        bounds = np.cumsum([0, *(len(own["mean"]) for own in emissions)])
        centres, weights = self._mean_priors
        centred = [own | {"mean": mean} for own, mean in zip(emissions, np.split(centres, bounds[1:-1]), strict=True)]
        codes, mean, covariance = self._summed(centred, labels, range(len(labels)))
        design = np.zeros((len(mean), len(centres)))
        sums = np.zeros((len(mean), 1 + len(self.centre)))
        design[codes, labels + bounds[:-1, None]] = 1
        np.add.at(sums, codes, self.likelihood_weight * self.moments[:, 0])
        precisions = np.linalg.inv(covariance)
        residuals = sums[:, 1:] - sums[:, :1] * (mean - self.centre)
        # Each mean's deviation is whitened by its prior, which keeps the regression well conditioned.
        roots = cholesky(np.concatenate([own["covariance"] for own in emissions]) / weights[:, None, None])
        inputs = np.einsum("cs,sij->cisj", design, roots).reshape(len(mean), -1, centres.size)
        pulled = (precisions @ inputs).reshape(-1, centres.size)
        flat = sums[:, :1, None] * inputs
        factor = cholesky((pulled.T @ flat.reshape(pulled.shape) + np.eye(centres.size))[None])
        inverse = invert_lower(factor)[0]
        gain = inverse @ (residuals.ravel() @ pulled)
        deviations = ((gain + rng.standard_normal(centres.size)) @ inverse).reshape(*centres.shape, 1)
        means = np.split(centres + (roots @ deviations)[..., 0], bounds[1:-1])
        evidence = self.log_density(centred, labels) + gain @ gain / 2 - np.log(factor[0].diagonal()).sum()
        return [own | {"mean": mean} for own, mean in zip(emissions, means, strict=True)], float(evidence)

    def signals(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> tuple[Floats, Floats]:
        """Each source's signal given the sum: its mean and a draw, both sources × rows × columns."""
        states = np.repeat(labels, np.diff(self.blocks.edges), axis=1)
        return shared_out(emissions, states, self.data.values, self.blur, rng)

    def completed(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> FactorialProblem:
        """With a draw of the missing cells of partly missing rows."""
        if not (partial := normal.partial_rows(rows := self.data.values)).any():
            return self
        codes, mean, covariance = self._summed(emissions, labels, range(len(labels)))
        rows, own = rows.copy(), np.repeat(codes, np.diff(self.blocks.edges))[partial]
        rows[partial] = np.add(*normal.condition(rows[partial], own, mean, covariance, rng)[:2])
        return self._with_rows(rows)


def shared_out(
    emissions: Sequence[Values], states: Ints, rows: Floats, blur: Floats | float, rng: Generator
) -> tuple[Floats, Floats]:
    """Given sources × rows states. What the sources leave of a row is shared in proportion to their covariances."""
    pairs, seen = list(zip(emissions, states, strict=True)), ~np.isnan(rows)
    means, covariances = (np.array([own[name][x] for own, x in pairs]) for name in ("mean", "covariance"))
    roots = np.array([cholesky(own["covariance"])[x] for own, x in pairs])
    noise = np.einsum("ktij,ktj->kti", roots, rng.standard_normal(means.shape))
    blurred = rng.standard_normal(rows.shape) * np.sqrt(np.diagonal(np.atleast_2d(blur)))
    both = seen[:, :, None] & seen[:, None]
    total = np.where(both, covariances.sum(axis=0) + blur, np.eye(rows.shape[1]))
    inverse = 1 / total if rows.shape[1] == 1 else np.linalg.inv(total)

    def corrected(signals: Floats, other: Floats | float) -> Floats:
        left = np.einsum("tij,tj->ti", inverse, np.where(seen, rows - signals.sum(axis=0) - other, 0))
        return np.asarray(signals + np.einsum("ktij,tj->kti", covariances, left))

    return corrected(means, 0), corrected(means + noise, blurred)
