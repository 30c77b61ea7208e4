"""Recordings and labellings of them."""

from bnpts.data.changepoints import propose_changepoints
from bnpts.data.convert import as_dataset
from bnpts.data.dataset import Dataset
from bnpts.data.paths import Paths
from bnpts.data.reading import read
from bnpts.data.weights import Membership, Weights

__all__ = ["Dataset", "Membership", "Paths", "Weights", "as_dataset", "propose_changepoints", "read"]
