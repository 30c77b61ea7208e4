"""Exact inference over one chain of hidden states. Nothing here knows a model.

Every algorithm takes a `Chain`, which weighs the paths z_1:T, and `LogPotentials`, which give log p(y_t | z_t = k) for
each row t and state k. Neither need be normalised: mean field passes exp E[log ·] for both. So a path has a *weight*,
the product of its factors, and a probability "given y" is a share of the total weight. With a normalised model, that
total is the likelihood p(y_1:T).

    algorithms/   forward-backward, filtering, Viterbi, and forward filtering with backward sampling
    passes/       the ways to compute the messages, of which each algorithm takes the fastest that is exact
    the rest      the algorithms' inputs and outputs, and their scratch memory

In shapes, T is the number of rows and N the number of states. A *segment* is a run of rows in one state. A *stretch* is
as many rows of a long sequence as have their messages in memory at once. A range of rows from `first` to `last` leaves
out `last`, as a slice does.
"""

from bnpts.messages.algorithms.filtering import filtered
from bnpts.messages.algorithms.forward_backward import (
    forward_backward,
    log_likelihoods,
    marginals,
    smoothed,
    smoothed_substates,
)
from bnpts.messages.algorithms.sampling import sample_endings, sample_paths
from bnpts.messages.algorithms.viterbi import viterbi
from bnpts.messages.blocks import Blocks
from bnpts.messages.chain import Chain, DurationLaw, LogPotentials, NoPath
from bnpts.messages.embedding import Embedding
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.substates import Substates
from bnpts.messages.workspace import Workspace, padded_width

__all__ = [
    "Blocks",
    "Chain",
    "DurationLaw",
    "Embedding",
    "ExpectedCounts",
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
