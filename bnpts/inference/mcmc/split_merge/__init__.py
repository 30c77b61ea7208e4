"""Exact split and merge moves for the HDP models, after Jain and Neal's restricted scans."""

from bnpts.inference.mcmc.split_merge.moves import SplitMerge, can_move, usual_attempts

__all__ = ["SplitMerge", "can_move", "usual_attempts"]
