"""The direct assignment sampler (thesis 3.4.3), which has no truncation of the number of states.

    sweep.py         one sweep: the labels, and then the parameters given them
    labels.py        the labels' step: it sets up the arrays, and adds room for new states as they are needed
    assignment.py    those arrays
    sites.py         the loop that redraws each row's label given all the others
    path_prior.py    the transitions' and durations' factor of that conditional distribution
    predictives.py   the emissions' factor
    substates.py     what a model with substates adds

The last four are compiled with numba, which is slow to import. So only `sweep.py` is loaded with this package.
"""

from bnpts.inference.mcmc.direct_assignment.sweep import direct_sweep, refusal

__all__ = ["direct_sweep", "refusal"]
