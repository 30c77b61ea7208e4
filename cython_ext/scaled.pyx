"""The fast passes: scaled messages for Markov chains and for durations that are a line of stages."""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, BANDS, ENTER, Carry, Moves, Runs, Stages


cdef class Pass:
    """A chain's weights laid out for the kernels, and the state of a forward pass over it.

    `bands` is stages × (stay, advance, enter, leave) × states, or None for a Markov chain.
    """

    cdef Moves moves
    cdef Stages line
    cdef Carry carry
    cdef double *work
    cdef double[:, ::1] store
    cdef int64_t[::1] used

    def __init__(self, const double[:] initial, const double[:, :] transitions, const double[:, :, :] bands):
        cdef Py_ssize_t n = initial.shape[0], width = (n + 7) // 8 * 8, i, j, k
        cdef Py_ssize_t stages = 0 if bands is None else bands.shape[0]
        self.store = aligned(2 * n + (BANDS + 2) * stages + 4, width, 0)
        self.used = np.zeros(n, np.int64)
        cdef double *outgoing = &self.store[1, 0]
        cdef double *incoming = outgoing + n * width
        cdef double *least_enter = incoming + n * width
        cdef double *padded_bands = least_enter + width
        self.carry.arriving = padded_bands + stages * BANDS * width
        self.carry.inside = self.carry.arriving + width
        self.work = self.carry.inside + stages * width
        self.moves = Moves(n, width, &self.store[0, 0], outgoing, incoming)
        self.line = Stages(stages, padded_bands, least_enter, &self.used[0])

        for j in range(width):
            least_enter[j] = 1
        for i in range(n):
            self.store[0, i] = initial[i]
            for j in range(n):
                outgoing[i * width + j] = incoming[j * width + i] = transitions[i, j]
            for j in range(n, width):
                outgoing[i * width + j] = 1
            for k in range(stages):
                for j in range(BANDS):
                    padded_bands[(k * BANDS + j) * width + i] = bands[k, j, i]
                if bands[k, <int> ENTER, i] + bands[k, <int> ADVANCE, i] > 0:
                    least_enter[i] = min(least_enter[i], bands[k, <int> ENTER, i])
                    self.used[i] = k + 1

    def run(
        self, fill, const int64_t[::1] offsets, block, double[:, :, ::1] messages, double[::1] totals,
        rng, int64_t[::1] starts, int32_t[::1] states,
    ):
        """Pass over the sequences that `offsets` bound, a block of rows at a time.

        `fill(first, last, out)` writes log-potentials to `out`, a slice of `block`. `messages` is 1 × rows × width
        for a Markov chain, and 2 × rows × width with stages, for the longest sequence. Each sequence's log weight
        goes to `totals`. With a generator, a path is drawn too, and its segments go to `starts` and `states` in no
        useful order. Returns their number, or -1 if underflow may have cost accuracy.
        """
        cdef double[:, ::1] logs = block
        cdef bitgen_t *bits = NULL if rng is None else bit_generator(rng)
        cdef Runs runs = Runs(0, 0, &starts[0], &states[0])
        cdef int64_t row = offsets[0], end = offsets[offsets.shape[0] - 1], first, last, stop, sequence = 0
        cdef bint accurate = True
        while row < end and accurate:
            first, last = row, min(row + logs.shape[0], end)
            fill(first, last, block[: last - first])
            with nogil:
                while row < last and accurate:
                    runs.origin, stop = offsets[sequence], min(offsets[sequence + 1], last)
                    accurate = self.forward(&logs[row - first, 0], row - runs.origin, stop - row, messages)
                    row = stop
                    if accurate and row == offsets[sequence + 1]:
                        totals[sequence] = self.carry.log_total
                        sequence += 1
                        if bits != NULL:
                            self.sample(messages, row - runs.origin, bits, &runs)
        return runs.count if accurate else -1

    cdef bint forward(self, const double *logs, int64_t t, int64_t count, double[:, :, ::1] messages) noexcept nogil:
        if t == 0:
            memcpy(self.carry.arriving, self.moves.initial, self.moves.width * sizeof(double))
            memset(self.carry.inside, 0, self.line.stages * self.moves.width * sizeof(double))
            self.carry.norm, self.carry.log_total = 1, 0
        if self.line.stages == 0:
            return active().markov_forward(&self.moves, logs, count, &messages[0, t, 0], &self.carry)
        return active().staged_forward(
            &self.moves, &self.line, logs, count, t == 0, &messages[0, t, 0], &messages[1, t, 0], &self.carry)

    cdef void sample(self, double[:, :, ::1] messages, int64_t count, bitgen_t *bits, Runs *runs) noexcept nogil:
        if self.line.stages == 0:
            active().markov_sample(&self.moves, &messages[0, 0, 0], count, bits, runs, self.work)
        else:
            active().staged_sample(
                &self.moves, &self.line, &messages[0, 0, 0], &messages[1, 0, 0], count, &self.carry, bits, runs,
                self.work)
