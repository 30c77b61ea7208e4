"""Spreads work over cores."""

from bnpts.parallel.cores import Job, available_cores, deferred_interrupt, run_in_step

__all__ = ["Job", "available_cores", "deferred_interrupt", "run_in_step"]
