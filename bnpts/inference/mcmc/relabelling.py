"""Undoes label switching within one chain, as its draws come.

The posterior is unchanged when its states are renumbered, so the sampler's state 3 may play one part in this draw and
another part a hundred draws later. That is label switching. An average over draws of anything that belongs to a state
would then mix different states together.

Relabelling gives each draw's states *labels* that keep their meaning. There is a reference path, whose states are
labels. A draw's states are matched one to one with the labels so that the draw and the reference agree at as many rows
as they can, which is an assignment problem. Only renumberings that leave the posterior unchanged are allowed: see
`Symmetry`. The sampler itself never sees the labels, so its Markov chain is not affected.

Different chains still end with different labels, and `align_chains` deals with that.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bnpts._kernels import relabel
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.inference.mcmc.draws import Draws
from bnpts.models.problem import SERIAL
from bnpts.models.reducer import Reducer
from bnpts.models.symmetry import Symmetry

NEW_REFERENCES = (8, 64, 512, 4096)  # the numbers of draws after which the reference path is renewed
TIE_BREAK = 0.5  # less than one row, in favour of the label that a state had in the previous draw
MAX_SHORT_COUNT = np.iinfo(np.int16).max


@dataclass(frozen=True, slots=True)
class RelabelledDraws:
    """What is kept of some consecutive draws: the states that each uses, with those of all draws end to end."""

    sizes: Ints  # each draw's number of such states
    labels: Ints  # the label of each of those states
    occupancy: Floats  # its number of rows
    parameters: Values  # under their public names; "transitions" has each draw's square matrix, flattened
    scalars: Values  # whatever does not depend on labels, with an entry for each draw


class Relabeller:
    """Relabels one chain's draws as they come, and counts how often each row has each label.

    The reference path starts as the first draw, and from time to time becomes the commonest label at each row. No path
    is kept, so memory does not grow as draws × rows.

    Attributes
    ----------
    symmetry : Symmetry
        The renumberings that are allowed.
    draws : list of RelabelledDraws
        The draws so far.
    n_draws : int
        How many those are.
    offsets : ndarray
        Where the sequences start.
    reference : Paths
        The path with which draws are matched.
    labels : ndarray of shape (N,)
        The label of each of the sampler's states in the latest draw. It is a permutation.
    count_differences : ndarray of shape (N, T + 1)
        Its cumulative sum along the rows is the number of draws that give each label to each row. In this form a
        segment is added by changing two entries, however long it is. It has 16 bits until the draws need more.
    is_label_used : ndarray of shape (N,)
        Whether any draw has used each label. The counts of the others are zero, and are never touched.
    segment_starts : ndarray of shape (T,)
        The number of draws in which a segment starts at each row.
    """

    def __init__(self, first: Paths, symmetry: Symmetry) -> None:
        """Take the first draw's paths as the reference. That draw is not counted until it is passed to `add`."""
        n_labels = first.n_states
        n_rows = first.edges[-1]
        self.symmetry = _with_free_states(symmetry, n_labels - len(symmetry.pinned))
        self.draws: list[RelabelledDraws] = []
        self.n_draws = 0
        self.offsets = first.offsets
        self.reference = first
        self.labels: Ints = np.arange(n_labels, dtype=np.int32)
        self.count_differences: Ints = np.zeros((n_labels, n_rows + 1), dtype=np.int16)
        self.is_label_used = np.zeros(n_labels, dtype=bool)
        self.segment_starts = np.zeros(n_rows, dtype=np.int32)

    @property
    def size(self) -> int:
        """N, the number of labels that there is room for."""
        return len(self.labels)

    def add(self, draws: Draws, reducer: Reducer = SERIAL) -> None:
        """Relabel some draws, and add them to the counts. The result does not depend on how draws are grouped."""
        self.widen(draws.paths.n_states)
        renewals = [count - self.n_draws for count in NEW_REFERENCES if 0 < count - self.n_draws < len(draws)]
        for first, last in pairwise([0, *renewals, len(draws)]):
            self._add_under_one_reference(draws.between(first, last) if renewals else draws, reducer)
            if self.n_draws in NEW_REFERENCES:
                self.reference = Paths.from_labels(self._commonest_labels(), self.size, self.offsets)

    def _add_under_one_reference(self, draws: Draws, reducer: Reducer) -> None:
        """Match draws with the present reference. Ranks sum their overlaps, and so all choose the same labels."""
        paths = draws.paths
        overlaps, log_densities = reducer.allreduce((paths.overlaps(self.reference), draws.scalars["log_density"]))
        occupancy = overlaps @ np.ones(self.size)
        is_used = (occupancy > 0) | self.symmetry.numbered
        labels = self.symmetry.successive_permutations(overlaps, is_used, self.labels, TIE_BREAK)
        self.labels, used_labels = labels[-1].copy(), labels[is_used]
        self.is_label_used[used_labels] = True

        self.n_draws += len(draws)
        if self.n_draws > MAX_SHORT_COUNT:
            self.count_differences = self.count_differences.astype(np.int32, copy=False)
        relabel.tally(paths.edges, paths.states, paths.bounds, labels, self.count_differences, self.segment_starts)
        self.segment_starts[0] -= np.count_nonzero(paths.continues)  # these began among the rows of another rank

        is_pair_used = is_used[:, :, None] & is_used[:, None, :]
        parameters = {
            name: values[is_pair_used if name == "transitions" else is_used]
            for name, values in draws.parameters.items()
        }
        n_states = np.count_nonzero(occupancy, axis=1)
        scalars = {"log_density": log_densities, "n_states": n_states}
        scalars |= {name: values.copy() for name, values in draws.scalars.items() if name not in scalars}
        self.draws.append(RelabelledDraws(is_used.sum(axis=1), used_labels, occupancy[is_used], parameters, scalars))

    def scalars(self) -> Values:
        """Return whatever does not depend on labels, with an entry for each draw so far."""
        return {name: np.concatenate([draws.scalars[name] for draws in self.draws]) for name in self.draws[0].scalars}

    def widen(self, size: int) -> None:
        """Make room for `size` labels, if there is less. Direct assignment has no bound on its number of states."""
        n_new = size - self.size
        if n_new <= 0:
            return
        self.symmetry = _with_free_states(self.symmetry, n_new)
        self.reference = replace(self.reference, n_states=size)
        self.count_differences = np.pad(self.count_differences, ((0, n_new), (0, 0)))
        self.is_label_used = np.pad(self.is_label_used, (0, n_new))
        self.labels = np.append(self.labels, np.arange(self.size, size, dtype=np.int32))

    def over_all_rows(self, parts: Sequence[tuple[Ints, Ints, Ints]], offsets: Ints) -> "Relabeller":
        """Return a relabeller of the whole data, from those of the MPI ranks that share it.

        Each part is a rank's rows within the whole, its `counts()` and its `segment_starts`. `offsets` are those of the
        whole. The draws are the same on every rank, and are taken from this one.
        """
        n_rows = offsets[-1]
        whole = copy(self)
        whole.offsets = offsets
        whole.segment_starts = np.zeros(n_rows, np.int32)
        whole.count_differences = np.zeros((self.size, n_rows + 1), self.count_differences.dtype)
        for rows, counts, segment_starts in parts:
            whole.count_differences[:, rows] = counts
            whole.segment_starts[rows] = segment_starts
        whole._counts_to_differences()
        return whole

    @contextmanager
    def counts(self) -> Iterator[Ints]:
        """Lend the (N, T) numbers of draws that give each label to each row.

        To save memory they are summed in place, and so are valid only inside the `with` block.
        """
        for label in np.flatnonzero(self.is_label_used):
            differences = self.count_differences[label]
            np.cumsum(differences, dtype=differences.dtype, out=differences)
        yield self.count_differences[:, :-1]
        self._counts_to_differences()

    def _counts_to_differences(self) -> None:
        """Turn `count_differences`, which for the moment holds the counts themselves, back into their differences."""
        for label in np.flatnonzero(self.is_label_used):
            self.count_differences[label, 1:] = np.diff(self.count_differences[label])

    def _commonest_labels(self) -> Ints:
        """Return the label that each row has had most often. Only one label's counts are in memory at a time."""
        commonest = np.zeros_like(self.segment_starts)
        highest_counts = np.zeros_like(self.segment_starts)
        for label in np.flatnonzero(self.is_label_used):
            counts = np.cumsum(self.count_differences[label, :-1], dtype=np.int32)
            commonest[counts > highest_counts] = label
            np.maximum(highest_counts, counts, out=highest_counts)
        return commonest


def _with_free_states(symmetry: Symmetry, n_new: int) -> Symmetry:
    """Extend a symmetry to further states, which may be renumbered freely."""
    return replace(symmetry, pinned=np.pad(symmetry.pinned, (0, n_new)))
