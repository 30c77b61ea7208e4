"""Inference over one chain of states, given its weights and each row's log-potentials. Nothing here knows a model."""

from bnpts.messages.blocks import Blocks
from bnpts.messages.chain import Chain, Dwell, LogPotentials, NoPath
from bnpts.messages.embedding import Embedding
from bnpts.messages.expected import Expected
from bnpts.messages.queries import (
    filtered,
    forward_backward,
    log_likelihoods,
    marginals,
    sample_endings,
    sample_paths,
    smoothed,
    smoothed_substates,
    viterbi,
)
from bnpts.messages.substates import Substates
from bnpts.messages.workspace import Workspace, padded_width

__all__ = [
    "Blocks",
    "Chain",
    "Dwell",
    "Embedding",
    "Expected",
    "LogPotentials",
    "NoPath",
    "Substates",
    "Workspace",
    "filtered",
    "forward_backward",
    "log_likelihoods",
    "marginals",
    "padded_width",
    "sample_endings",
    "sample_paths",
    "smoothed",
    "smoothed_substates",
    "viterbi",
]
