"""Any duration law as tables, for the general semi-Markov messages of cython_ext/simd/tabled.h."""

from collections.abc import Iterator

import numpy as np

from bnpts._kernels.logdomain import Law
from bnpts._types import Floats
from bnpts.messages.chain import Chain, Dwell, LogPotentials

MARGIN = 40.0  # a start that is dropped weighs under 1e-17 of one that is kept, at that row and at every later one
FIRST_WINDOW = {"rows": 256, "blocks": 8}
FEW_BLOCKS = 300  # a pass over these costs less than making tables twice


def widening_laws(chain: Chain, evidence: LogPotentials, maximum: bool, pruning: bool = True) -> Iterator[Law]:
    """Tables for ever longer segments. A pass takes the first that it does not outgrow."""
    dwell, most = chain.dwell, int(np.diff(evidence.offsets).max())
    if dwell is None:
        yield Law(np.zeros((chain.size, 1)), np.zeros((chain.size, 1)), np.zeros(chain.size), None, True)
        return
    most = min(most, dwell.longest or most)
    margin = margins(chain, evidence, maximum) if pruning else np.zeros(1)
    window = FIRST_WINDOW["blocks" if evidence.blocks else "rows"]
    window = most if evidence.blocks and evidence.offsets[-1] - evidence.offsets[0] <= FEW_BLOCKS else window
    while window < most:
        yield _law_of(dwell, evidence, window, margin, complete=False)
        window *= 4
    yield _law_of(dwell, evidence, most, margin, complete=True)


def margins(chain: Chain, evidence: LogPotentials, maximum: bool) -> Floats:
    """How far behind a later start an old one must be, for each state, to be dropped."""
    margin, dwell = np.full(chain.size, 1e-6 if maximum else MARGIN), chain.dwell
    if dwell and not dwell.log_concave:
        rows = evidence.blocks.edges[evidence.offsets] if evidence.blocks else evidence.offsets
        lengths = np.arange(1, min(np.diff(rows).max(), dwell.longest or np.inf) + 1).astype(int)
        margin += 2 * _concavity_gaps(dwell.log_pmf(lengths))
    return margin


def _law_of(dwell: Dwell, evidence: LogPotentials, window: int, margin: Floats, complete: bool) -> Law:
    if evidence.blocks is None:
        return Law(*dwell.tables(window), margin, None, complete)
    offsets = evidence.offsets
    lengths, columns = evidence.blocks.spans(int(offsets[0]), int(offsets[-1]), window)
    log_pmf = dwell.log_pmf(lengths)
    censored = np.unique(columns[offsets[1:] - 1 - offsets[0]])
    log_survival = np.zeros(log_pmf.shape)  # it is dear, and is read only at each sequence's end
    log_survival[:, censored] = dwell.log_survival(lengths[censored])
    return Law(log_pmf, log_survival, margin, columns, complete)


def _concavity_gaps(log_pmf: Floats) -> Floats:
    """How far each state's law falls below the least log-concave one above it; infinity if its support has holes.

    Two starts' ratio can then recover by at most twice this gap.
    """
    from scipy.optimize import isotonic_regression

    gaps = np.zeros(len(log_pmf))
    for state, logs in enumerate(log_pmf):
        support = np.flatnonzero(logs > -np.inf)
        if len(support) and support[-1] - support[0] >= len(support):
            gaps[state] = np.inf
        elif len(support) > 2:
            slopes = np.diff(logs[support])
            gaps[state] = np.cumsum(isotonic_regression(slopes, increasing=False).x - slopes).max(initial=0)
    return gaps
