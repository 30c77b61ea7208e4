"""Recordings, and the labellings of their rows by states.

`read` and `as_dataset` make a `Dataset` of any source, and an `Encoder` treats new data as a fit's own was treated.
`Paths` give each row one state, and `Responsibilities` give it a probability for each.
"""

from bnpts.data.changepoints import propose_changepoints
from bnpts.data.convert import as_dataset, dataset_to_fit
from bnpts.data.dataset import Dataset
from bnpts.data.encoder import Encoder
from bnpts.data.paths import Paths
from bnpts.data.pipeline import read
from bnpts.data.responsibilities import Membership, Responsibilities

__all__ = [
    "Dataset",
    "Encoder",
    "Membership",
    "Paths",
    "Responsibilities",
    "as_dataset",
    "dataset_to_fit",
    "propose_changepoints",
    "read",
]
