"""A prior over durations, made from examples of them (thesis 6.6.2)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_number
from bnpts._types import Floats
from bnpts.durations.negative_binomial import NegativeBinomial

MAX_DEFAULT_STRENGTH = 20  # segments


def from_examples(
    lengths: ArrayLike, *, strength: float | None = None, r: Sequence[int] = range(1, 11)
) -> NegativeBinomial:
    """Make a negative binomial prior from the lengths of some typical segments.

    The result is the posterior that those lengths give, starting from a uniform prior on r and on p::

        prior(r, p) ∝ Π_i P(duration = lengths[i] | r, p) ^ (strength / len(lengths))

    Parameters
    ----------
    lengths : array of shape (n,)
        The durations of whole segments, in rows. Each is a whole number, 1 or more.
    strength : float, optional
        How many segments the prior is worth. By default it is all of them, up to 20, so that each state can still
        find its own law.
    r : sequence of int, default range(1, 11)
        The values that the negative binomial's r may take. A larger r gives more regular durations.

    Returns
    -------
    NegativeBinomial
        A family with a weight and a Beta prior on p for each r. Its parameters are `duration_r` and `duration_p`, each
        of shape (N,).

    Examples
    --------
    Stays that are all near 40 rows favour the most regular law on offer:

    >>> duration = bnpts.durations.from_examples([38, 41, 45, 36, 40], r=[1, 3, 10])
    >>> np.round(duration.r_weights, 1)
    array([0., 0., 1.])
    >>> model = bnpts.HDPHSMM(bnpts.emissions.Gaussian(), duration)
    """
    examples = _check_lengths(lengths)
    flat_prior = NegativeBinomial(r=r, p_prior=(1, 1))
    if strength is None:
        strength = min(len(examples), MAX_DEFAULT_STRENGTH)
    strength = check_number("strength", strength, above=0)
    all_in_one_state = np.zeros(len(examples), dtype=int)
    statistics = flat_prior.statistics(all_in_one_state, examples, n_states=1)
    return flat_prior.posterior(statistics * strength / len(examples))


def _check_lengths(lengths: ArrayLike) -> Floats:
    try:
        array = np.asarray(lengths, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    is_length = np.isfinite(array) & (array >= 1) & (np.floor(array) == array)
    if array.ndim != 1 or len(array) == 0 or not is_length.all():
        raise InputError("lengths must be a list of one or more whole numbers of rows, each 1 or more")
    return array
