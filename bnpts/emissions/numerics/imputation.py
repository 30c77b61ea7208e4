"""The three estimates of a missing cell in Haensch's "Inference and Imputation for Hidden Markov Models", 4.2.

Each state, or each component of a mixture within it, has its own estimate of the cell. "average" weighs those by their
posterior probabilities. "argmax" takes that of the likeliest state, and of the likeliest component within it. "maximal"
takes the one for which the probability times the density at the estimate is highest.
"""

from collections.abc import Callable

import numpy as np

from bnpts._types import Floats

METHODS = ("average", "argmax", "maximal")


def estimate_weights(
    method: str, probabilities: Floats, log_heights: Callable[[], Floats], n_components: int = 1
) -> Floats:
    """Weigh the estimate of each component of each state at each row.

    `probabilities` and the result have shape (T, N · n_components), with a state's components side by side.
    `log_heights` is called only for "maximal". It gives, in that shape, the log density of each component's own
    estimate given the row's seen cells.
    """
    if method == "average":
        return probabilities
    if method == "argmax":
        by_state = probabilities.reshape(len(probabilities), -1, n_components)
        states = by_state.sum(axis=2).argmax(axis=1)
        components = by_state[np.arange(len(states)), states].argmax(axis=1)
        chosen = states * n_components + components
    else:
        with np.errstate(divide="ignore"):
            chosen = (np.log(probabilities) + log_heights()).argmax(axis=1)
    return np.asarray(np.eye(probabilities.shape[1])[chosen])
