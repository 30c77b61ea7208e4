"""Collects what the forward-backward algorithm hands out a stretch at a time."""

from copy import deepcopy

from bnpts import messages


def stretches_of(chain, log_potentials, workspace, **options):
    """Return copies of the `ExpectedCounts` of all stretches, in the order of the rows."""
    parts = messages.forward_backward(chain, log_potentials, workspace, lambda part: [deepcopy(part)], **options)
    return sorted(parts, key=lambda part: part.rows.start)
