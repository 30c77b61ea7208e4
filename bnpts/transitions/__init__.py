"""Priors on the first state and on the moves between states."""

from bnpts.transitions.base import Moves, Transitions
from bnpts.transitions.dirichlet import Dirichlet
from bnpts.transitions.hdp import HDP

__all__ = ["HDP", "Dirichlet", "Moves", "Transitions"]
