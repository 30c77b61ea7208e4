"""Methods that turn a model and data into a Fit."""

from bnpts.inference.sampling import sample

__all__ = ["sample"]
