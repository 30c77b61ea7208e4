"""Puts starts, warm-up and exact sweeps together into the chains that `sample` runs."""

from functools import singledispatch

from bnpts.inference.chains.base import Chains
from bnpts.inference.chains.factorial import plan_factorial_chains
from bnpts.inference.chains.plan import plan_gibbs_chains
from bnpts.models import Factorial

plan_chains = singledispatch(plan_gibbs_chains)
"""Chooses the sampler for a kind of model, once, before any sweep. A model that needs another registers it here."""

plan_chains.register(Factorial, plan_factorial_chains)

__all__ = ["Chains", "plan_chains"]
