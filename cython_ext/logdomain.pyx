"""Forward messages in the log domain, which cannot underflow, and the walks back through them.

N is the number of states, and `width` is N rounded up to a multiple of 8. The structs are described in simd/kernels.h,
and the caller is bnpts/messages/passes/logdomain.py.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport PASSED, Links, LogPass, Moves, Runs, Tables, Tally


cdef object padded(rows, double fill):
    """Return an aligned copy of a matrix, with its rows padded by `fill` to a multiple of 8."""
    out = aligned(len(rows), (rows.shape[1] + 7) // 8 * 8, fill)
    out[:, : rows.shape[1]] = rows
    return out


cdef object logarithm(weights):
    """Return the logs of weights, with −inf and no warning for a zero."""
    with np.errstate(divide="ignore"):
        return np.log(weights)


cdef Moves chain_in(const double[:, ::1] stack):
    """Point a `Moves` at a stack of the initial weights, the transition matrix and its transpose."""
    cdef Py_ssize_t n = stack.shape[0] // 2
    return Moves(n, stack.shape[1], &stack[0, 0], &stack[1, 0], &stack[1 + n, 0])


cdef class Law:
    """Duration tables laid out for the kernels. See `Tables` in simd/kernels.h.

    `log_pmf` and `log_survival` have shape (N, lengths), and `margin` (N,). `columns` has shape (rows, window) where
    each row stands for a block of the data, and is otherwise None. `complete` says that no segment outlasts the window.
    """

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
        """The number of rows in the longest segment that the tables cover."""
        return self.tables.window

    cdef Tables tables_from_row(self, int64_t row) noexcept nogil:
        """Return the tables as a sequence that starts at this row reads them."""
        cdef Tables tables = self.tables
        if self.columns is not None:
            tables.columns = &self.columns[row, 0]
        return tables


cdef class Pass:
    """Log-domain messages over the sequences that `offsets` bound. See `LogPass` in simd/kernels.h.

    `open` marks the rows at which the state may change, and is None for all. With `maximum`, the pass keeps the best
    path's weight in place of the sum over paths. With `reversed`, time runs backwards. Call `use_links` or `use_tables`
    first. Each later method covers the rows from `first` up to `last`, numbered as `offsets` are.
    """

    cdef Moves chain, log_chain  # the initial weights and the transition matrix, and their logs
    cdef LogPass current  # the part of one sequence that the next kernel call covers
    cdef Links links  # the durations as a linear system, used where `law` is None
    cdef Law law
    cdef object weights, log_weights, link_arrays  # these keep alive the memory that the structs point into
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] may_change
    cdef double[:, ::1] potentials, ends, starts, present, work
    cdef int64_t first_held_row
    cdef readonly object totals

    def __init__(self, initial, transitions, offsets, open, bint maximum, bint reversed):
        stack = np.vstack([initial, transitions, transitions.T])
        self.weights, self.log_weights = padded(stack, 1), padded(logarithm(stack), -INFINITY)
        self.chain, self.log_chain = chain_in(self.weights), chain_in(self.log_weights)
        self.offsets, self.may_change = offsets, None if open is None else np.ascontiguousarray(open, np.uint8)
        self.current.maximum, self.current.reversed = maximum, reversed
        self.totals = np.zeros(len(offsets) - 1)

    def use_links(self, const int64_t[::1] first, const int64_t[::1] source, weights):
        """Take the durations as a linear system, in the form that `Embedding.links` returns."""
        cdef const double[:, ::1] log_weight = padded(logarithm(np.abs(weights)), -INFINITY)
        cdef const double[:, ::1] sign = padded(np.sign(weights), 1) if (weights < 0).any() else None
        self.links = Links(first.shape[0] - 3, &first[0], &source[0], &log_weight[0, 0], NULL)
        if sign is not None:
            self.links.sign = &sign[0, 0]
        self.link_arrays = first, source, log_weight, sign
        self.law, self.work = None, aligned(4 * (self.links.stages + 2) + 2, self.chain.width, 0)

    def use_tables(self, Law law not None):
        """Take the durations as tables."""
        self.law, self.work = law, aligned(4 * self.chain.states + 40, law.tables.window + self.chain.width + 32, 0)

    @property
    def forward_state(self):
        """A copy of what the forward pass carries. Set it again to resume the pass from this row."""
        return np.array(self.work), self.current.log_total

    @forward_state.setter
    def forward_state(self, state):
        np.asarray(self.work)[:], self.current.log_total = state

    cdef bint select_sequence(self, Py_ssize_t sequence, int64_t first, int64_t last) noexcept nogil:
        """Point `current` at the part of one sequence that is among these rows. Returns whether there is one."""
        cdef int64_t origin = self.offsets[sequence]
        self.current.rows = self.offsets[sequence + 1] - origin
        self.current.first, self.current.last = max(first - origin, 0), min(last - origin, self.current.rows)
        self.current.potentials, self.current.ends = (
            self.row_pointer(self.potentials, origin), self.row_pointer(self.ends, origin))
        self.current.starts, self.current.present = (
            self.row_pointer(self.starts, origin), self.row_pointer(self.present, origin))
        if self.may_change is not None:
            self.current.open = &self.may_change[origin - self.offsets[0]]
        return self.current.first < self.current.last

    cdef double *row_pointer(self, double[:, ::1] array, int64_t row) noexcept nogil:
        """Return where that row is in an array of the held rows, or would be if the array reached back so far."""
        return NULL if array is None else &array[0, 0] + (row - self.first_held_row) * self.chain.width

    def advance(self, int64_t first, int64_t last, potentials, ends, starts, present):
        """Pass forward, into arrays of shape (last − first, width) that hold these rows from now on.

        `potentials` are shifted in place, and `starts` and `present` may be None. Returns a row that no path reaches,
        PASSED (−1) or TOO_NARROW (−2).
        """
        cdef double[::1] totals = self.totals
        cdef double *work = &self.work[0, 0]
        cdef int64_t sequence, outcome = PASSED
        cdef Tables tables
        self.first_held_row, self.potentials, self.ends, self.starts, self.present = (
            first, potentials, ends, starts, present)
        with nogil:
            for sequence in range(totals.shape[0]):
                if not self.select_sequence(sequence, first, last):
                    continue
                if self.law is None:
                    outcome = active().linked_forward(&self.chain, &self.log_chain, &self.links, &self.current, work)
                else:
                    tables = self.law.tables_from_row(self.offsets[sequence] - self.offsets[0])
                    outcome = active().tabled_forward(&self.chain, &self.log_chain, &tables, &self.current, work)
                if outcome != PASSED:
                    break
                if self.current.last == self.current.rows:
                    totals[sequence] = self.current.log_total
        return outcome + self.offsets[sequence] if outcome >= 0 else outcome

    # The two walks back also read the law's window of rows before `first`. Each returns None if that is too narrow.

    def trace(
        self, Law law not None, int64_t first, int64_t last, rng, int64_t[::1] starts, int32_t[::1] states,
        int64_t count,
    ):
        """Write the segments of a drawn path, or of the best one, after the `count` later segments.

        Returns the number of segments that `starts` and `states` then hold.
        """
        cdef bitgen_t *bit_source = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs segments = Runs(count, 0, &starts[0], &states[0])
        cdef double[:, ::1] work = aligned(1, self.chain.width, 0)
        cdef int64_t sequence = self.offsets.shape[0] - 1, outcome = PASSED
        cdef Tables tables
        with nogil:
            while sequence and outcome == PASSED:
                sequence -= 1
                if self.select_sequence(sequence, first, last):
                    segments.origin, tables = (
                        self.offsets[sequence], law.tables_from_row(self.offsets[sequence] - self.offsets[0]))
                    tables.complete |= law is self.law  # the forward pass has shown it to be wide enough
                    outcome = active().log_trace(
                        &self.log_chain, &tables, &self.current, bit_source, &segments, &work[0, 0])
        return segments.count if outcome == PASSED else None

    def flow(
        self, Law law not None, int64_t first, int64_t last, bint timed, const uint8_t[::1] counted,
        double[::1] changes, double[:, ::1] begun, double[:, ::1] weights, double[::1] ending,
    ):
        """Add each state's smoothed probability to `weights`, given a pass that kept its starts. See simd/flow.h.

        `begun` gains the probability that a segment starts at each held row. `ending` carries, from one call to the
        next, the probability that a segment ends at the row before `first`. Returns the expected transition counts, of
        shape (N + 1, N), and the expected segments, of shape (2, N, window): whole and then censored, and zero unless
        `timed`.
        """
        cdef int64_t n = self.chain.states, sequence = self.offsets.shape[0] - 1, origin, outcome = PASSED
        cdef double[:, ::1] counts = aligned(n + 1, self.chain.width, 0)
        cdef double[:, ::1] work = aligned(1, self.chain.width + law.tables.window + 8, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, law.tables.window))
        cdef Tally tally = Tally(NULL, NULL, &counts[0, 0], NULL, NULL)
        if timed:
            tally.whole, tally.censored = &segments[0, 0, 0], &segments[1, 0, 0]
        with nogil:
            while sequence and outcome == PASSED:
                sequence -= 1
                if not self.select_sequence(sequence, first, last):
                    continue
                origin = self.offsets[sequence]
                if counted is not None:
                    tally.counted = &counted[origin - self.offsets[0]]
                if changes is not None:
                    tally.changes = &changes[origin - self.offsets[0]]
                outcome = active().log_flow(
                    &self.log_chain, &law.tables, &self.current, &tally, self.row_pointer(begun, origin),
                    self.row_pointer(weights, origin), &ending[0], &work[0, 0])
        if outcome != PASSED:
            return None
        return np.vstack([np.asarray(counts)[:n, :n].T, np.asarray(counts)[n, :n]]), np.asarray(segments)
