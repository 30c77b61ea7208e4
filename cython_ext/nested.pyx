"""Messages for chains whose segments each run a Markov chain of substates.

N is the number of states and S that of each one's substates. `width` is N rounded up to a multiple of 8, and `stride`
is N · S rounded up likewise. The C is in simd/nested.h and simd/unwind.h, and the callers are
bnpts/messages/passes/nested.py and bnpts/messages/substates.py.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, ENTER, WALK_DOUBLES, LogPass, Moves, Nest, Runs, Stages, Tables, Tally


cdef object padded(rows, double fill):
    """Return an aligned matrix of an array's last-axis rows, padded by `fill` to a multiple of 8."""
    cdef Py_ssize_t size = rows.shape[rows.ndim - 1]
    out = aligned(rows.size // size, (size + 7) // 8 * 8, fill)
    out[:, :size] = rows.reshape(-1, size)
    return out


cdef class Chains:
    """Several Markov chains of one size, laid out for the kernels.

    `initial` has shape (chains, size) and `transitions` (chains, size, size). `stride` is the length of a row of
    log-potentials. `moves` points to each chain's weights, and then to each one's with time reversed. `logs` points to
    the same as logs.
    """

    cdef object arrays, structs
    cdef Moves *moves
    cdef Moves *logs
    cdef Nest nest

    def __init__(self, initial, transitions, int64_t stride):
        cdef Py_ssize_t n_chains = len(initial), size = initial.shape[1], chain, is_log
        stack = np.concatenate([initial[:, None], transitions, transitions.mT], axis=1)
        with np.errstate(divide="ignore"):
            self.arrays = padded(stack, 0), padded(np.log(stack), -INFINITY), padded(transitions, 0)
        # The padding of `outgoing` is 1, so that the kernels' test for underflow passes over it; its log stays -inf.
        self.arrays[0].reshape(n_chains, 2 * size + 1, -1)[:, 1:, size:] = 1
        self.structs = np.zeros(4 * n_chains * sizeof(Moves), np.uint8)
        cdef uint8_t[::1] memory = self.structs
        cdef const double[:, ::1] rows
        cdef const double *first
        self.moves = <Moves *> &memory[0]
        self.logs = self.moves + 2 * n_chains
        for is_log in range(2):
            rows = self.arrays[is_log]
            for chain in range(n_chains):
                first = &rows[chain * (2 * size + 1), 0]
                self.moves[2 * is_log * n_chains + chain] = Moves(
                    size, rows.shape[1], first, first + rows.shape[1], first + (1 + size) * rows.shape[1])
                self.moves[(2 * is_log + 1) * n_chains + chain] = Moves(
                    size, rows.shape[1], first, first + (1 + size) * rows.shape[1], first + rows.shape[1])
        rows = self.arrays[2]
        self.nest = Nest(n_chains, size, stride, self.moves, self.logs, &rows[0, 0])

    def substates(self, double[:, ::1] potentials, const int64_t[::1] edges, const int32_t[::1] states, rng):
        """Return each row's substate given its segment: a draw, or with no generator the Viterbi path.

        `potentials` has shape (rows, stride). Segment s is in state states[s], from row edges[s] up to edges[s + 1].
        """
        cdef LogPass log_pass = LogPass(0, 0, 0, rng is None, 0, &potentials[0, 0], NULL, NULL, NULL, NULL, 0)
        cdef bitgen_t *bit_source = NULL if rng is None else bit_generator(rng)
        cdef double[:, ::1] work = aligned(np.diff(edges).max() + 2, self.moves.width, 0)
        cdef int32_t[::1] out = np.zeros(potentials.shape[0], np.int32)
        cdef Py_ssize_t segment
        with nogil:
            for segment in range(states.shape[0]):
                active().nested_substates(
                    &self.nest, &log_pass, states[segment], edges[segment], edges[segment + 1] - 1, bit_source,
                    &out[0], &work[0, 0])
        return np.asarray(out)

    def predictions(self, double[:, ::1] potentials, double[:, ::1] out):
        """Write log p(y_t | y_1:t−1) to `out`, for each chain as if it ran through all the rows."""
        cdef LogPass log_pass = LogPass(potentials.shape[0], 0, 0, 0, 0, &potentials[0, 0], NULL, NULL, NULL, NULL, 0)
        cdef double[:, ::1] work = aligned(self.nest.states + 1, self.moves.width, 0)
        with nogil:
            active().nested_predictions(&self.nest, &log_pass, out.shape[1], &out[0, 0], &work[0, 0])


cdef class Pass:
    """Forward messages over one sequence, which has the data's rows from `origin` up to `end`.

    Rows are numbered as the data's are. `outer` is the one chain of states, and `inner` has each state's chain of
    substates. `open` marks the rows at which the state may change, and is None for all. With `maximum`, the pass keeps
    the best path's weight in place of the sum over paths. Call `use_stages` or `use_tables` first.
    """

    cdef Chains outer, inner
    cdef LogPass current  # the rows that the next kernel call covers
    cdef Stages stage_line  # the durations, where the tables have no window
    cdef Tables tables
    cdef object arrays, law_arrays  # these keep alive the memory that the structs point into
    cdef const uint8_t[::1] may_change
    cdef int64_t[::1] segment_starts  # the rows at which each state's current segment may have started
    cdef double[::1] work, walk  # what the forward pass and the walk back carry between calls
    cdef int64_t first_held_row
    cdef readonly int64_t origin, end

    def __init__(self, Chains outer, Chains inner, int64_t origin, int64_t end, const uint8_t[::1] open, bint maximum):
        self.outer, self.inner, self.origin, self.end, self.may_change = outer, inner, origin, end, open
        self.current.rows, self.current.maximum = end - origin, maximum
        if open is not None:
            self.current.open = &open[0]

    @property
    def total(self):
        """The log weight of the sequence, up to the last row that was passed."""
        return self.current.log_total

    @property
    def window(self):
        """The number of rows in the longest segment that the tables cover, or 0 with stages."""
        return self.tables.window

    @property
    def forward_state(self):
        """A copy of what the forward pass carries. Set it again to resume the pass from this row."""
        return np.array(self.work), np.array(self.segment_starts), self.current.log_total

    @forward_state.setter
    def forward_state(self, state):
        np.asarray(self.work)[:], np.asarray(self.segment_starts)[:], self.current.log_total = state

    def use_stages(self, bands):
        """Take the durations as a line of stages, of shape (stages, 4, N): stay, advance, enter and leave."""
        cdef const double[:, ::1] rows = padded(bands, 0)
        is_reached = bands[:, <int> ENTER] + bands[:, <int> ADVANCE] > 0
        cdef const int64_t[::1] stages_used = len(bands) - is_reached[::-1].argmax(axis=0)
        self.law_arrays, self.tables.window = (rows, stages_used), 0
        self.stage_line = Stages(len(bands), &rows[0, 0], NULL, &stages_used[0], NULL, NULL)

    def use_tables(
        self, const double[:, ::1] log_pmf, const double[:, ::1] log_survival, const double[::1] margin, bint complete,
    ):
        """Take the durations as tables of shape (N, window). See `Tables` in simd/kernels.h."""
        cdef int64_t window = log_pmf.shape[1]
        self.law_arrays = log_pmf, log_survival, margin
        self.tables = Tables(window, window, complete, &log_pmf[0, 0], &log_survival[0, 0], &margin[0], NULL)

    cdef allocate_work(self):
        """Allocate the scratch memory that the forward kernels in simd/nested.h ask for."""
        cdef int64_t n = self.outer.moves.states, width = self.outer.moves.width, size = self.inner.nest.substates
        cdef int64_t room = 2 * self.tables.window + 16
        cdef int64_t inside = (n * self.stage_line.stages + 1) * self.inner.moves.width
        self.segment_starts = np.empty(n * (room + 2), np.int64)
        if self.tables.window:
            self.work = np.empty(8 + (n * size + 2) * room + 24 * size + 2 * width)
        else:
            self.work = aligned(1, 8 + 3 * width + self.inner.nest.stride + inside, 0)[0]

    cdef double *at_origin(self, double *rows, int64_t width):
        """Return where the sequence's first row is, or would be, in an array of the held rows."""
        return rows + (self.origin - self.first_held_row) * width

    def advance(self, int64_t first, int64_t last, double[:, ::1] potentials, double[:, :, ::1] messages):
        """Pass forward, into arrays that hold the rows from `first` up to `last` from now on.

        `messages` has shape (2 or 3, rows, width), for the `ends`, the `starts` and optionally the `present` of
        `LogPass` in simd/kernels.h. `potentials` are shifted in place. Returns a row that no path reaches, PASSED (−1),
        TOO_NARROW (−2) or DECLINED (−3).
        """
        cdef Moves *outer = self.outer.moves
        cdef int64_t outcome
        self.first_held_row, self.arrays = first, (potentials, messages)
        self.current.first, self.current.last = max(first - self.origin, 0), min(last, self.end) - self.origin
        self.current.potentials = self.at_origin(&potentials[0, 0], potentials.shape[1])
        self.current.ends = self.at_origin(&messages[0, 0, 0], outer.width)
        self.current.starts = self.at_origin(&messages[1, 0, 0], outer.width)
        self.current.present = self.at_origin(&messages[2, 0, 0], outer.width) if messages.shape[0] > 2 else NULL
        if self.current.first == 0:
            self.allocate_work()
        with nogil:
            if self.tables.window:
                outcome = active().nested_tabled(
                    outer, self.outer.logs, &self.inner.nest, &self.tables, &self.current, &self.segment_starts[0],
                    &self.work[0])
            else:
                outcome = active().nested_staged(
                    outer, &self.inner.nest, &self.stage_line, &self.current, &self.work[0])
        if first < self.origin or last > self.end:  # a sequence among others is never resumed
            self.work, self.segment_starts = None, None
        return outcome + self.origin if outcome >= 0 else outcome

    def trace(self, int64_t row, int64_t earliest, rng, int64_t[::1] starts, int32_t[::1] states, int64_t count):
        """Walk back from `row` through the held rows, and write segments after the `count` later ones.

        The first call is from the last row. Returns the row to go on from, which is before the origin once the
        sequence's row `earliest` has been labelled; and the new count.
        """
        cdef bitgen_t *bit_source = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs segments = Runs(count, self.origin, &starts[0], &states[0])
        cdef const Tables *tables = &self.tables if self.tables.window else <Tables *> NULL
        if row == self.end - 1:
            self.walk = np.zeros(
                WALK_DOUBLES + self.outer.moves.width + 3 * self.inner.moves.width + self.stage_line.stages)
        with nogil:
            row = self.origin + active().nested_trace(
                self.outer.logs, &self.inner.nest, tables, &self.stage_line, &self.current, row - self.origin,
                earliest, bit_source, &segments, &self.walk[0])
        return row, segments.count

    def flow(
        self, int64_t first, int64_t last, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] begun,
        double[:, ::1] weights, double[::1] ending,
    ):
        """Add the substates' smoothed probabilities to `weights`. The durations must be tables.

        `counted` and `changes` have the sequence's rows, and `begun` and `weights` those that are held. Returns these
        rows' expected counts: of transitions, (N + 1, N); of segments, (2, N, window); and of transitions between
        substates, (N, S + 1, S).
        """
        cdef Moves *outer = self.outer.logs
        cdef int64_t n = outer.states, size = self.inner.nest.substates, inner_width = self.inner.moves.width
        cdef double[:, ::1] incoming_counts = aligned(n + 1, outer.width, 0)
        cdef double[:, ::1] substate_counts = aligned(n * (size + 1), inner_width, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, self.tables.window))
        cdef double[::1] work = np.empty((self.tables.window + 4) * inner_width + self.tables.window)
        cdef Tally tally = Tally(NULL, NULL, &incoming_counts[0, 0], &segments[0, 0, 0], &segments[1, 0, 0])
        cdef LogPass part = self.current
        cdef double *all_begun = self.at_origin(&begun[0, 0], outer.width)
        cdef double *all_weights = self.at_origin(&weights[0, 0], weights.shape[1])
        part.first, part.last = max(first - self.origin, 0), min(last, self.end) - self.origin
        if counted is not None:
            tally.counted = &counted[0]
        if changes is not None:
            tally.changes = &changes[0]
        with nogil:
            active().nested_flow(
                outer, &self.inner.nest, &self.tables, &part, &tally, all_begun, all_weights, &substate_counts[0, 0],
                &ending[0], &work[0])
        transition_counts = np.vstack([np.asarray(incoming_counts)[:n, :n].T, np.asarray(incoming_counts)[n, :n]])
        return transition_counts, np.asarray(segments), np.asarray(substate_counts)[:, :size].reshape(n, size + 1, size)
