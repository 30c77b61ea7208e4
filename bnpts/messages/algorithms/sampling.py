"""Forward filtering, backward sampling: exact draws of whole paths from their posterior."""

import numpy as np
from numpy.random import Generator

from bnpts._types import Ints
from bnpts.data import Paths
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.passes.choice import fastest_passes, log_domain_pass
from bnpts.messages.passes.traces import Trace, join_traces
from bnpts.messages.workspace import Workspace


def sample_paths(
    chain: Chain, log_potentials: LogPotentials, workspace: Workspace, rng: Generator
) -> tuple[Paths, float]:
    """Draw each sequence's path from p(z_1:T | y_1:T). Any substates are summed out.

    Returns the paths, and the sum over the sequences of log p(y_1:T). Large data are divided among the workspace's
    threads. Each share has a generator of its own, so the draw does not depend on the number of threads.
    """
    shares = log_potentials.shares(chain.size)
    if len(shares) == 1:
        traces = fastest_passes(chain, log_potentials, workspace, rng)
        return join_traces(traces, chain.size, log_potentials.offsets)

    def sample_share(task: tuple[LogPotentials, int], thread_workspace: Workspace) -> list[Trace]:
        share, seed = task
        return [trace.copy() for trace in fastest_passes(chain, share, thread_workspace, np.random.default_rng(seed))]

    seeds = rng.integers(2**63, size=len(shares)).tolist()
    traces_by_share = workspace.map(sample_share, list(zip(shares, seeds, strict=True)))
    all_traces = [trace for share_traces in traces_by_share for trace in share_traces]
    return join_traces(all_traces, chain.size, log_potentials.offsets)


def sample_endings(chain: Chain, log_potentials: LogPotentials, rows: int, draws: int, rng: Generator) -> Ints:
    """Draw the states of one sequence's last `rows` rows from p(z_T−rows+1:T | y_1:T), independently `draws` times.

    One forward pass serves all the draws. The result has shape (draws, rows).
    """
    forward = log_domain_pass(chain, log_potentials, Workspace())
    origin, end = log_potentials.offsets[:2].tolist()
    last_rows = np.arange(end - rows, end)
    earliest = end - rows - origin
    return np.array([forward.trace(rng, earliest).states_at(last_rows) for _ in range(draws)])
