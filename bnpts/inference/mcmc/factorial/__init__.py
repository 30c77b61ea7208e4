"""The sampler for factorial models."""

from bnpts.inference.mcmc.factorial.chain import FactorialChain, FactorialProgress

__all__ = ["FactorialChain", "FactorialProgress"]
