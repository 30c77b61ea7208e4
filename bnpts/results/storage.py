"""What is stored of a fit, for callers that hold a Fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bnpts.results.files.to_tree import to_tree as result_to_tree
from bnpts.results.fit import Fit

if TYPE_CHECKING:
    import xarray as xr


def to_tree(fit: Fit) -> xr.DataTree:
    """Return the tree of labelled arrays that `Fit.save` writes."""
    return result_to_tree(fit.result)
