"""Runs any algorithm: on cores or on MPI ranks, with a progress bar, checkpoints and signals. It knows no algorithm."""

from bnpts.runtime.signals import noted
from bnpts.runtime.workers import available_cores

__all__ = ["available_cores", "noted"]
