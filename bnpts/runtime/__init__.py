"""Spreads work over cores and over MPI ranks."""

from bnpts.runtime.signals import noted
from bnpts.runtime.workers import Job, available_cores, in_step

__all__ = ["Job", "available_cores", "in_step", "noted"]
