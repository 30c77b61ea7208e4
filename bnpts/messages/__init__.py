"""Inference over one chain of states, given its weights and each row's log-potentials. Nothing here knows a model."""

from bnpts.messages.chain import Chain, Dwell, Evidence, NoPath
from bnpts.messages.embedding import Embedding
from bnpts.messages.queries import log_likelihoods, sample_paths
from bnpts.messages.workspace import Workspace, padded_width

__all__ = [
    "Chain",
    "Dwell",
    "Embedding",
    "Evidence",
    "NoPath",
    "Workspace",
    "log_likelihoods",
    "padded_width",
    "sample_paths",
]
