"""The three estimates of a missing cell in Haensch's "Inference and Imputation for Hidden Markov Models", 4.2."""

from collections.abc import Callable

import numpy as np

from bnpts._types import Floats

METHODS = ("average", "argmax", "maximal")


def shares(method: str, probabilities: Floats, log_heights: Callable[[], Floats], components: int = 1) -> Floats:
    """How much each part's estimate counts at each row. A part is a state, or one of its consecutive components.

    `log_heights` gives, for each row and part, the log density of the part's own estimate given the seen cells.
    """
    if method == "average":
        return probabilities
    if method == "argmax":
        by_state = probabilities.reshape(len(probabilities), -1, components)
        states = by_state.sum(axis=2).argmax(axis=1)
        chosen = states * components + by_state[np.arange(len(states)), states].argmax(axis=1)
    else:
        with np.errstate(divide="ignore"):
            chosen = (np.log(probabilities) + log_heights()).argmax(axis=1)
    return np.asarray(np.eye(probabilities.shape[1])[chosen])
