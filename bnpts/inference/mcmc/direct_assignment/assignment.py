"""The arrays that direct assignment's compiled loop works on. They are named tuples, since numba takes those.

Each state is stored in a *slot*, and a row's label is the number of its state's slot. A slot that has no rows is spare.
"""

from typing import NamedTuple

from bnpts._types import Bools, Floats, Ints

NO_STATE = -1  # stands for the state after a sequence's last row
LEAST_BETA = 1e-300  # entries of β are raised to this, so that their logs are finite

COMPLETE, CENSORED = 0, 1  # the first axis of `SweepInputs.duration_tables`
FOR_STICK, FOR_STATE, FOR_SUBSTATE = 0, 1, 2  # the columns of `SweepInputs.uniforms`


class Assignment(NamedTuple):
    """The labels and the counts that follow from them, for K slots. The loop changes all of them in place."""

    labels: Ints  # rows
    slot_order: Ints  # K: the used slots, and then the stack of spare ones, from its top
    occupancy: Floats  # K: the rows in each slot
    transition_counts: Floats  # (K + 1) × K, with the sequences' first states in the last row
    departures: Floats  # K + 1: the sums of the rows of `transition_counts`
    beta: Floats  # K + 1: the weight of each used slot; and last, that of all unused states together
    totals: Floats  # each state's emission statistics plus the prior's, as `predictives.py` lays them out


class SweepInputs(NamedTuple):
    """What the loop reads and does not change."""

    is_boundary: Bools  # rows + 1: where a sequence starts, or the data ends
    is_free: Bools  # the rows that have no known label
    uniforms: Floats  # all the randomness of each row's update, in (0, 1]
    alpha: float
    gamma: float
    kappa: float
    is_semi_markov: bool
    duration_tables: Floats  # (log pmf, log survival) × K × lengths from 0; a Markov chain has no lengths


class Site(NamedTuple):
    """A row that is to be relabelled, with what lies on either side of it."""

    row: int
    left: int  # the state of the row before; at a sequence's start K, which is the first states' row of the counts
    right: int  # the state of the row after, or NO_STATE
    left_length: int  # the rows of the segment on the left, up to the row before
    right_length: int  # the rows of the segment on the right, from the row after
    right_kind: int  # CENSORED if those reach the end of the sequence, and else COMPLETE
