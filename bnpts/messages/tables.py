"""Any duration law as tables, for the general semi-Markov messages of cython_ext/simd/tabled.h.

That pass keeps a weight for each row at which a state's current segment may have started. It drops an old start once
that is a *margin* behind a later one, in logs. So its tables need only cover a *window* of the plausible lengths.
"""

from collections.abc import Iterator

import numpy as np

from bnpts._kernels.logdomain import Law
from bnpts._types import Floats
from bnpts.messages.chain import Chain, DurationLaw, LogPotentials

MARGIN = 40.0  # a start that is dropped weighs under 1e-17 of one that is kept, at that row and at every later one
VITERBI_MARGIN = 1e-6  # for the best path, a start need only be behind by more than rounding error
FIRST_WINDOW = {"rows": 256, "blocks": 8}
WINDOW_GROWTH = 4  # the factor by which a window that was too narrow is widened
FEW_BLOCKS = 300  # a pass over this many with complete tables costs less than making tables twice


def widening_laws(
    chain: Chain, log_potentials: LogPotentials, *, maximum: bool = False, pruning: bool = True
) -> Iterator[Law]:
    """Yield duration tables with ever wider windows. A pass takes the first that it does not outgrow.

    The last covers every possible segment. `maximum` says that the pass seeks the best path. Without `pruning`, the
    margins are not computed, which suits a walk back through the messages, since that drops nothing.
    """
    law = chain.durations
    if law is None:
        yield _single_row_law(chain.size)
        return
    longest = log_potentials.longest_sequence
    if law.longest:
        longest = min(longest, law.longest)
    margins = pruning_margins(chain, log_potentials, maximum=maximum) if pruning else np.zeros(1)

    if log_potentials.blocks is None:
        window = FIRST_WINDOW["rows"]
    elif log_potentials.n_rows > FEW_BLOCKS:
        window = FIRST_WINDOW["blocks"]
    else:
        window = longest
    while window < longest:
        yield _tabled_law(law, log_potentials, window, margins, complete=False)
        window *= WINDOW_GROWTH
    yield _tabled_law(law, log_potentials, longest, margins, complete=True)


def pruning_margins(chain: Chain, log_potentials: LogPotentials, *, maximum: bool) -> Floats:
    """Return, for each state, how far in logs an old start must be behind a later one before it is dropped.

    Under a log-concave law an old start can only fall further behind. Under another law it can recover, so the margin
    is widened by the most that it could.
    """
    margins = np.full(chain.size, VITERBI_MARGIN if maximum else MARGIN)
    law = chain.durations
    if law is None or law.log_concave:
        return margins
    row_offsets = log_potentials.offsets
    if log_potentials.blocks is not None:
        row_offsets = log_potentials.blocks.edges[row_offsets]
    longest = np.diff(row_offsets).max()
    if law.longest:
        longest = min(longest, law.longest)
    margins += 2 * concavity_gaps(law.log_pmf(np.arange(1, longest + 1)))
    return margins


def _single_row_law(n_states: int) -> Law:
    """Return the tables of a Markov chain, in which every segment lasts one row."""
    log_certain = np.zeros((n_states, 1))
    return Law(log_certain, log_certain, margin=np.zeros(n_states), columns=None, complete=True)


def _tabled_law(law: DurationLaw, log_potentials: LogPotentials, window: int, margins: Floats, complete: bool) -> Law:
    """Return the tables for segments of up to `window` rows, or blocks. `complete` says that none can be longer."""
    if log_potentials.blocks is None:
        log_pmf, log_survival = law.tables(window)
        return Law(log_pmf, log_survival, margins, columns=None, complete=complete)
    offsets = log_potentials.offsets
    lengths, columns = log_potentials.blocks.spans(int(offsets[0]), int(offsets[-1]), window)
    log_pmf = law.log_pmf(lengths)
    # The survival function is dear, and is read only for the segments that reach the end of a sequence.
    final_blocks = offsets[1:] - 1 - offsets[0]
    censored_columns = np.unique(columns[final_blocks])
    log_survival = np.zeros(log_pmf.shape)
    log_survival[:, censored_columns] = law.log_survival(lengths[censored_columns])
    return Law(log_pmf, log_survival, margins, columns, complete)


def concavity_gaps(log_pmf: Floats) -> Floats:
    """Return how far each state's law falls, in logs, below the least log-concave one above it.

    The log of the ratio of two starts' weights can then recover by at most twice this gap. The gap is infinite for a
    law whose support has holes. `log_pmf` has shape (N, lengths).
    """
    from scipy.optimize import isotonic_regression

    gaps = np.zeros(len(log_pmf))
    for state, state_log_pmf in enumerate(log_pmf):
        support = np.flatnonzero(state_log_pmf > -np.inf)
        has_holes = len(support) > 0 and support[-1] - support[0] >= len(support)
        if has_holes:
            gaps[state] = np.inf
        elif len(support) > 2:
            # The slopes of the least concave majorant are the decreasing isotonic regression of the slopes.
            slopes = np.diff(state_log_pmf[support])
            majorant_slopes = isotonic_regression(slopes, increasing=False).x
            gaps[state] = np.cumsum(majorant_slopes - slopes).max(initial=0)
    return gaps
