"""The careful passes: messages in the log domain, which cannot underflow."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport PASSED, Links, LogPass, Moves, Runs, Tables, Tally


cdef object padded(rows, double fill):
    out = aligned(len(rows), (rows.shape[1] + 7) // 8 * 8, fill)
    out[:, : rows.shape[1]] = rows
    return out


cdef object logarithm(weights):
    with np.errstate(divide="ignore"):
        return np.log(weights)


cdef Moves moves_in(const double[:, ::1] stack):
    cdef Py_ssize_t n = stack.shape[0] // 2
    return Moves(n, stack.shape[1], &stack[0, 0], &stack[1, 0], &stack[1 + n, 0])


cdef class Law:
    """Duration tables laid out for the kernels. See `Tables` in simd/kernels.h."""

    cdef Tables tables
    cdef const double[:, ::1] log_pmf, log_survival
    cdef const double[::1] margin
    cdef const int32_t[:, ::1] columns

    def __init__(self, log_pmf, log_survival, margin, columns, bint complete):
        self.log_pmf, self.log_survival = np.ascontiguousarray(log_pmf), np.ascontiguousarray(log_survival)
        self.margin, self.columns = margin, columns
        cdef Py_ssize_t lengths = self.log_pmf.shape[1], window = lengths if columns is None else self.columns.shape[1]
        self.tables = Tables(
            window, lengths, complete, &self.log_pmf[0, 0], &self.log_survival[0, 0], &self.margin[0], NULL)

    @property
    def window(self):
        return self.tables.window

    cdef Tables from_row(self, int64_t row) noexcept nogil:
        cdef Tables tables = self.tables
        if self.columns is not None:
            tables.columns = &self.columns[row, 0]
        return tables


cdef class Pass:
    """Log-domain messages over the sequences that `offsets` bound. See `LogPass` in simd/kernels.h.

    `open` may be None. Each method covers the rows from `first` up to `last`, numbered as `offsets` are.
    """

    cdef Moves moves, logs
    cdef LogPass current
    cdef Links links
    cdef Law law
    cdef object weights, log_weights, link_arrays
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] open
    cdef double[:, ::1] potentials, ends, starts, present, work
    cdef int64_t held
    cdef readonly object totals

    def __init__(self, initial, transitions, offsets, open, bint maximum, bint reversed):
        stack = np.vstack([initial, transitions, transitions.T])
        self.weights, self.log_weights = padded(stack, 1), padded(logarithm(stack), -INFINITY)
        self.moves, self.logs = moves_in(self.weights), moves_in(self.log_weights)
        self.offsets, self.open = offsets, None if open is None else np.ascontiguousarray(open, np.uint8)
        self.current.maximum, self.current.reversed = maximum, reversed
        self.totals = np.zeros(len(offsets) - 1)

    def use_links(self, const int64_t[::1] first, const int64_t[::1] source, weights):
        cdef const double[:, ::1] log_weight = padded(logarithm(np.abs(weights)), -INFINITY)
        cdef const double[:, ::1] sign = padded(np.sign(weights), 1) if (weights < 0).any() else None
        self.links = Links(first.shape[0] - 3, &first[0], &source[0], &log_weight[0, 0], NULL)
        if sign is not None:
            self.links.sign = &sign[0, 0]
        self.link_arrays = first, source, log_weight, sign
        self.law, self.work = None, aligned(4 * (self.links.stages + 2) + 2, self.moves.width, 0)

    def use_tables(self, Law law not None):
        self.law, self.work = law, aligned(4 * self.moves.states + 40, law.tables.window + self.moves.width + 32, 0)

    @property
    def forward_state(self):
        return np.array(self.work), self.current.log_total

    @forward_state.setter
    def forward_state(self, state):
        np.asarray(self.work)[:], self.current.log_total = state

    cdef bint select(self, Py_ssize_t index, int64_t first, int64_t last) noexcept nogil:
        """Point `current` at the part of one sequence that is among these rows, if any is."""
        cdef int64_t origin = self.offsets[index]
        self.current.rows = self.offsets[index + 1] - origin
        self.current.first, self.current.last = max(first - origin, 0), min(last - origin, self.current.rows)
        self.current.potentials, self.current.ends = self.at(self.potentials, origin), self.at(self.ends, origin)
        self.current.starts, self.current.present = self.at(self.starts, origin), self.at(self.present, origin)
        if self.open is not None:
            self.current.open = &self.open[origin - self.offsets[0]]
        return self.current.first < self.current.last

    cdef double *at(self, double[:, ::1] array, int64_t row) noexcept nogil:
        """Where that row is, or would be if the array reached back so far."""
        return NULL if array is None else &array[0, 0] + (row - self.held) * self.moves.width

    def advance(self, int64_t first, int64_t last, potentials, ends, starts, present):
        """Pass forward. The arrays hold these rows from now on; `starts` and `present` may be None.

        `potentials` are shifted in place. Returns a row that no path reaches, PASSED (−1) or TOO_NARROW (−2).
        """
        cdef double[::1] totals = self.totals
        cdef double *work = &self.work[0, 0]
        cdef int64_t index, outcome = PASSED
        cdef Tables tables
        self.held, self.potentials, self.ends, self.starts, self.present = first, potentials, ends, starts, present
        with nogil:
            for index in range(totals.shape[0]):
                if not self.select(index, first, last):
                    continue
                if self.law is None:
                    outcome = active().linked_forward(&self.moves, &self.logs, &self.links, &self.current, work)
                else:
                    tables = self.law.from_row(self.offsets[index] - self.offsets[0])
                    outcome = active().tabled_forward(&self.moves, &self.logs, &tables, &self.current, work)
                if outcome != PASSED:
                    break
                if self.current.last == self.current.rows:
                    totals[index] = self.current.log_total
        return outcome + self.offsets[index] if outcome >= 0 else outcome

    # The walks back also read the law's window of rows before `first`. Each gives None if that is too narrow.

    def trace(
        self, Law law not None, int64_t first, int64_t last, rng, int64_t[::1] starts, int32_t[::1] states,
        int64_t count,
    ):
        """Write the segments of a drawn path, or of the best one, after the `count` later ones. Returns how many."""
        cdef bitgen_t *bits = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs runs = Runs(count, 0, &starts[0], &states[0])
        cdef double[:, ::1] work = aligned(1, self.moves.width, 0)
        cdef int64_t index = self.offsets.shape[0] - 1, outcome = PASSED
        cdef Tables tables
        with nogil:
            while index and outcome == PASSED:
                index -= 1
                if self.select(index, first, last):
                    runs.origin, tables = self.offsets[index], law.from_row(self.offsets[index] - self.offsets[0])
                    tables.complete |= law is self.law  # the forward pass has shown it to be wide enough
                    outcome = active().log_trace(&self.logs, &tables, &self.current, bits, &runs, &work[0, 0])
        return runs.count if outcome == PASSED else None

    def flow(
        self, Law law not None, int64_t first, int64_t last, bint timed, const uint8_t[::1] counted,
        double[::1] changes, double[:, ::1] begun, double[:, ::1] weights, double[::1] ending,
    ):
        """Add each state's probability to `weights`, given a pass that kept its starts. See simd/flow.h.

        Returns the expected moves, and if `timed` the expected segments, (whole, censored) × states × lengths.
        """
        cdef int64_t n = self.moves.states, index = self.offsets.shape[0] - 1, origin, outcome = PASSED
        cdef double[:, ::1] moves = aligned(n + 1, self.moves.width, 0)
        cdef double[:, ::1] work = aligned(1, self.moves.width + law.tables.window + 8, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, law.tables.window))
        cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
        if timed:
            tally.whole, tally.censored = &segments[0, 0, 0], &segments[1, 0, 0]
        with nogil:
            while index and outcome == PASSED:
                index -= 1
                if not self.select(index, first, last):
                    continue
                origin = self.offsets[index]
                if counted is not None:
                    tally.counted = &counted[origin - self.offsets[0]]
                if changes is not None:
                    tally.changes = &changes[origin - self.offsets[0]]
                outcome = active().log_flow(
                    &self.logs, &law.tables, &self.current, &tally, self.at(begun, origin), self.at(weights, origin),
                    &ending[0], &work[0, 0])
        if outcome != PASSED:
            return None
        return np.vstack([np.asarray(moves)[:n, :n].T, np.asarray(moves)[n, :n]]), np.asarray(segments)
