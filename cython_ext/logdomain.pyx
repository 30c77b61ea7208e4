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

    cdef Tables from_row(self, int64_t row) noexcept nogil:
        cdef Tables tables = self.tables
        if self.columns is not None:
            tables.columns = &self.columns[row, 0]
        return tables


cdef class Pass:
    """Log-domain messages over the sequences that `offsets` bound. See `LogPass` in simd/kernels.h.

    `potentials` are shifted in place. `starts`, `present` and `open` may be None. The forward passes return a row
    that no path reaches, PASSED (−1) or TOO_NARROW (−2).
    """

    cdef Moves moves, logs
    cdef LogPass current
    cdef object weights, log_weights
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] open
    cdef double[:, ::1] potentials, ends, starts, present
    cdef readonly object totals

    def __init__(
        self, initial, transitions, offsets, open, potentials, ends, starts, present, bint maximum, bint reversed,
    ):
        stack = np.vstack([initial, transitions, transitions.T])
        self.weights, self.log_weights = padded(stack, 1), padded(logarithm(stack), -INFINITY)
        self.moves, self.logs = moves_in(self.weights), moves_in(self.log_weights)
        self.offsets, self.open = offsets, None if open is None else np.ascontiguousarray(open, np.uint8)
        self.potentials, self.ends, self.starts, self.present = potentials, ends, starts, present
        self.current.maximum, self.current.reversed = maximum, reversed
        self.totals = np.zeros(len(offsets) - 1)

    cdef int64_t select(self, Py_ssize_t index) noexcept nogil:
        """Point `current` at one sequence, and return its first row in the arrays."""
        cdef int64_t row = self.offsets[index] - self.offsets[0]
        self.current.rows = self.offsets[index + 1] - self.offsets[index]
        self.current.potentials, self.current.ends = &self.potentials[row, 0], &self.ends[row, 0]
        self.current.starts = NULL if self.starts is None else &self.starts[row, 0]
        self.current.present = NULL if self.present is None else &self.present[row, 0]
        if self.open is not None:
            self.current.open = &self.open[row]
        return row

    cdef int64_t forward(self, const Links *links, Law law, double[:, ::1] work):
        cdef double[::1] totals = self.totals
        cdef int64_t index, row, outcome = PASSED
        cdef Tables tables
        with nogil:
            for index in range(totals.shape[0]):
                row = self.select(index)
                if links:
                    outcome = active().linked_forward(&self.moves, &self.logs, links, &self.current, &work[0, 0])
                else:
                    tables = law.from_row(row)
                    outcome = active().tabled_forward(&self.moves, &self.logs, &tables, &self.current, &work[0, 0])
                if outcome != PASSED:
                    break
                totals[index] = self.current.log_total
        return outcome + self.offsets[index] if outcome >= 0 else outcome

    def linked(self, const int64_t[::1] first, const int64_t[::1] source, weights):
        """Run forward with durations as links."""
        cdef const double[:, ::1] log_weight = padded(logarithm(np.abs(weights)), -INFINITY)
        cdef const double[:, ::1] sign = padded(np.sign(weights), 1) if (weights < 0).any() else None
        cdef Links links = Links(first.shape[0] - 3, &first[0], &source[0], &log_weight[0, 0], NULL)
        if sign is not None:
            links.sign = &sign[0, 0]
        return self.forward(&links, None, aligned(4 * (links.stages + 2) + 2, self.moves.width, 0))

    def tabled(self, Law law not None):
        """Run forward with durations as tables."""
        return self.forward(NULL, law, aligned(4 * self.moves.states + 40, law.tables.window + self.moves.width + 32, 0))

    def trace(self, Law law not None, int64_t earliest, rng, int64_t[::1] starts, int32_t[::1] states):
        """Write the segments of a drawn path, or of the best one, in no useful order. Returns their number.

        Each sequence is labelled back to its row `earliest`.
        """
        cdef bitgen_t *bits = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs runs = Runs(0, 0, &starts[0], &states[0])
        cdef double[:, ::1] work = aligned(1, self.moves.width, 0)
        cdef Py_ssize_t index
        cdef Tables tables
        with nogil:
            for index in range(self.offsets.shape[0] - 1):
                runs.origin, tables = self.offsets[index], law.from_row(self.select(index))
                active().log_trace(&self.logs, &tables, &self.current, earliest, bits, &runs, &work[0, 0])
        return runs.count

    def flow(
        self, Law law not None, bint timed, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] begun,
        double[:, ::1] weights,
    ):
        """Write each state's probability to `weights`, given a pass that kept its starts. `begun` is work space.

        Returns the expected moves, and if `timed` the expected segments, (whole, censored) × states × lengths; or None
        if the law's window is too narrow. See `Tally` in simd/kernels.h.
        """
        cdef Py_ssize_t n = self.moves.states, index, row
        cdef double[:, ::1] moves = aligned(n + 1, self.moves.width, 0)
        cdef double[:, ::1] work = aligned(1, 2 * self.moves.width + law.tables.window + 8, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, law.tables.window))
        cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
        cdef int64_t outcome = PASSED
        if timed:
            tally.whole, tally.censored = &segments[0, 0, 0], &segments[1, 0, 0]
        np.asarray(begun).fill(0)
        np.asarray(weights).fill(0)
        with nogil:
            for index in range(self.offsets.shape[0] - 1):
                row = self.select(index)
                if counted is not None:
                    tally.counted = &counted[row]
                if changes is not None:
                    tally.changes = &changes[row]
                outcome = active().log_flow(
                    &self.logs, &law.tables, &self.current, &tally, &begun[row, 0], &weights[row, 0], &work[0, 0])
                if outcome != PASSED:
                    break
        if outcome != PASSED:
            return None
        return np.vstack([np.asarray(moves)[:n, :n].T, np.asarray(moves)[n, :n]]), np.asarray(segments)
