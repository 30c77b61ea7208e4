"""Messages for chains whose segments each run a Markov chain of substates. See simd/nested.h and simd/unwind.h."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, ENTER, LogPass, Moves, Nest, Runs, Stages, Tables, Tally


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
    """Over one sequence. `potentials` are shifted in place, and `messages` is (ends, starts, present) × rows × width.

    The forward passes return a row that no path reaches, PASSED (−1), TOO_NARROW (−2) or DECLINED (−3).
    """

    cdef Chains outer, inner
    cdef LogPass current
    cdef Stages line
    cdef Tables tables
    cdef object kept, law

    def __init__(
        self, Chains outer, Chains inner, const uint8_t[::1] open, double[:, ::1] potentials,
        double[:, :, ::1] messages, bint maximum,
    ):
        self.outer, self.inner, self.kept = outer, inner, (open, potentials, messages)
        self.current = LogPass(
            potentials.shape[0], 0, 0, maximum, 0, &potentials[0, 0], &messages[0, 0, 0], &messages[1, 0, 0], NULL,
            NULL, 0)
        if messages.shape[0] > 2:
            self.current.present = &messages[2, 0, 0]
        if open is not None:
            self.current.open = &open[0]

    @property
    def total(self):
        return self.current.log_total

    def staged(self, bands):
        """`bands` is stages × (stay, advance, enter, leave) × states."""
        cdef const double[:, ::1] rows = padded(bands, 0)
        reached = bands[:, <int> ENTER] + bands[:, <int> ADVANCE] > 0
        cdef const int64_t[::1] used = len(bands) - reached[::-1].argmax(axis=0)
        cdef Moves *outer = self.outer.moves
        cdef double[:, ::1] work = aligned(
            1, 3 * outer.width + self.inner.nest.stride + (outer.states * len(bands) + 1) * self.inner.moves.width, 0)
        cdef int64_t outcome
        self.law, self.tables.window = (rows, used), 0
        self.line = Stages(len(bands), &rows[0, 0], NULL, &used[0], NULL)
        with nogil:
            outcome = active().nested_staged(outer, &self.inner.nest, &self.line, &self.current, &work[0, 0])
        return outcome

    def tabled(
        self, const double[:, ::1] log_pmf, const double[:, ::1] log_survival, const double[::1] margin, bint complete,
    ):
        cdef int64_t window = log_pmf.shape[1], n = self.outer.moves.states, outcome
        cdef int64_t room = 2 * window + 16, size = self.inner.nest.substates
        cdef int64_t[::1] begun = np.empty(n * (room + 2), np.int64)
        cdef double[::1] work = np.empty((n * size + 2) * room + 24 * size + self.outer.moves.width)
        self.law = log_pmf, log_survival, margin
        self.tables = Tables(window, window, complete, &log_pmf[0, 0], &log_survival[0, 0], &margin[0], NULL)
        with nogil:
            outcome = active().nested_tabled(
                self.outer.moves, self.outer.logs, &self.inner.nest, &self.tables, &self.current, &begun[0], &work[0])
        return outcome

    def trace(self, int64_t origin, int64_t earliest, rng, int64_t[::1] starts, int32_t[::1] states):
        """Write the segments of a drawn path, or of the best one, last first. Returns their number."""
        cdef bitgen_t *bits = NULL if self.current.maximum else bit_generator(rng)
        cdef Runs runs = Runs(0, origin, &starts[0], &states[0])
        cdef double[:, ::1] work = aligned(1, self.outer.moves.width + 3 * self.inner.moves.width + self.line.stages, 0)
        cdef const Tables *tables = &self.tables if self.tables.window else <Tables *> NULL
        with nogil:
            active().nested_trace(
                self.outer.logs, &self.inner.nest, tables, &self.line, &self.current, earliest, bits, &runs,
                &work[0, 0])
        return runs.count

    def flow(self, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] weights):
        """After `tabled`. Adds to `weights`, and returns the expected moves, segments and moves between substates."""
        cdef Moves *outer = self.outer.logs
        cdef int64_t n = outer.states, size = self.inner.nest.substates, inner = self.inner.moves.width
        cdef double[:, ::1] moves = aligned(n + 1, outer.width, 0), within = aligned(n * (size + 1), inner, 0)
        cdef double[:, ::1] begun = aligned(self.current.rows, outer.width, 0)
        cdef double[:, :, ::1] segments = np.zeros((2, n, self.tables.window))
        cdef double[::1] work = np.empty(outer.width + (self.tables.window + 4) * inner + self.tables.window)
        cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], &segments[0, 0, 0], &segments[1, 0, 0])
        if counted is not None:
            tally.counted = &counted[0]
        if changes is not None:
            tally.changes = &changes[0]
        with nogil:
            active().nested_flow(
                outer, &self.inner.nest, &self.tables, &self.current, &tally, &begun[0, 0], &weights[0, 0],
                &within[0, 0], &work[0])
        counts = np.vstack([np.asarray(moves)[:n, :n].T, np.asarray(moves)[n, :n]])
        return counts, np.asarray(segments), np.asarray(within)[:, :size].reshape(n, size + 1, size)
