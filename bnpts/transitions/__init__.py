"""Priors on the first state and on the moves between states."""

from bnpts.transitions.base import TransitionParameters, Transitions
from bnpts.transitions.dirichlet import Dirichlet
from bnpts.transitions.hdp import HDP
from bnpts.transitions.reversible import Reversible

__all__ = ["HDP", "Dirichlet", "Reversible", "TransitionParameters", "Transitions"]
