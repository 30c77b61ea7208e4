"""The mode, the mean field factor and the evidence of the Gaussian linear model of regression.py."""

from dataclasses import dataclass

import numpy as np

from bnpts._estimates import Estimate
from bnpts._kernels.gaussian import cholesky, invert_lower
from bnpts._types import Bools, Floats

RIDGE = 1e-13  # with next to no prior, too few rows leave moments that rounding could make indefinite


@dataclass(frozen=True)
class RegressionPrior:
    """Both estimates take the data's moments and each state's count of rows, and give `slopes` and `covariance`."""

    moments: Floats
    scale: Floats  # the covariance itself, if it is known
    dof: float
    kind: str  # full, diagonal, shared or known

    @property
    def _inputs(self) -> int:
        return len(self.moments) - len(self.scale)

    @property
    def _block(self) -> tuple[int, float]:
        """The size and the degrees of freedom of one inverse Wishart. A diagonal covariance has one a column."""
        return (1, self.dof - len(self.scale) + 1) if self.kind == "diagonal" else (len(self.scale), self.dof)

    def mode(self, moments: Floats, counts: Floats, weight: float, least_variance: Floats) -> Estimate:
        """Over covariances of at least `least_variance`. `collapsed` has the rows of the states held there."""
        _, slopes, scatter, pooled, share = self._solved(
            moments * (1 + RIDGE * np.eye(len(self.moments))), counts, weight
        )
        power = sum(self._block) + 1 + self._inputs / share
        covariance, held = scatter, np.zeros(len(counts), dtype=bool)
        if self.kind != "known":
            covariance, held = _floored(scatter / (pooled + weight * power)[:, None, None], least_variance)
        penalty = weight / 2 * (share * power * _log_determinant(covariance) + self._misfit(slopes, covariance, share))
        return {"slopes": slopes, "covariance": covariance, "collapsed": held * pooled}, penalty

    def factor(self, moments: Floats, counts: Floats) -> Estimate:
        """E[log N(y | B x, Σ)] = log N(y | slopes · x, covariance) + offset − ½ columns · |root⁻¹ x|²."""
        from scipy.special import digamma, gammaln

        root, slopes, scatter, pooled, share = self._solved(moments, counts, 1)
        (size, prior_dof), columns, inputs = self._block, len(self.scale), self._inputs
        covariance = scatter
        offset = np.zeros(len(counts))
        divergence = np.zeros(len(counts))
        if self.kind != "known":
            dof, blocks = prior_dof + pooled, columns // size
            covariance = scatter / dof[:, None, None]
            halves = (dof[:, None] - np.arange(size)) / 2
            prior_halves = (prior_dof - np.arange(size)) / 2
            digammas = blocks * digamma(halves).sum(axis=1)
            offset = (digammas - columns * np.log(dof / 2)) / 2
            prior_scale = self.scale * np.eye(columns) if self.kind == "diagonal" else self.scale
            divergence = pooled / 2 * digammas - blocks * (gammaln(halves) - gammaln(prior_halves)).sum(axis=1)
            divergence += prior_dof / 2 * (_log_determinant(scatter) - _log_determinant(prior_scale[None]))
            divergence = share * (divergence - dof * columns / 2)
        ratio = invert_lower(root) @ cholesky(self.moments[None, :inputs, :inputs])
        divergence += columns * (
            ((ratio**2).sum(axis=(1, 2)) - inputs) / 2 - np.log(ratio.diagonal(0, 1, 2)).sum(axis=1)
        )
        divergence += self._misfit(slopes, covariance, 0 if self.kind == "known" else share) / 2
        return {"slopes": slopes, "covariance": covariance, "offset": offset, "root": root}, divergence

    def log_evidence(self, moments: Floats, counts: Floats) -> Floats:
        """Each state's, up to a constant and a term in its number of rows. A shared covariance's is split evenly."""
        from scipy.special import gammaln

        (size, prior_dof), columns, inputs = self._block, len(self.scale), self._inputs
        logs = np.log((factor := cholesky(moments + self.moments)).diagonal(0, 1, 2))
        slopes = columns * logs[:, :inputs].sum(axis=1)
        if self.kind == "known":
            whitened = invert_lower(cholesky(self.scale[None])) @ factor[:, inputs:, inputs:]
            return np.asarray(-slopes - (whitened**2).sum(axis=(1, 2)) / 2)
        determinants, share = 2 * logs[:, inputs:].sum(axis=1), 1.0
        if self.kind != "full":
            _, _, scatter, counts, share = self._solved(moments, counts, 1)
            determinants = _log_determinant(scatter)
        gammas = columns // size * gammaln((prior_dof + counts[:, None] - np.arange(size)) / 2).sum(axis=1)
        return np.asarray(share * (gammas - (prior_dof + counts) * determinants / 2) - slopes)

    def _solved(self, moments: Floats, counts: Floats, weight: float) -> tuple[Floats, Floats, Floats, Floats, float]:
        """The root of the inputs' moments, the slopes, the scatter and its rows, and a state's share of that."""
        inputs, size = self._inputs, len(counts)
        factor = cholesky(moments + weight * self.moments)
        root = factor[:, :inputs, :inputs]
        scatter = factor[:, inputs:, inputs:] @ factor[:, inputs:, inputs:].mT
        slopes = factor[:, inputs:, :inputs] @ invert_lower(root)
        if self.kind == "shared":
            total = scatter.sum(axis=0) - (size - 1) * weight * self.scale
            return root, slopes, np.tile(total, (size, 1, 1)), np.full(size, counts.sum()), 1 / size
        if self.kind == "known":
            return root, slopes, np.tile(self.scale, (size, 1, 1)), counts, 1
        return root, slopes, scatter * np.eye(len(self.scale)) if self.kind == "diagonal" else scatter, counts, 1

    def _misfit(self, slopes: Floats, covariance: Floats, share: float) -> Floats:
        """The prior's rows' squared distance, with only `share` of the part that is due to its scale."""
        residual = residual_map(slopes, covariance)
        whitening = residual[..., self._inputs :]
        whole, own = (
            ((x @ matrix) * x).sum(axis=(1, 2)) for x, matrix in ((residual, self.moments), (whitening, self.scale))
        )
        return np.asarray(whole - (1 - share) * own)


def residual_map(slopes: Floats, covariance: Floats) -> Floats:
    """Each state's matrix that takes (x, y) to the whitened y − slopes · x."""
    whitening = invert_lower(cholesky(covariance))
    return np.concatenate([-whitening @ slopes, whitening], axis=2)


def log_density_form(mean: Floats, covariance: Floats) -> Floats:
    """Each state's matrix Q for which the Gaussian log density of y is (1, y)ᵀ Q (1, y)."""
    residual = residual_map(mean[..., None], covariance)
    form = -0.5 * np.einsum("sij,sik->sjk", residual, residual)
    form[:, 0, 0] += np.log(residual.diagonal(1, 1, 2) / np.sqrt(2 * np.pi)).sum(axis=1)
    return np.asarray(form)


def _log_determinant(matrices: Floats) -> Floats:
    return np.asarray(2 * np.log(cholesky(matrices).diagonal(0, 1, 2)).sum(axis=1))


def _floored(covariance: Floats, least_variance: Floats) -> tuple[Floats, Bools]:
    """Raising the eigenvalues, in the floor's units, is the exact maximum under that constraint."""
    units = np.outer(np.sqrt(least_variance), np.sqrt(least_variance))
    values, vectors = np.linalg.eigh(covariance / units)
    raised = (vectors * (1 - values).clip(0)[:, None]) @ vectors.mT * units
    return covariance + (raised + raised.mT) / 2, values[:, 0] < 1
