"""Priors on the initial distribution and the transition matrix. `base` says what each provides.

==================  ========================================================  =====  ==========
prior               rows                                                      EM     mean field
==================  ========================================================  =====  ==========
`Dirichlet`         independent and flat, for a known number of states        yes    yes
`Reversible`        in detailed balance                                       yes    no
`HDP`               tied by shared weights β, so that the states are learned  no     yes
`BlockTransitions`  a chain over blocks, with a chain of its own inside each  inner  no
==================  ========================================================  =====  ==========

`BlockTransitions` supports EM if its inner prior does. Every prior supports Gibbs sampling.
"""

from bnpts.transitions.base import HasMeanField, HasMode, TransitionParameters, Transitions
from bnpts.transitions.dirichlet import Dirichlet
from bnpts.transitions.hdp import HDP
from bnpts.transitions.reversible import Reversible

__all__ = ["HDP", "Dirichlet", "HasMeanField", "HasMode", "Reversible", "TransitionParameters", "Transitions"]
