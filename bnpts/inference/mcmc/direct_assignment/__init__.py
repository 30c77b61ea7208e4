"""The direct assignment sampler (thesis 3.4.3), which has no truncation."""

from bnpts.inference.mcmc.direct_assignment.sweep import direct_sweep, refusal

__all__ = ["direct_sweep", "refusal"]
