"""What can be said of a state whatever the order of its substates, which changes from draw to draw."""

import numpy as np

from bnpts._types import Floats, Values
from bnpts.emissions.bundle import grouped
from bnpts.emissions.quantities import Quantities

DESCRIBED_ROWS = 32  # a state is described by this many of a segment's first rows


def described(parameters: Values, leaves: Quantities) -> Quantities:
    """The averages of the substates' own quantities; and how each column follows itself."""
    transitions, share = parameters["transitions"], _shares(parameters)
    found = {key: grouped(value, len(share)) for key, value in leaves.items()}
    averages = {}
    for (column, name), value in found.items():
        averages[column, name] = (share * value).sum(axis=1)
        if name == "sd" and (column, "mean") in found:
            gaps = found[column, "mean"] - averages[column, "mean"][:, None]
            variance = (share * (gaps**2 + value**2)).sum(axis=1)
            lagged = np.einsum("si,sij,sj->s", share * gaps, transitions, gaps)
            averages |= {(column, name): np.sqrt(variance), (column, "autocorrelation"): lagged / variance}
    return averages


def signatures(draws: Values, leaves: list[Floats]) -> Floats:
    """Each draw's first two moments, over the substates, of their chances to stay and of their family's parameters."""
    shares, stays = _shares(draws), draws["transitions"].diagonal(0, 1, 2)
    cells = np.concatenate([stays[..., None], *(own.reshape(*shares.shape, -1) for own in leaves)], axis=2)
    return np.hstack([(shares[..., None] * cells**power).sum(axis=1) for power in (1, 2)])


def _shares(parameters: Values) -> Floats:
    """Of each substate, among a segment's first rows."""
    shares = [parameters["initial"]]
    for _ in range(DESCRIBED_ROWS - 1):
        shares.append(np.einsum("si,sij->sj", shares[-1], parameters["transitions"]))
    return np.asarray(np.mean(shares, axis=0))
