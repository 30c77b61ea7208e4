"""From a user's data to its moments."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bnpts.data import Dataset, Encoder
from bnpts.data.grams import CHUNK_ROWS, Moments, check_table
from bnpts.data.source import Source, batched
from bnpts.emissions import Categorical
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.quantised import Quantised

WINDOW = CHUNK_ROWS // 8


def symbols_for(family: Any, data: Dataset, bins: int | None, states: int) -> Categorical:
    """The family itself for one column of symbols; otherwise a quantiser."""
    is_whole = len(data.columns) == 1 and not (data.values[:CHUNK_ROWS] % 1 > 0).any()
    if isinstance(family, Categorical) and is_whole and bins is None:
        return family
    return Quantised(bins=bins or max(16, 2 * states, min(8 * len(data.columns), 64)))


def counted(family: Any, rows: Any, offsets: Any, order: int) -> Moments:
    """Of rows that a family of symbols has encoded."""
    check_table(len(family.categories), order, len(rows))
    return Moments.count(rows[:, 0], offsets, len(family.categories), order)


def streamed(family: Any, encoder: Encoder, source: Source, order: int) -> Moments:
    """In one pass, a few stretches at a time. A stretch has the windows that start among its own rows."""

    def of_batch(reads: list[Any]) -> Moments:
        data = source.joined(reads)
        rows = likelihood.encode(family, encoder.modelled(data))
        for (window, _), offset in zip(reads, data.offsets, strict=False):
            own = rows[offset:][: window.last - window.first]
            own[: window.start - window.first] = own[window.stop - window.first + order - 1 :] = len(family.categories)
        return counted(family, rows, np.asarray(data.offsets), order)

    return reduce(add, map(of_batch, batched(source.windows(WINDOW, None), 8)))
