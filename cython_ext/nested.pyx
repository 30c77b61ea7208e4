"""Messages for chains whose segments each run a Markov chain of substates. See simd/nested.h and simd/unwind.h."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, ENTER, WALK_DOUBLES, LogPass, Moves, Nest, Runs, Stages, Tables, Tally


cdef object padded(rows, double fill):
    """Along the last axis."""
    cdef Py_ssize_t size = rows.shape[rows.ndim - 1]
    out = aligned(rows.size // size, (size + 7) // 8 * 8, fill)
    out[:, :size] = rows.reshape(-1, size)
    return out


cdef class Chains:
    """Several chains of one size, as weights and as logs; and then each of them with time reversed."""

    cdef object arrays, structs
    cdef Moves *moves
    cdef Moves *logs
    cdef Nest nest

    def __init__(self, initial, transitions, int64_t stride):
        cdef Py_ssize_t count = len(initial), size = initial.shape[1], i, k
        stack = np.concatenate([initial[:, None], transitions, transitions.mT], axis=1)
        with np.errstate(divide="ignore"):
            self.arrays = padded(stack, 0), padded(np.log(stack), -INFINITY), padded(transitions, 0)
        # The padding of `outgoing` is 1, so that the kernels' test for underflow passes over it; its log stays -inf.
        self.arrays[0].reshape(count, 2 * size + 1, -1)[:, 1:, size:] = 1
        self.structs = np.zeros(4 * count * sizeof(Moves), np.uint8)
        cdef uint8_t[::1] memory = self.structs
        cdef const double[:, ::1] rows
        cdef const double *first
        self.moves = <Moves *> &memory[0]
        self.logs = self.moves + 2 * count
        for k in range(2):
            rows = self.arrays[k]
            for i in range(count):
                first = &rows[i * (2 * size + 1), 0]
                self.moves[2 * k * count + i] = Moves(
                    size, rows.shape[1], first, first + rows.shape[1], first + (1 + size) * rows.shape[1])
                self.moves[(2 * k + 1) * count + i] = Moves(
                    size, rows.shape[1], first, first + (1 + size) * rows.shape[1], first + rows.shape[1])
        rows = self.arrays[2]
        self.nest = Nest(count, size, stride, self.moves, self.logs, &rows[0, 0])

    def substates(self, double[:, ::1] potentials, const int64_t[::1] edges, const int32_t[::1] states, rng):
        """Each row's, given its segment: drawn, or with no generator the likeliest."""
        cdef LogPass given = LogPass(0, 0, 0, rng is None, 0, &potentials[0, 0], NULL, NULL, NULL, NULL, 0)
        cdef bitgen_t *bits = NULL if rng is None else bit_generator(rng)
        cdef double[:, ::1] work = aligned(np.diff(edges).max() + 2, self.moves.width, 0)
        cdef int32_t[::1] out = np.zeros(potentials.shape[0], np.int32)
        cdef Py_ssize_t s
        with nogil:
            for s in range(states.shape[0]):
                active().nested_substates(
                    &self.nest, &given, states[s], edges[s], edges[s + 1] - 1, bits, &out[0], &work[0, 0])
        return np.asarray(out)

    def predictions(self, double[:, ::1] potentials, double[:, ::1] out):
        cdef LogPass given = LogPass(potentials.shape[0], 0, 0, 0, 0, &potentials[0, 0], NULL, NULL, NULL, NULL, 0)
        cdef double[:, ::1] work = aligned(self.nest.states + 1, self.moves.width, 0)
        with nogil:
            active().nested_predictions(&self.nest, &given, out.shape[1], &out[0, 0], &work[0, 0])


cdef class Pass:
    """Over one sequence, which has the data's rows from `origin` up to `end`. Rows are numbered as the data's are."""

    cdef Chains outer, inner
    cdef LogPass current
    cdef Stages line
    cdef Tables tables
    cdef object arrays, law
    cdef const uint8_t[::1] open
    cdef int64_t[::1] begun
    cdef double[::1] work, walk
    cdef int64_t held
    cdef readonly int64_t origin, end

    def __init__(self, Chains outer, Chains inner, int64_t origin, int64_t end, const uint8_t[::1] open, bint maximum):
        self.outer, self.inner, self.origin, self.end, self.open = outer, inner, origin, end, open
        self.current.rows, self.current.maximum = end - origin, maximum
        if open is not None:
            self.current.open = &open[0]

    @property
    def total(self):
        return self.current.log_total

    @property
    def window(self):
        """Of the tables; 0 for stages."""
        return self.tables.window

    @property
    def forward_state(self):
        return np.array(self.work), np.array(self.begun), self.current.log_total

    @forward_state.setter
    def forward_state(self, state):
        np.asarray(self.work)[:], np.asarray(self.begun)[:], self.current.log_total = state

    def use_stages(self, bands):
        """`bands` is stages × (stay, advance, enter, leave) × states."""
        cdef const double[:, ::1] rows = padded(bands, 0)
        reached = bands[:, <int> ENTER] + bands[:, <int> ADVANCE] > 0
        cdef const int64_t[::1] used = len(bands) - reached[::-1].argmax(axis=0)
        self.law, self.tables.window = (rows, used), 0
        self.line = Stages(len(bands), &rows[0, 0], NULL, &used[0], NULL)

    def use_tables(
        self, const double[:, ::1] log_pmf, const double[:, ::1] log_survival, const double[::1] margin, bint complete,
    ):
        cdef int64_t window = log_pmf.shape[1]
        self.law = log_pmf, log_survival, margin
        self.tables = Tables(window, window, complete, &log_pmf[0, 0], &log_survival[0, 0], &margin[0], NULL)

    cdef make_work(self):
        cdef int64_t n = self.outer.moves.states, width = self.outer.moves.width, size = self.inner.nest.substates
        cdef int64_t room = 2 * self.tables.window + 16, inside = (n * self.line.stages + 1) * self.inner.moves.width
        self.begun = np.empty(n * (room + 2), np.int64)
        if self.tables.window:
            self.work = np.empty(8 + (n * size + 2) * room + 24 * size + 2 * width)
        else:
            self.work = aligned(1, 8 + 3 * width + self.inner.nest.stride + inside, 0)[0]

    cdef double *at_origin(self, double *rows, int64_t width):
        """Where the sequence's first row is, or would be, in an array of the held rows."""
        return rows + (self.origin - self.held) * width

    def advance(self, int64_t first, int64_t last, double[:, ::1] potentials, double[:, :, ::1] messages):
        """Pass forward. The arrays hold these rows from now on; `messages` is (ends, starts, present) × rows × width.

        `potentials` are shifted in place. Returns a row that no path reaches, PASSED (−1), TOO_NARROW (−2) or
        DECLINED (−3).
        """
        cdef Moves *outer = self.outer.moves
        cdef int64_t outcome
        self.held, self.arrays = first, (potentials, messages)
        self.current.first, self.current.last = max(first - self.origin, 0), min(last, self.end) - self.origin
        self.current.potentials = self.at_origin(&potentials[0, 0], potentials.shape[1])
        self.current.ends = self.at_origin(&messages[0, 0, 0], outer.width)
        self.current.starts = self.at_origin(&messages[1, 0, 0], outer.width)
        self.current.present = self.at_origin(&messages[2, 0, 0], outer.width) if messages.shape[0] > 2 else NULL
        if self.current.first == 0:
            self.make_work()
        with nogil:
            if self.tables.window:
                outcome = active().nested_tabled(
                    outer, self.outer.logs, &self.inner.nest, &self.tables, &self.current, &self.begun[0],
                    &self.work[0])
            else:
                outcome = active().nested_staged(outer, &self.inner.nest, &self.line, &self.current, &self.work[0])
        if first < self.origin or last > self.end:  # a sequence among others is never resumed
            self.work, self.begun = None, None
        return outcome + self.origin if outcome >= 0 else outcome

    def trace(self, int64_t row, int64_t earliest, rng, int64_t[::1] starts, int32_t[::1] states, int64_t count):
        """Walk back from `row` through the held rows, and write segments after the `count` later ones.

        The first call is from the last row. Returns the row to go on from, which is before the origin once the
        sequence's row `earliest` has been labelled; and the new count.
        """
        cdef bitgen_t *bits = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs runs = Runs(count, self.origin, &starts[0], &states[0])
        cdef const Tables *tables = &self.tables if self.tables.window else <Tables *> NULL
        if row == self.end - 1:
            self.walk = np.zeros(WALK_DOUBLES + self.outer.moves.width + 3 * self.inner.moves.width + self.line.stages)
        with nogil:
            row = self.origin + active().nested_trace(
                self.outer.logs, &self.inner.nest, tables, &self.line, &self.current, row - self.origin, earliest, bits,
                &runs, &self.walk[0])
        return row, runs.count

    def flow(
        self, int64_t first, int64_t last, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] begun,
        double[:, ::1] weights, double[::1] ending,
    ):
        """With tables. Adds to `weights`, and returns these rows' expected moves, segments and moves between substates.

        `counted` and `changes` have the sequence's rows, and the other two arrays those that are held.
        """
        cdef Moves *outer = self.outer.logs
        cdef int64_t n = outer.states, size = self.inner.nest.substates, inner = self.inner.moves.width
        cdef double[:, ::1] moves = aligned(n + 1, outer.width, 0), within = aligned(n * (size + 1), inner, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, self.tables.window))
        cdef double[::1] work = np.empty((self.tables.window + 4) * inner + self.tables.window)
        cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], &segments[0, 0, 0], &segments[1, 0, 0])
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
                outer, &self.inner.nest, &self.tables, &part, &tally, all_begun, all_weights, &within[0, 0], &ending[0],
                &work[0])
        counts = np.vstack([np.asarray(moves)[:n, :n].T, np.asarray(moves)[n, :n]])
        return counts, np.asarray(segments), np.asarray(within)[:, :size].reshape(n, size + 1, size)
