"""A conjugate family as independent blocks of columns, each of a kind whose predictive density has a compiled form."""

from dataclasses import dataclass
from enum import IntEnum

from bnpts._types import Floats


class Kind(IntEnum):
    REGRESSION = 0  # the cells are (1, inputs, targets); `prior` is their moments, flattened, and then the dof
    UNIT_NORMAL = 1  # the cells are targets with unit variance; `prior` is the mean's weight, and then its zero sums
    POISSON = 2  # one cell; `prior` is the shape and the rate
    SYMBOL = 3  # one cell, a code; `prior` is the concentrations, and then their sum


@dataclass(frozen=True)
class Block:
    """A row with a NaN among a block's cells is left out of that block."""

    kind: Kind
    cells: Floats  # rows × cells
    prior: Floats
    inputs: int = 0
    rounding: Floats | None = None  # for each target
