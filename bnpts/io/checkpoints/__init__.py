"""A run's settings and its state on disk, so that it can go on after it is killed."""

from bnpts.io.checkpoints.folder import Checkpoint
from bnpts.io.checkpoints.schema import Record, Schema

__all__ = ["Checkpoint", "Record", "Schema"]
