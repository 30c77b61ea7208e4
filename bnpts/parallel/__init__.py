"""Spreads work over cores and over MPI ranks."""

from bnpts.parallel.cores import Job, available_cores, in_step
from bnpts.parallel.signals import noted

__all__ = ["Job", "available_cores", "in_step", "noted"]
