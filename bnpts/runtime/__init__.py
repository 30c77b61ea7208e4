"""Runs any algorithm: on cores or on MPI ranks, with a progress bar, checkpoints and signals. It knows no algorithm."""

from bnpts.runtime.signals import noted

__all__ = ["noted"]
