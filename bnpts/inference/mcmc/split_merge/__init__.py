"""Exact split and merge moves for the HDP models, after Jain and Neal's restricted scans.

`moves.py` has the Metropolis-Hastings moves and their acceptance ratio, `target.py` the posterior that they leave
invariant, and `split_proposals.py` the two ways in which a split may divide a state's rows.
"""

from bnpts.inference.mcmc.split_merge.moves import SplitMerge, default_attempts, supports_split_merge

__all__ = ["SplitMerge", "default_attempts", "supports_split_merge"]
