"""A run's settings and its state on disk, so that it can go on after it is killed."""

from bnpts.inference.checkpoints.folder import Checkpoint

__all__ = ["Checkpoint"]
