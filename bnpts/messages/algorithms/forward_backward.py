"""The forward-backward algorithm: likelihoods, smoothed state probabilities, and the expected counts of an E-step."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data.responsibilities import NestedResponsibilities
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.choice import fastest_passes, log_domain_pass
from bnpts.messages.passes.logdomain import LogDomainPass
from bnpts.messages.passes.scaled import scaled_expected_counts, smoothed_few_states
from bnpts.messages.workspace import Workspace, fits_whole

Summary = TypeVar("Summary")

TWO_WAY_ARRAYS = 6  # the log-potentials, the starts and the ends, for a pass in each direction of time


def log_likelihoods(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> Floats:
    """Compute each sequence's log p(y_1:T), the log of the total weight of its paths, by the forward algorithm."""
    traces = fastest_passes(chain, log_potentials, workspace, rng=None)
    return np.concatenate([trace.log_weights for trace in traces])


def forward_backward(
    chain: Chain,
    log_potentials: LogPotentials,
    workspace: Workspace,
    summarise: Callable[[ExpectedCounts], Summary],
    counted: Bools | None = None,
    changes: bool = False,
) -> Summary:
    """Compute p(z_t = k | y_1:T), and the expected counts of transitions and segments under p(z_1:T | y_1:T).

    In the log domain, probabilities under 1e-13 are not followed back.

    Parameters
    ----------
    summarise : callable
        Is given the results of some rows, and returns something that adds up, or None. The sum is returned. It is
        called on the workspace's threads, in no set order, and must not keep the responsibilities, which live in the
        workspace. If it is given the same rows twice, only the second time counts.
    counted : array of shape (T,), optional
        Marks the rows that count. The other rows inform the posterior, but add to no count. By default, all count.
    changes : bool
        Whether to compute p(z_t ≠ z_t−1 | y_1:T) too.
    """

    def of_group(group: LogPotentials, thread_workspace: Workspace) -> Summary:
        origin = group.rows.start
        group_counted = None if counted is None else np.ascontiguousarray(counted[group.rows])
        group_changes = np.zeros(group.n_rows) if changes else None

        def of_stretch(expected: ExpectedCounts) -> Summary:
            if counted is not None:
                expected.responsibilities.padded[~counted[expected.rows]] = 0
            if group_changes is not None:
                rows_in_group = slice(expected.rows.start - origin, expected.rows.stop - origin)
                expected = replace(expected, changes=group_changes[rows_in_group])
            return summarise(expected)

        summaries = scaled_expected_counts(chain, group, thread_workspace, of_stretch, group_counted, group_changes)
        if summaries:
            return _total(summaries)
        if group_changes is not None:
            group_changes.fill(0)  # The scaled pass may have written some before it declined.
        forward = log_domain_pass(chain, group, thread_workspace, keep="counts")
        return _total(map(of_stretch, forward.expected_counts(group_counted, group_changes)))

    def of_share(share: LogPotentials, thread_workspace: Workspace) -> Summary:
        return _total(of_group(group, thread_workspace) for group in share.groups())

    return _total(workspace.map(of_share, log_potentials.shares(chain.size)))


def _total(summaries: Iterable[Summary]) -> Summary:
    """Add up summaries, each as soon as it comes, unless they are None."""

    def added(total: Any, summary: Any) -> Any:
        return None if total is None else total + summary

    return reduce(added, summaries)


def marginals(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> tuple[Floats, Floats]:
    """Compute p(z_t = k | y_1:T), of shape (T, N), and the probability of a change p(z_t ≠ z_t−1 | y_1:T), (T,).

    For a semi-Markov chain the cost grows with the length of the segments, which `smoothed` avoids where it can.
    """
    n_rows = log_potentials.offsets[-1]
    probabilities = np.empty((n_rows, chain.size))
    changes = np.empty(n_rows)

    def keep(expected: ExpectedCounts) -> None:
        expected.responsibilities.write_normalised(probabilities[expected.rows])
        changes[expected.rows] = expected.changes

    forward_backward(chain, log_potentials, workspace, keep, changes=True)
    return probabilities, changes


def smoothed(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> Floats:
    """Compute the smoothed state probabilities p(z_t = k | y_1:T), of shape (T, N)."""
    is_plain_semi_markov = chain.durations is not None and log_potentials.substates is None
    if is_plain_semi_markov and fits_whole(TWO_WAY_ARRAYS, log_potentials.longest_sequence, chain.size):

        def of_share(share: LogPotentials, thread_workspace: Workspace) -> list[Floats]:
            backward_workspace = Workspace()
            return [
                _smoothed_semi_markov(chain, group, thread_workspace, backward_workspace) for group in share.groups()
            ]

        by_share = workspace.map(of_share, log_potentials.shares(chain.size))
        return np.vstack([of_group for of_groups in by_share for of_group in of_groups])
    probabilities = np.empty((log_potentials.offsets[-1], chain.size))

    def keep(expected: ExpectedCounts) -> None:
        expected.responsibilities.write_normalised(probabilities[expected.rows])

    if not smoothed_few_states(chain, log_potentials, workspace, probabilities[log_potentials.rows]):
        forward_backward(chain, log_potentials, workspace, keep)
    return probabilities


def smoothed_substates(chain: Chain, log_potentials: LogPotentials, workspace: Workspace) -> Floats:
    """Compute p(z_t = k, s_t = j | y_1:T) for each state k and each of its S substates j, of shape (T, N · S).

    Where there are no substates, this is `smoothed`.
    """
    if log_potentials.substates is None:
        return smoothed(chain, log_potentials, workspace)
    probabilities = np.empty((log_potentials.offsets[-1], log_potentials.substates.initial.size))

    def keep(expected: ExpectedCounts) -> None:
        cast(NestedResponsibilities, expected.responsibilities).leaves.write_normalised(probabilities[expected.rows])

    forward_backward(chain, log_potentials, workspace, keep)
    return probabilities


def _smoothed_semi_markov(
    chain: Chain, group: LogPotentials, workspace: Workspace, backward_workspace: Workspace
) -> Floats:
    """Compute p(z_t = k | y_1:T) from a pass in each direction, in time linear in the rows however long the segments.

    A state holds at row t if more of its segments have started by t than have ended before t (thesis 5.2.19). So its
    probability is a running sum of p(a segment starts at t | y_1:T) − p(a segment ends at t − 1 | y_1:T).
    """
    states = slice(chain.size)
    forward = LogDomainPass(chain, group, workspace, keep="starts")
    log_after_start, log_after_end = forward.backward_messages(backward_workspace)
    increments = np.exp(forward.kept[:, states] + log_after_start)
    increments[1:] -= np.exp(forward.log_ends[:-1, states] + log_after_end[:-1])
    probabilities = np.cumsum(increments, axis=0).clip(0)
    # Rounding in the sum must not leave some probability on a state that the row rules out.
    is_possible = forward.shifted_log_potentials[:, states] > -np.inf
    probabilities *= is_possible
    return np.asarray(probabilities / probabilities.sum(axis=1, keepdims=True))
