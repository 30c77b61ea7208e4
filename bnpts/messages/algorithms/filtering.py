"""Filtering: the forward algorithm's probability of each state, given only the rows so far."""

import numpy as np

from bnpts._types import Floats
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.passes.choice import log_domain_pass
from bnpts.messages.workspace import Workspace


def filtered(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> Floats:
    """Compute the filtered state probabilities p(z_t = k | y_1:t), of shape (T, N)."""
    probabilities = []
    for group in log_potentials.groups():
        forward = log_domain_pass(chain, group, workspace, keep="filtered")
        for padded_log_weights in forward.kept_rows():
            log_weights = padded_log_weights[:, : chain.size]
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            probabilities.append(weights / weights.sum(axis=1, keepdims=True))
    return np.vstack(probabilities)
