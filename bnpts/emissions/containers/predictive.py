"""A conjugate family as independent blocks of columns, for the collapsed sampler of direct assignment.

Each block is of a kind whose posterior predictive density that sampler has in compiled form.
"""

from dataclasses import dataclass
from enum import IntEnum

from bnpts._types import Floats


class Kind(IntEnum):
    """The conjugate model of a block, which says what its `cells` and its `prior` hold."""

    # A Gaussian linear model. The cells are (1, any lags, the targets). The prior is their moment matrix, flattened,
    # and then the degrees of freedom.
    REGRESSION = 0
    # Normal targets with unit variance. The prior is the weight of the mean's prior, and then a zero for each target.
    UNIT_NORMAL = 1
    # One count. The prior is the shape and the rate of a Gamma distribution.
    POISSON = 2
    # One symbol's code. The prior is the concentrations of a Dirichlet distribution, and then their sum.
    SYMBOL = 3


@dataclass(frozen=True)
class Block:
    """Some columns of the data, with their prior. A row with a NaN among a block's cells is left out of that block."""

    kind: Kind
    cells: Floats  # (T, the number of cells)
    prior: Floats  # a vector, laid out as `Kind` says
    n_inputs: int = 0  # how many of a regression's cells come before its targets, counting the 1
    rounding_variance: Floats | None = None  # the variance of each target's rounding error, if the values were rounded
