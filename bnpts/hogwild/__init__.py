"""Hogwild Gibbs sampling of a multivariate Gaussian, and the analysis of what it converges to (thesis chapter 7).

The Gaussian is given by its precision J and its potential h. Its density is proportional to exp(−xᵀJx / 2 + hᵀx), so
its mean is J⁻¹h and its covariance is J⁻¹. Hogwild parts the variables into blocks, which all make Gibbs sweeps at
once, each against stale values of the others. `sample` runs it, and `analyze` predicts its stability and its error.
"""

from bnpts.hogwild.analysis import analyze
from bnpts.hogwild.sampling import sample

__all__ = ["analyze", "sample"]
