"""The choice of a pass: the scaled one where it applies and stays accurate, and otherwise one in the log domain."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.passes.base import ForwardPass, Keep
from bnpts.messages.passes.logdomain import LogDomainPass
from bnpts.messages.passes.nested import NestedPass
from bnpts.messages.passes.scaled import scaled_pass
from bnpts.messages.passes.traces import Trace
from bnpts.messages.workspace import Workspace

SHORT_ROWS = 200_000  # on fewer rows, a draw keeps the weights of segments' starts, and need not compute them again


def log_domain_pass(
    chain: Chain, group: LogPotentials, workspace: Workspace, *, maximum: bool = False, keep: Keep | None = None
) -> ForwardPass:
    """Run the forward pass that suits a group of sequences and never declines. See `ForwardPass` for the options."""
    if group.substates is not None:
        return NestedPass(chain, group, workspace, maximum, keep)
    return LogDomainPass(chain, group, workspace, maximum, keep)


def fastest_passes(
    chain: Chain, log_potentials: LogPotentials, workspace: Workspace, rng: Generator | None
) -> Iterator[Trace]:
    """Yield log p(y_1:T) for consecutive groups of sequences and, given a generator, paths from p(z_1:T | y_1:T).

    The scaled pass is tried on all the sequences, and then on each group, so that one awkward sequence does not send
    the rest to the log domain. Whether it declines does not depend on its draws, so redoing a group biases nothing.
    """
    trace = scaled_pass(chain, log_potentials, workspace, rng)
    if trace is not None:
        yield trace
        return
    for group in log_potentials.groups():
        was_tried = group.n_sequences == log_potentials.n_sequences
        trace = None if was_tried else scaled_pass(chain, group, workspace, rng)
        if trace is None:
            trace = _log_domain_trace(chain, group, workspace, rng)
        yield trace


def _log_domain_trace(chain: Chain, group: LogPotentials, workspace: Workspace, rng: Generator | None) -> Trace:
    """Return what `scaled_pass` would, by a pass in the log domain."""
    if rng is None:
        forward = log_domain_pass(chain, group, workspace)
        return Trace(forward.log_weights, starts=np.empty(0, np.int64), states=np.empty(0, np.int32))
    keeps_starts = group.substates is None and group.n_rows < SHORT_ROWS
    return log_domain_pass(chain, group, workspace, keep="starts" if keeps_starts else None).trace(rng)
