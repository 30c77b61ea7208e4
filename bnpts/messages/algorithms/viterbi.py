"""The Viterbi algorithm: the likeliest path of states."""

from bnpts.data import Paths
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.passes.choice import log_domain_pass
from bnpts.messages.passes.scaled import scaled_viterbi
from bnpts.messages.passes.traces import join_traces
from bnpts.messages.workspace import Workspace


def viterbi(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> tuple[Paths, float]:
    """Find each sequence's likeliest path, argmax p(z_1:T | y_1:T). Any substates are summed out.

    Returns the paths, and the sum over the sequences of log p(z_1:T, y_1:T) at those paths.
    """
    trace = scaled_viterbi(chain, log_potentials, workspace)
    if trace is not None:
        return join_traces([trace], chain.size, log_potentials.offsets)
    # Each trace must be read before the next pass reuses the workspace, so these are made lazily.
    traces = (log_domain_pass(chain, group, workspace, maximum=True).trace(None) for group in log_potentials.groups())
    return join_traces(traces, chain.size, log_potentials.offsets)
