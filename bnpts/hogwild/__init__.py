"""Hogwild Gibbs sampling of a Gaussian with precision J and potential h, and its analysis (thesis chapter 7)."""

from bnpts.hogwild.analysis import analyze
from bnpts.hogwild.sampling import sample

__all__ = ["analyze", "sample"]
