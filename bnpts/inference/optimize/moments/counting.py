"""From a user's data to its moments: the rows are turned into symbols, and the windows of those are counted."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bnpts._types import Ints
from bnpts.data import Dataset, Encoder
from bnpts.data.grams import CHUNK_ROWS, Moments, check_table
from bnpts.data.source import Read, Source, batched
from bnpts.emissions import Categorical
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.quantised import Quantised

STRETCHES_PER_BATCH = 8  # that are read from a source and counted together
STRETCH_ROWS = CHUNK_ROWS // STRETCHES_PER_BATCH  # the rows of such a stretch

# A quantiser's default number of symbols is the largest that any of these asks for.
FEWEST_BINS = 16
BINS_PER_STATE = 2
BINS_PER_COLUMN, MOST_BINS_FOR_COLUMNS = 8, 64


def symbols_for(family: Emission, data: Dataset, bins: int | None, n_states: int) -> Categorical:
    """Return the family that turns these rows into symbols.

    That is the user's own, if it is Categorical, the data is one column of symbols, and no `bins` are asked for.
    Otherwise it is a quantiser.
    """
    n_columns = len(data.columns)
    is_symbols = n_columns == 1 and not (data.values[:CHUNK_ROWS] % 1 > 0).any()
    if isinstance(family, Categorical) and is_symbols and bins is None:
        return family
    if bins is None:
        bins = max(FEWEST_BINS, BINS_PER_STATE * n_states, min(BINS_PER_COLUMN * n_columns, MOST_BINS_FOR_COLUMNS))
    return Quantised(bins=bins)


def count_windows(family: Any, codes: Any, offsets: Ints, order: int) -> Moments:
    """Count the windows of `order` symbols in rows × 1 codes, which this adapted Categorical family has encoded."""
    n_symbols = len(family.categories)
    check_table(n_symbols, order, len(codes))
    return Moments.count(codes[:, 0], offsets, n_symbols, order)


def count_streamed_windows(family: Any, encoder: Encoder, source: Source, order: int) -> Moments:
    """Count the windows of data that is not in memory, in one pass, a few stretches at a time."""
    batches = batched(source.windows(STRETCH_ROWS, None), STRETCHES_PER_BATCH)
    return reduce(add, (_count_batch(family, encoder, source, batch, order) for batch in batches))


def _count_batch(family: Any, encoder: Encoder, source: Source, batch: list[Read], order: int) -> Moments:
    """Count the windows that start among these stretches' own rows.

    A stretch is read with some of its neighbours' rows. Those that none of its windows needs are made into gaps, so
    that no window is counted twice.
    """
    data = source.joined(batch)
    codes = likelihood.encode(family, encoder.modelled(data))
    gap_code = len(family.categories)
    for (stretch, _), offset in zip(batch, data.offsets, strict=False):
        stretch_codes = codes[offset : offset + stretch.last - stretch.first]
        stretch_codes[: stretch.start - stretch.first] = gap_code
        stretch_codes[stretch.stop - stretch.first + order - 1 :] = gap_code
    return count_windows(family, codes, np.asarray(data.offsets), order)
