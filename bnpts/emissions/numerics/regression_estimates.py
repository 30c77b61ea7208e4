"""The mode, the mean field factor and the marginal likelihood of the Gaussian linear model y ~ Normal(B x, Σ).

`numerics/regression.py` describes the prior and its moment matrices. Here x has M inputs, and y has D columns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnpts._estimates import Estimate
from bnpts._factors import Factor
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Bools, Floats
from bnpts.emissions.numerics.regression import residual_map

RIDGE = 1e-13  # With next to no prior, too few rows leave moments that rounding could make indefinite.


class _Posterior(NamedTuple):
    """Each state's matrix-normal-inverse-Wishart posterior."""

    input_root: Floats  # (N, M, M): the Cholesky factor of the inputs' moments, which are B's column precision
    slopes: Floats  # (N, D, M): the mean of B
    scale: Floats  # (N, D, D): the scale matrix of Σ, or Σ itself if it is known
    counts: Floats  # (N,): the number of rows that Σ is learned from, which is all of them if it is shared
    share: float  # each state's share of a term that belongs to Σ: 1 / N if Σ is shared, and otherwise 1


class RegressionExpectations(NamedTuple):
    """What a factor adds to the log density of its point estimate, for N states and M inputs x.

    E[log Normal(y | B x, Σ)] = log Normal(y | slopes · x, covariance) + offset − ½ D |input_root⁻¹ x|².
    """

    offset: Floats  # (N,)
    input_root: Floats  # (N, M, M)
    spread: Floats  # (N,): the constant part of D |input_root⁻¹ x|², which is all of it if x is just 1


@dataclass(frozen=True)
class RegressionPrior:
    """The conjugate prior of a Gaussian linear model.

    Each method takes the data's moment matrices, with shape (N, M + D, M + D), and each state's count of rows.
    """

    moments: Floats  # (M + D, M + D): the prior, as if it were data
    scale: Floats  # (D, D): the inverse Wishart's scale matrix, or the covariance itself if that is known
    dof: float
    covariance_kind: str  # "full", "diagonal", "shared" or "known"

    @property
    def _n_columns(self) -> int:
        return len(self.scale)

    @property
    def _n_inputs(self) -> int:
        return len(self.moments) - self._n_columns

    @property
    def _wishart_size(self) -> int:
        """The dimension of one inverse Wishart. A diagonal covariance has a separate one for each column."""
        return 1 if self.covariance_kind == "diagonal" else self._n_columns

    @property
    def _wishart_dof(self) -> float:
        """The degrees of freedom of one inverse Wishart. A single variance has the full matrix's marginal prior."""
        return self.dof - self._n_columns + 1 if self.covariance_kind == "diagonal" else self.dof

    def mode(self, moments: Floats, counts: Floats, weight: float, least_variance: Floats) -> Estimate:
        """Maximise the likelihood times the prior to the power `weight`, with variances of at least `least_variance`.

        The estimate has `slopes`, `covariance`, and `collapsed`: the rows of each state that is held at that floor.
        With it comes each state's −weight · log prior.
        """
        posterior = self._posterior(moments * (1 + RIDGE * np.eye(len(self.moments))), counts, weight)
        # The prior density has the factor |Σ| to the power −exponent / 2.
        exponent = self._wishart_size + self._wishart_dof + 1 + self._n_inputs / posterior.share
        if self.covariance_kind == "known":
            covariance = posterior.scale
            is_at_floor = np.zeros(len(counts), dtype=bool)
        else:
            unconstrained = posterior.scale / (posterior.counts + weight * exponent)[:, None, None]
            covariance, is_at_floor = _raised_to_floor(unconstrained, least_variance)
        determinant_term = posterior.share * exponent * _log_determinant(covariance)
        penalty = weight / 2 * (determinant_term + self._prior_misfit(posterior.slopes, covariance, posterior.share))
        collapsed = is_at_floor * posterior.counts
        return {"slopes": posterior.slopes, "covariance": covariance, "collapsed": collapsed}, penalty

    def mean_field(self, moments: Floats, counts: Floats) -> Estimate:
        """Compute each state's variational factor, and its KL divergence from the prior.

        The factor's point estimate has `slopes` and `covariance`, and its expectations are `RegressionExpectations`.
        """
        posterior = self._posterior(moments, counts, 1)
        if self.covariance_kind == "known":
            covariance = posterior.scale
            offset: Floats = np.zeros(len(counts))
            divergence: Floats = np.zeros(len(counts))
            scale_share = 0.0
        else:
            covariance, offset, divergence = self._covariance_factor(posterior)
            scale_share = posterior.share
        divergence += self._column_precision_divergence(posterior.input_root)
        divergence += self._prior_misfit(posterior.slopes, covariance, scale_share) / 2
        spread = self._n_columns / posterior.input_root[:, 0, 0] ** 2
        expectations = RegressionExpectations(offset, posterior.input_root, spread)
        return Factor({"slopes": posterior.slopes, "covariance": covariance}, expectations), divergence

    def _covariance_factor(self, posterior: _Posterior) -> tuple[Floats, Floats, Floats]:
        """Return E[Σ⁻¹]⁻¹, the offset ½ (E[log |Σ⁻¹|] − log |E[Σ⁻¹]|), and the inverse Wishart's KL divergence.

        The divergence lacks its trace term, which `_prior_misfit` supplies.
        """
        from scipy.special import digamma, gammaln

        n_columns, prior_dof = self._n_columns, self._wishart_dof
        n_wisharts = n_columns // self._wishart_size
        dof = prior_dof + posterior.counts
        # These are the arguments of the gamma functions that make up the multivariate gamma function.
        halves = (dof[:, None] - np.arange(self._wishart_size)) / 2
        prior_halves = (prior_dof - np.arange(self._wishart_size)) / 2
        digammas = n_wisharts * digamma(halves).sum(axis=1)
        offset = (digammas - n_columns * np.log(dof / 2)) / 2

        prior_scale = self.scale * np.eye(n_columns) if self.covariance_kind == "diagonal" else self.scale
        log_gamma_ratio = n_wisharts * (gammaln(halves) - gammaln(prior_halves)).sum(axis=1)
        divergence = posterior.counts / 2 * digammas - log_gamma_ratio
        divergence += prior_dof / 2 * (_log_determinant(posterior.scale) - _log_determinant(prior_scale[None]))
        divergence = posterior.share * (divergence - dof * n_columns / 2)
        return posterior.scale / dof[:, None, None], offset, divergence

    def _column_precision_divergence(self, input_root: Floats) -> Floats:
        """Return the part of B's KL divergence that is due to its posterior being narrower than its prior."""
        n_inputs = self._n_inputs
        root_ratio = invert_lower(input_root) @ cholesky(self.moments[None, :n_inputs, :n_inputs])
        trace = (root_ratio**2).sum(axis=(1, 2))
        log_determinant = np.log(root_ratio.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(self._n_columns * ((trace - n_inputs) / 2 - log_determinant))

    def log_evidence(self, moments: Floats, counts: Floats) -> Floats:
        """Compute each state's log marginal likelihood, up to a constant and a term linear in its number of rows.

        The part that belongs to a shared covariance is split evenly among the states.
        """
        from scipy.special import gammaln

        n_inputs = self._n_inputs
        root = cholesky(moments + self.moments)
        log_diagonal = np.log(root.diagonal(axis1=1, axis2=2))
        cost_of_slopes = self._n_columns * log_diagonal[:, :n_inputs].sum(axis=1)
        if self.covariance_kind == "known":
            whitened = invert_lower(cholesky(self.scale[None])) @ root[:, n_inputs:, n_inputs:]
            return np.asarray(-cost_of_slopes - (whitened**2).sum(axis=(1, 2)) / 2)
        if self.covariance_kind == "full":
            log_determinant = 2 * log_diagonal[:, n_inputs:].sum(axis=1)
            share = 1.0
        else:
            posterior = self._posterior(moments, counts, 1)
            log_determinant = _log_determinant(posterior.scale)
            counts, share = posterior.counts, posterior.share
        dof = self._wishart_dof + counts
        n_wisharts = self._n_columns // self._wishart_size
        log_gammas = n_wisharts * gammaln((dof[:, None] - np.arange(self._wishart_size)) / 2).sum(axis=1)
        return np.asarray(share * (log_gammas - dof * log_determinant / 2) - cost_of_slopes)

    def _posterior(self, moments: Floats, counts: Floats, weight: float) -> _Posterior:
        """Combine the data's moments with the prior to the power `weight`."""
        n_inputs, n_states = self._n_inputs, len(counts)
        root = cholesky(moments + weight * self.moments)
        input_root = root[:, :n_inputs, :n_inputs]
        scale_root = root[:, n_inputs:, n_inputs:]
        scale = scale_root @ scale_root.mT
        slopes = root[:, n_inputs:, :n_inputs] @ invert_lower(input_root)
        if self.covariance_kind == "shared":
            # Every state's scale includes the prior's, which must count only once.
            pooled_scale = scale.sum(axis=0) - (n_states - 1) * weight * self.scale
            pooled_counts = np.full(n_states, counts.sum())
            return _Posterior(input_root, slopes, np.tile(pooled_scale, (n_states, 1, 1)), pooled_counts, 1 / n_states)
        if self.covariance_kind == "known":
            scale = np.tile(self.scale, (n_states, 1, 1))
        elif self.covariance_kind == "diagonal":
            scale = scale * np.eye(self._n_columns)
        return _Posterior(input_root, slopes, scale, counts, 1)

    def _prior_misfit(self, slopes: Floats, covariance: Floats, scale_share: float) -> Floats:
        """Return the total squared Mahalanobis distance of the imaginary rows that the prior stands for.

        Of the part tr(Σ⁻¹ · scale) that is due to the prior's scale matrix, only `scale_share` counts.
        """
        to_residual = residual_map(slopes, covariance)
        whitening = to_residual[..., self._n_inputs :]
        total = ((to_residual @ self.moments) * to_residual).sum(axis=(1, 2))
        due_to_scale = ((whitening @ self.scale) * whitening).sum(axis=(1, 2))
        return np.asarray(total - (1 - scale_share) * due_to_scale)


def log_density_form(mean: Floats, covariance: Floats) -> Floats:
    """Return each state's matrix Q for which the Gaussian log density of y is (1, y)ᵀ Q (1, y)."""
    to_residual = residual_map(mean[..., None], covariance)
    form = -0.5 * np.einsum("sij,sik->sjk", to_residual, to_residual)
    whitening_diagonal = to_residual.diagonal(offset=1, axis1=1, axis2=2)
    form[:, 0, 0] += np.log(whitening_diagonal / np.sqrt(2 * np.pi)).sum(axis=1)
    return np.asarray(form)


def _log_determinant(matrices: Floats) -> Floats:
    return np.asarray(2 * np.log(cholesky(matrices).diagonal(axis1=1, axis2=2)).sum(axis=1))


def _raised_to_floor(covariance: Floats, least_variance: Floats) -> tuple[Floats, Bools]:
    """Raise each covariance to at least diag(least_variance), and tell which ones had to be raised.

    Raising the eigenvalues to 1, in the floor's units, gives the exact maximum under that constraint.
    """
    units = np.outer(np.sqrt(least_variance), np.sqrt(least_variance))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / units)
    shortfalls = (1 - eigenvalues).clip(min=0)
    increase = (eigenvectors * shortfalls[:, None]) @ eigenvectors.mT * units
    return covariance + (increase + increase.mT) / 2, eigenvalues[:, 0] < 1
