"""A factorial model together with its data, and the conditional distributions that its Gibbs sampler needs.

They all follow from one fact. Given the sources' states, a row is Gaussian, with the sum of their means and the sum of
their covariances. Each source's own signal is integrated out, except where it is asked for.

Rows between candidate change points are pooled into blocks; without candidates, each row is a block. Throughout,
`emissions` has each source's `mean` and `covariance`, and `labels` is the sources × blocks array of their states.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._checks import InputError, check_choice
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Data, Floats, Ints, PerRowInput, Values
from bnpts.data import Dataset, Paths, as_dataset
from bnpts.emissions.numerics import normal_rows
from bnpts.emissions.numerics.regression_estimates import log_density_form
from bnpts.messages import Blocks, LogPotentials
from bnpts.models.compositions import Factorial
from bnpts.models.constraints import Constraints
from bnpts.models.problem import Problem

LARGEST_CODE = 2**40  # past this, combinations of states are renumbered, so that the next source cannot overflow them
LEAST_PROBABILITY = 1e-300  # keeps a log finite, so that it can be multiplied by a count of zero


class Combinations(NamedTuple):
    """The C distinct combinations of some sources' states that occur, and the distribution of their sum in each."""

    of_block: Ints  # each block's combination
    mean: Floats  # C × D
    covariance: Floats  # C × D × D


@dataclass(frozen=True, eq=False)
class FactorialProblem:
    """A Factorial model, its data, and the statistics of each block that give that block's density."""

    model: Factorial  # with its defaults filled in
    data: Dataset
    sources: list[Problem]  # each source's model and constraints
    blocks: Blocks
    rows: Floats  # the data, with any partly missing rows completed
    moments: Floats  # each block's sum of z zᵀ, for z = (1, row − centre): blocks × (1 + D) × (1 + D)
    centre: Floats  # each column's mean
    likelihood_weight: float = 1.0  # the power on the likelihood
    blur: Floats | float = 0.0  # a covariance that is added to the sum's, to anneal

    @classmethod
    def from_data(
        cls, model: Factorial, data: Data, labels: Any = None, changepoints: PerRowInput | None = None
    ) -> FactorialProblem:
        """Check a user's data and scale the default priors. Here `labels` is the user's dict of them by source."""
        dataset = as_dataset(data)
        rows = dataset.numbers()
        is_missing = np.isnan(rows)
        if is_missing.all():
            raise InputError("every cell of the data is missing (NaN); there is nothing to fit")
        labels_by_source = _labels_by_source(model, labels)
        adapted = model.adapt(dataset)
        sources = []
        for name, source_model in adapted.sources:
            constraints = Constraints.from_arguments(
                dataset, source_model.size, labels_by_source.get(name), changepoints
            )
            source = Problem(source_model, dataset, dataset.columns, rows, constraints)
            source.check_reachable()
            sources.append(source)

        may_change = sources[0].constraints.may_change  # the same for every source
        block_starts = np.arange(len(rows)) if may_change is None else np.flatnonzero(may_change)
        blocks = Blocks(np.append(block_starts, len(rows)))
        centre = np.nansum(rows, axis=0) / np.maximum((~is_missing).sum(axis=0), 1)
        # Until the first sweep draws them, the missing cells of partly missing rows are at their columns' means.
        completed = np.where(is_missing & normal_rows.partial_rows(rows)[:, None], centre, rows)
        moments = _block_moments(completed, centre, blocks, dataset.offsets)
        return cls(adapted, dataset, sources, blocks, completed, moments, centre)

    @cached_property
    def offsets(self) -> Ints:
        """Each sequence's first block, and then the number of blocks."""
        return self.blocks.edges.searchsorted(self.data.offsets)

    def paths(self, labels: Ints, size: int) -> Paths:
        """Turn one source's state in each block into paths over the rows. That source has `size` states."""
        block_paths = Paths.from_labels(labels, size, self.offsets)
        return Paths(self.blocks.edges[block_paths.edges], block_paths.states, size, self.data.offsets)

    def _combinations(self, emissions: Sequence[Values], labels: Ints, without: Sequence[int] = ()) -> Combinations:
        """Find the combinations of states that occur among all sources but those in `without`."""
        sources = [source for source in range(len(labels)) if source not in without]
        codes = np.zeros(labels.shape[1], dtype=int)  # with a digit for each source's state
        for source in sources:
            codes = codes * len(emissions[source]["mean"]) + labels[source]
            if codes.max() > LARGEST_CODE:
                _, codes = np.unique(codes, return_inverse=True)
        _, first_blocks, combination_of_block = np.unique(codes, return_index=True, return_inverse=True)

        n_columns = len(self.centre)
        mean = np.zeros((len(first_blocks), n_columns))
        covariance = np.zeros((len(first_blocks), n_columns, n_columns))
        for source in sources:
            states = labels[source, first_blocks]
            mean += emissions[source]["mean"][states]
            covariance += emissions[source]["covariance"][states]
        return Combinations(combination_of_block, mean, covariance + self.blur)

    def log_potentials(
        self, emissions: Sequence[Values], labels: Ints, moving: Sequence[int], stays: Floats
    ) -> LogPotentials:
        """Compute each block's log-potentials for the joint states of the `moving` sources, given the others' states.

        The joint states are numbered with the last moving source changing fastest. `stays` has each one's probability
        of a self-transition, which a Markov chain must make into every row of a block but the first.
        """
        n_joint_states = len(stays)
        held = self._combinations(emissions, labels, without=moving)
        forms = self._log_density_forms(held, [emissions[source] for source in moving])
        moments = self.moments.reshape(len(self.moments), -1)
        log_stays = np.log(np.maximum(stays, LEAST_PROBABILITY))
        n_self_transitions = np.diff(self.blocks.edges) - 1
        sizes = [len(emissions[source]["mean"]) for source in moving]
        states_by_source = np.unravel_index(np.arange(n_joint_states), sizes)

        def fill(first: int, last: int, out: Floats) -> None:
            log_potentials = np.einsum("bf,bfs->bs", moments[first:last], forms[held.of_block[first:last]])
            log_potentials += n_self_transitions[first:last, None] * log_stays
            if not stays.all():
                log_potentials[np.ix_(n_self_transitions[first:last] > 0, stays == 0)] = -np.inf
            for source, states in zip(moving, states_by_source, strict=True):
                known_states = self._known_states[source]
                if known_states is not None:
                    known = known_states[first:last, None]
                    log_potentials[(known >= 0) & (known != states)] = -np.inf
            out[:, :n_joint_states] = log_potentials

        has_candidates = self.sources[0].constraints.may_change is not None
        return LogPotentials(fill, self.offsets, blocks=self.blocks if has_candidates else None)

    def _log_density_forms(self, held: Combinations, moving_emissions: Sequence[Values]) -> Floats:
        """Compute the coefficients that take a block's flattened moments to its weighted log density.

        The shape is the held sources' combinations × (1 + D)² × the moving sources' joint states.
        """
        n_combinations, n_columns = held.mean.shape
        mean, covariance = held.mean, held.covariance
        for emission in moving_emissions:
            mean = (mean[:, None] + emission["mean"]).reshape(-1, n_columns)
            covariance = (covariance[:, None] + emission["covariance"]).reshape(-1, n_columns, n_columns)
        forms = self.likelihood_weight * log_density_form(mean - self.centre, covariance)
        return np.ascontiguousarray(forms.reshape(n_combinations, -1, (1 + n_columns) ** 2).mT)

    @cached_property
    def _known_states(self) -> list[Ints | None]:
        """For each source that the user labelled, each block's known state or −1."""
        row_labels = [source.constraints.labels for source in self.sources]
        block_starts = self.blocks.edges[:-1]
        return [None if labels is None else np.maximum.reduceat(labels, block_starts) for labels in row_labels]

    def log_density(self, emissions: Sequence[Values], labels: Ints) -> float:
        """Compute the weighted log density of the data, given every source's states."""
        return self._log_density(self._combinations(emissions, labels))

    def _log_density(self, combinations: Combinations) -> float:
        """Compute the weighted log density of the data, given the distribution of the sum in each block."""
        forms = log_density_form(combinations.mean - self.centre, combinations.covariance)
        return float(self.likelihood_weight * (forms[combinations.of_block] * self.moments).sum())

    @cached_property
    def _mean_priors(self) -> tuple[Floats, Floats]:
        """The prior mean (S × D) and `mean_weight` (S) of each of the S states of all sources, end to end."""
        priors: list[Any] = []
        for source in self.sources:
            state_priors = dict(source.model.state_emissions)
            priors += [state_priors.get(state, source.model.emission) for state in range(source.model.size)]
        return np.array([prior.mean for prior in priors]), np.array([prior.mean_weight for prior in priors])

    def sample_means(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> tuple[list[Values], float]:
        """Draw the means of all states of all sources jointly, as the coefficients of one linear regression.

        Returns the emissions with the new means, and the log marginal likelihood with the means integrated out.

        Each mean is written as μ_s = m_s + L_s u_s, where its prior is Normal(m_s, L_s L_sᵀ). The coefficients u then
        have a standard normal prior, which keeps the regression well conditioned.
        """
        prior_means, prior_weights = self._mean_priors
        covariances = np.concatenate([emission["covariance"] for emission in emissions])
        prior_roots = cholesky(covariances / prior_weights[:, None, None])
        at_prior_means = self._combinations(_replace_means(emissions, prior_means), labels)
        n_combinations, n_columns = at_prior_means.mean.shape

        # A combination's mean exceeds its value at the prior means by design[combination] @ u.
        first_states = np.cumsum([0, *(len(emission["mean"]) for emission in emissions[:-1])])
        has_state = np.zeros((n_combinations, len(prior_means)))
        has_state[at_prior_means.of_block, labels + first_states[:, None]] = 1
        design = np.einsum("cs,sij->cisj", has_state, prior_roots).reshape(n_combinations, n_columns, -1)

        # The first row of a block's moments is its number of rows, and then their sum about the centre.
        totals = np.zeros((n_combinations, 1 + n_columns))
        np.add.at(totals, at_prior_means.of_block, self.likelihood_weight * self.moments[:, 0])
        counts, sums = totals[:, 0], totals[:, 1:]
        residual_sums = sums - counts[:, None] * (at_prior_means.mean - self.centre)

        coefficients, log_gain, log_root_determinant = _sample_regression(
            design, at_prior_means.covariance, counts, residual_sums, rng
        )
        deviations = prior_roots @ coefficients.reshape(*prior_means.shape, 1)
        log_marginal_likelihood = self._log_density(at_prior_means) + log_gain - log_root_determinant
        return _replace_means(emissions, prior_means + deviations[..., 0]), log_marginal_likelihood

    def signals(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> tuple[Floats, Floats]:
        """Return the mean and a draw of each source's signal given the sum, both sources × rows × columns."""
        states_by_row = np.repeat(labels, np.diff(self.blocks.edges), axis=1)
        return signals_given_sum(emissions, states_by_row, self.data.values, self.blur, rng)

    def sample_missing(self, emissions: Sequence[Values], labels: Ints, rng: Generator) -> FactorialProblem:
        """Return this problem with a fresh draw of the missing cells of partly missing rows."""
        is_partial = normal_rows.partial_rows(self.data.values)
        if not is_partial.any():
            return self
        combinations = self._combinations(emissions, labels)
        combination_of_row = np.repeat(combinations.of_block, np.diff(self.blocks.edges))
        rows = self.data.values.copy()
        conditioned = normal_rows.condition(
            rows[is_partial], combination_of_row[is_partial], combinations.mean, combinations.covariance, rng
        )
        rows[is_partial] = conditioned.drawn
        return replace(self, rows=rows, moments=_block_moments(rows, self.centre, self.blocks, self.data.offsets))


def signals_given_sum(
    emissions: Sequence[Values], states: Ints, rows: Floats, blur: Floats | float, rng: Generator
) -> tuple[Floats, Floats]:
    """Return the mean and a draw of each source's signal given the sum, both sources × rows × columns.

    `states` is sources × rows. What the sources' means leave of a row is shared in proportion to their covariances V:
    E[x_m | y] = μ_m + V_m (Σ_j V_j + blur)⁻¹ (y − Σ_j μ_j), over the cells that were seen. The same correction turns a
    draw from the prior into a draw from the posterior.
    """
    by_source = list(zip(emissions, states, strict=True))
    means = np.array([emission["mean"][path] for emission, path in by_source])
    covariances = np.array([emission["covariance"][path] for emission, path in by_source])
    roots = np.array([cholesky(emission["covariance"])[path] for emission, path in by_source])
    source_noise = np.einsum("ktij,ktj->kti", roots, rng.standard_normal(means.shape))
    blur_noise = rng.standard_normal(rows.shape) * np.sqrt(np.diagonal(np.atleast_2d(blur)))

    # A missing cell is given unit variance, no correlations and no residual, so it corrects nothing.
    n_columns = rows.shape[1]
    is_seen = ~np.isnan(rows)
    is_pair_seen = is_seen[:, :, None] & is_seen[:, None]
    total_covariance = np.where(is_pair_seen, covariances.sum(axis=0) + blur, np.eye(n_columns))
    total_precision = 1 / total_covariance if n_columns == 1 else np.linalg.inv(total_covariance)

    def conditioned(signals: Floats, added_noise: Floats | float) -> Floats:
        residuals = np.where(is_seen, rows - signals.sum(axis=0) - added_noise, 0)
        scaled_residuals = np.einsum("tij,tj->ti", total_precision, residuals)
        return np.asarray(signals + np.einsum("ktij,tj->kti", covariances, scaled_residuals))

    return conditioned(means, 0), conditioned(means + source_noise, blur_noise)


def _labels_by_source(model: Factorial, labels: object) -> dict[str, PerRowInput]:
    """Check that a user's labels are a dict whose keys are the names of sources."""
    if labels is None:
        return {}
    names = [name for name, _ in model.sources]
    if not isinstance(labels, Mapping):
        raise InputError(f"a factorial model's labels are a dict by source, as in {{{names[0]!r}: array}}")
    return {check_choice("source", name, names): source_labels for name, source_labels in labels.items()}


def _block_moments(rows: Floats, centre: Floats, blocks: Blocks, offsets: Ints) -> Floats:
    """Sum z zᵀ over each block's rows, for z = (1, row − centre). Rows that are wholly missing are left out."""
    n_blocks = len(blocks.edges) - 1
    each_block_as_a_state = Paths(blocks.edges, np.arange(n_blocks, dtype=np.int32), n_blocks, offsets)
    return each_block_as_a_state.moments(rows, centre)


def _replace_means(emissions: Sequence[Values], means: Floats) -> list[Values]:
    """Give the sources new means, which are those of all of their states, end to end."""
    ends = np.cumsum([len(emission["mean"]) for emission in emissions])
    return [{**emission, "mean": mean} for emission, mean in zip(emissions, np.split(means, ends[:-1]), strict=True)]


def _sample_regression(
    design: Floats, covariances: Floats, counts: Floats, sums: Floats, rng: Generator
) -> tuple[Floats, float, float]:
    """Draw the coefficients u of a Gaussian regression with grouped rows, under the prior u ~ Normal(0, I).

    Group c has `counts[c]` rows from Normal(A_c u, V_c), which add up to `sums[c]`. A is the `design`, of shape
    groups × D × coefficients, and V is the `covariances`. The posterior is Normal(P⁻¹ b, P⁻¹), where

        P = I + Σ_c counts[c] A_cᵀ V_c⁻¹ A_c,        b = Σ_c A_cᵀ V_c⁻¹ sums[c].

    Returns the draw, bᵀ P⁻¹ b / 2 and log det(P) / 2. The log marginal likelihood is the log-likelihood at u = 0, plus
    the second of these, less the third.
    """
    n_coefficients = design.shape[-1]
    scaled_design = (np.linalg.inv(covariances) @ design).reshape(-1, n_coefficients)
    counted_design = (counts[:, None, None] * design).reshape(-1, n_coefficients)
    precision = scaled_design.T @ counted_design + np.eye(n_coefficients)
    root = cholesky(precision[None])
    inverse_root = invert_lower(root)[0]
    whitened_mean = inverse_root @ (sums.ravel() @ scaled_design)
    coefficients = (whitened_mean + rng.standard_normal(n_coefficients)) @ inverse_root
    return coefficients, float(whitened_mean @ whitened_mean / 2), float(np.log(root[0].diagonal()).sum())
