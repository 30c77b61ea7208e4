"""The forward-backward algorithm over a long sequence of a Markov chain, a stretch at a time.

A stretch is smoothed back from the smoothed row that follows it. That row is first guessed from a *lead-out*: a few
more rows, taken as if the sequence ended with them. The guess is checked as a lead-in is, once the next stretch is
done, and a stretch whose guess was wrong is passed over again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data import Responsibilities
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.stretches import LongSequence, Stretch, StretchPass, are_proportional, forward_in_stretches
from bnpts.messages.workspace import Workspace

Summary = TypeVar("Summary")


@dataclass(frozen=True)
class _Smoothed(Generic[Summary]):
    """What is kept of a smoothed stretch."""

    summary: Summary
    first_row: Floats  # its probabilities
    row_after: Floats  # the probabilities that it was smoothed back from


def smooth_in_stretches(
    sequence: LongSequence,
    workspace: Workspace,
    summarise: Callable[[ExpectedCounts], Summary],
    counted: Bools | None,
    changes: Floats | None,
) -> list[Summary]:
    """Return the summary of each stretch's p(z_t = k | y_1:T) and expected transitions. Raises `Declined`."""
    n_states = sequence.n_states

    def smooth(stretch: Stretch, stretch_pass: StretchPass) -> _Smoothed[Summary]:
        """Smooth a stretch whose forward messages are held, with the smoothed row after it if there is one."""
        first, stop = stretch.first, min(stretch.last + 1, sequence.end)
        probabilities = stretch_pass.messages[0, : stop - first]  # the kernel smooths the messages in place
        counts = np.zeros((n_states + 1, probabilities.shape[1]))
        from_first = slice(first - sequence.origin, None)
        stretch_counted = None if counted is None else counted[from_first]
        stretch_changes = None if changes is None else changes[from_first]
        stretch_pass.kernel.recede(0, stop - first, stretch_counted, stretch_changes, counts)
        first_row, row_after = probabilities[[0, -1], :n_states]
        if first > sequence.origin:
            # The stretch before reports this one's first row, with the transition into it.
            first, probabilities, counts[n_states] = first + 1, probabilities[1:], 0
        expected = ExpectedCounts(
            slice(first, stop),
            np.array([stretch.log_likelihood]),
            Responsibilities(probabilities, n_states),
            counts[:, :n_states],
            segments=np.zeros((2, n_states, 0)),
        )
        return _Smoothed(summarise(expected), first_row, row_after)

    def smooth_from_lead_out(stretch: Stretch, stretch_pass: StretchPass) -> _Smoothed[Summary] | None:
        if stretch.last < sequence.end:
            if stretch.next_start is stretch.end:  # The chain forgets too slowly here for a guess to be worth making.
                return None
            stretch_pass.forward(stretch.last, stretch.last + sequence.lead_rows, stretch.end, stretch.first)
            unused_counts = np.zeros((n_states + 1, stretch_pass.messages.shape[2]))
            stretch_pass.kernel.recede(stretch.last - stretch.first, sequence.lead_rows, None, None, unused_counts)
        return smooth(stretch, stretch_pass)

    from_the_last: list[_Smoothed[Summary]] = []
    for stretch, smoothed in reversed(forward_in_stretches(sequence, workspace, smooth_from_lead_out)):
        if smoothed and (not from_the_last or are_proportional(from_the_last[-1].first_row, smoothed.row_after)):
            from_the_last.append(smoothed)
            continue
        stretch_pass = StretchPass(sequence, workspace)
        stretch_pass.forward(stretch.first, stretch.last, stretch.states[0], stretch.first)
        row_after = stretch_pass.messages[0, stretch.last - stretch.first]
        row_after[:n_states], row_after[n_states:] = from_the_last[-1].first_row, 0
        from_the_last.append(smooth(stretch, stretch_pass))
    return [smoothed.summary for smoothed in reversed(from_the_last)]
