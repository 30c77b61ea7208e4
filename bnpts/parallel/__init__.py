"""Spreads work over cores."""

from bnpts.parallel.cores import available_cores, deferred_interrupt, run_in_step

__all__ = ["available_cores", "deferred_interrupt", "run_in_step"]
