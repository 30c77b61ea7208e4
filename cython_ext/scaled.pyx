"""The fast passes: scaled messages for Markov chains and for durations that are a line of stages."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, BANDS, ENTER, Carry, Moves, Runs, Stages, Tally


cdef enum Task:
    SCORE, SAMPLE, SMOOTH, BEST


cdef class Pass:
    """A chain's weights laid out for the kernels, and the state of a forward pass over it.

    `bands` is stages × (stay, advance, enter, leave) × states, or None for a Markov chain. For `best`, the weights are
    given as logs.

    Each method passes over the sequences that `offsets` bound, and writes each one's log weight to `totals`.
    `fill(first, last, out)` writes log-potentials to `out`, a slice of `block`. `messages` is 1 × rows × width for a
    Markov chain, and 2 × rows × width with stages. Each returns False if underflow or rounding may have cost accuracy.
    """

    cdef Moves moves
    cdef Stages line
    cdef Carry carry
    cdef double *work
    cdef double[:, ::1] store
    cdef int64_t[::1] used
    cdef double[:, :, ::1] messages
    cdef Task task
    cdef bitgen_t *bits
    cdef Runs runs
    cdef Tally tally

    def __init__(self, const double[:] initial, const double[:, :] transitions, const double[:, :, :] bands):
        cdef Py_ssize_t n = initial.shape[0], width = (n + 7) // 8 * 8, i, j, k
        cdef Py_ssize_t stages = 0 if bands is None else bands.shape[0]
        self.store = aligned(3 * n + (BANDS + 2) * stages + 22, width, 0)
        self.used = np.zeros(n, np.int64)
        cdef double *outgoing = &self.store[1, 0]
        cdef double *incoming = outgoing + n * width
        cdef double *least_enter = incoming + n * width
        cdef double *padded_bands = least_enter + width
        self.carry.arriving = padded_bands + stages * BANDS * width
        self.carry.inside = self.carry.arriving + width
        self.work = self.carry.inside + max(stages, 1) * width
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

    @property
    def count(self):
        """The number of segments that were written, in no useful order."""
        return self.runs.count

    @property
    def arriving(self):
        """The initial weights from which a Markov chain's pass would go on, after the last row that it saw."""
        return np.array([self.carry.arriving[j] / self.carry.norm for j in range(self.moves.states)])

    def score(self, fill, offsets, block, messages, totals):
        """`messages` needs only as many rows as `block`."""
        return self.run(SCORE, fill, offsets, block, messages, totals)

    def sample(self, fill, offsets, block, messages, totals, rng, int64_t[::1] starts, int32_t[::1] states):
        """Draw a path. `messages` needs the rows of the longest sequence."""
        self.bits, self.runs = bit_generator(rng), Runs(0, 0, &starts[0], &states[0])
        return self.run(SAMPLE, fill, offsets, block, messages, totals)

    def best(self, fill, offsets, block, messages, totals, int64_t[::1] starts, int32_t[::1] states):
        """Find a Markov chain's best path. `messages` needs a quarter of the rows of the longest sequence."""
        cdef Py_ssize_t i, j, n = self.moves.states
        for i in range(n + 1):
            for j in range(n, self.moves.width):
                self.store[i, j] = -INFINITY
        self.runs = Runs(0, 0, &starts[0], &states[0])
        return self.run(BEST, fill, offsets, block, messages, totals)

    def smooth(
        self, fill, offsets, block, messages, totals, const uint8_t[::1] counted, double[::1] changes,
        double[:, ::1] moves,
    ):
        """Leave a Markov chain's state probabilities, for all rows, in `messages`. See `Tally` in simd/kernels.h."""
        self.tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
        if counted is not None:
            self.tally.counted = &counted[0]
        if changes is not None:
            self.tally.changes = &changes[0]
        return self.run(SMOOTH, fill, offsets, block, messages, totals)

    cdef object run(self, Task task, fill, const int64_t[::1] offsets, block, messages, double[::1] totals):
        cdef double[:, ::1] logs = block
        cdef int64_t row = offsets[0], end = offsets[offsets.shape[0] - 1], first, last, stop, origin, sequence = 0
        cdef bint accurate = True
        self.task, self.messages = task, messages
        while row < end and accurate:
            first, last = row, min(row + logs.shape[0], end)
            fill(first, last, block[: last - first])
            with nogil:
                while row < last and accurate:
                    origin, stop = offsets[sequence], min(offsets[sequence + 1], last)
                    accurate = self.forward(&logs[row - first, 0], origin - offsets[0], row - origin, stop - row)
                    row = stop
                    if accurate and row == offsets[sequence + 1]:
                        totals[sequence], self.runs.origin = self.carry.log_total, origin
                        sequence += 1
                        self.backward(origin - offsets[0], row - origin)
        return accurate

    cdef bint forward(self, const double *logs, int64_t before, int64_t t, int64_t count) noexcept nogil:
        """Over `count` rows from row t of a sequence that has `before` rows before it."""
        cdef int64_t place = 0 if self.task == SCORE else before + t if self.task == SMOOTH else t
        if t == 0:
            memcpy(self.carry.arriving, self.moves.initial, self.moves.width * sizeof(double))
            memset(self.carry.inside, 0, self.line.stages * self.moves.width * sizeof(double))
            self.carry.norm, self.carry.log_total = 1, 0
        if self.task == BEST:
            return active().markov_best(&self.moves, logs, count, self.pointers(t), &self.carry)
        if self.line.stages == 0:
            return active().markov_forward(&self.moves, logs, count, &self.messages[0, place, 0], &self.carry)
        return active().staged_forward(
            &self.moves, &self.line, logs, count, t == 0, &self.messages[0, place, 0], &self.messages[1, place, 0],
            &self.carry)

    cdef void backward(self, int64_t before, int64_t count) noexcept nogil:
        cdef Tally tally = self.tally
        if self.task == BEST:
            self.follow_pointers(count)
        elif self.task == SMOOTH:
            if tally.counted:
                tally.counted += before
            if tally.changes:
                tally.changes += before
            active().markov_smooth(&self.moves, &self.messages[0, before, 0], count, &tally, self.work)
        elif self.task == SAMPLE and self.line.stages == 0:
            active().markov_sample(&self.moves, &self.messages[0, 0, 0], count, self.bits, &self.runs, self.work)
        elif self.task == SAMPLE:
            active().staged_sample(
                &self.moves, &self.line, &self.messages[0, 0, 0], &self.messages[1, 0, 0], count, &self.carry,
                self.bits, &self.runs, self.work)

    cdef inline int16_t *pointers(self, int64_t t) noexcept nogil:
        return <int16_t *> &self.messages[0, 0, 0] + t * self.moves.width

    cdef void follow_pointers(self, int64_t count) noexcept nogil:
        cdef int64_t state = 0, earlier, t
        while self.carry.inside[state] < 0:
            state += 1
        for t in reversed(range(count)):
            earlier = self.pointers(t - 1)[state] if t else -1
            if earlier != state:
                self.runs.starts[self.runs.count], self.runs.states[self.runs.count] = self.runs.origin + t, state
                self.runs.count += 1
                state = earlier
