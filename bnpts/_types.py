"""Type names used throughout the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = dict[str, NDArray[Any]]
"""One part's parameters by name. The first axis of each is the state."""

Numbers: TypeAlias = Any
"""A setting that is a number, or an array of them. Parts hold it as a float or as nested tuples."""
