"""The careful passes: messages in the log domain, which cannot underflow."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport Links, LogPass, Moves, Runs, Tables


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


cdef class Pass:
    """Log-domain messages over the sequences that `offsets` bound. Every array is rows × width.

    `potentials` are shifted in place. `starts` and `present` may be None. See `LogPass` in simd/kernels.h.
    """

    cdef Moves moves, logs
    cdef LogPass current
    cdef object weights, log_weights
    cdef const int64_t[::1] offsets
    cdef double[:, ::1] potentials, ends, starts, present
    cdef readonly object totals

    def __init__(self, initial, transitions, offsets, potentials, ends, starts, present, bint maximum, bint reversed):
        stack = np.vstack([initial, transitions, transitions.T])
        self.weights, self.log_weights = padded(stack, 1), padded(logarithm(stack), -INFINITY)
        self.moves, self.logs = moves_in(self.weights), moves_in(self.log_weights)
        self.offsets, self.potentials, self.ends, self.starts, self.present = offsets, potentials, ends, starts, present
        self.current.maximum, self.current.reversed = maximum, reversed
        self.totals = np.zeros(len(offsets) - 1)

    cdef LogPass *sequence(self, Py_ssize_t index) noexcept nogil:
        cdef int64_t row = self.offsets[index] - self.offsets[0]
        self.current.rows = self.offsets[index + 1] - self.offsets[index]
        self.current.potentials, self.current.ends = &self.potentials[row, 0], &self.ends[row, 0]
        self.current.starts = NULL if self.starts is None else &self.starts[row, 0]
        self.current.present = NULL if self.present is None else &self.present[row, 0]
        return &self.current

    def linked(self, const int64_t[::1] first, const int64_t[::1] source, weights):
        """Run forward with durations as links. Returns the first row that no path reaches, or -1."""
        cdef const double[:, ::1] log_weight = padded(logarithm(np.abs(weights)), -INFINITY)
        cdef const double[:, ::1] sign = padded(np.sign(weights), 1) if (weights < 0).any() else None
        cdef Links links = Links(first.shape[0] - 3, &first[0], &source[0], &log_weight[0, 0], NULL)
        if sign is not None:
            links.sign = &sign[0, 0]
        cdef double[:, ::1] work = aligned(4 * (links.stages + 2) + 2, self.moves.width, 0)
        cdef double[::1] totals = self.totals
        cdef int64_t index, stuck = -1
        with nogil:
            for index in range(totals.shape[0]):
                stuck = active().linked_forward(&self.moves, &self.logs, &links, self.sequence(index), &work[0, 0])
                if stuck >= 0:
                    stuck += self.offsets[index]
                    break
                totals[index] = self.current.log_total
        return stuck

    def trace(
        self, const double[:, ::1] log_pmf, const double[:, ::1] log_survival, rng,
        int64_t[::1] starts, int32_t[::1] states,
    ):
        """Write the segments of a drawn path, or of the best one, in no useful order. Returns their number."""
        cdef Tables tables = Tables(log_pmf.shape[1], &log_pmf[0, 0], &log_survival[0, 0])
        cdef bitgen_t *bits = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs runs = Runs(0, 0, &starts[0], &states[0])
        cdef double[:, ::1] work = aligned(1, self.moves.width, 0)
        cdef Py_ssize_t index
        with nogil:
            for index in range(self.offsets.shape[0] - 1):
                runs.origin = self.offsets[index]
                active().log_trace(&self.logs, &tables, self.sequence(index), bits, &runs, &work[0, 0])
        return runs.count
