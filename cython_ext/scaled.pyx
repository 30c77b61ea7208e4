"""The fast passes: scaled messages for Markov chains and for durations that are a line of stages."""

import numpy as np

from libc.math cimport INFINITY, pow
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, BANDS, ENTER, Carry, Cursor, Moves, Runs, Stages, Tally


cdef enum Task:
    SCORE, SAMPLE, SMOOTH, BEST


cdef bint lay_cascade(
    double *filters, Py_ssize_t stages, Py_ssize_t width, const int64_t[:] r, const double[:] stay,
    const double[:] leave,
):
    """See `cascade_step` in simd/staged.h. Returns False if the filters would use up too much of a double's range."""
    cdef Py_ssize_t i, k
    for i in range(r.shape[0]):
        for k in range(r[i]):
            filters[k * width + i] = stay[i]
            filters[(stages + k) * width + i] = pow(leave[i], <double> k) * (stay[i] if k < r[i] - 1 else 1)
        filters[2 * stages * width + i] = pow(leave[i], <double> r[i])
        if filters[2 * stages * width + i] < 1e-130:
            return False
    return True


cdef Tally tally_of(const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves):
    cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
    if counted is not None:
        tally.counted = &counted[0]
    if changes is not None:
        tally.changes = &changes[0]
    return tally


cdef class Pass:
    """A chain's weights laid out for the kernels, and the state of a forward pass over it.

    `bands` is stages × (stay, advance, enter, leave) × states, or None for a Markov chain. `cascade` is the r, the p
    and the 1 − p of each state, where the bands are a negative binomial's. For `best`, the weights are given as logs.

    `score`, `sample`, `best` and `smooth` pass over the sequences that `offsets` bound, and write each one's log weight
    to `totals`. `fill(first, last, out)` writes log-potentials to `out`, a slice of `block`. `messages` is 1 × rows ×
    width for a Markov chain, and 2 × rows × width with stages. Each method returns False if underflow or rounding may
    have cost accuracy.
    """

    cdef Moves moves
    cdef Stages line
    cdef Carry carry
    cdef Cursor cursor
    cdef double *work
    cdef double[:, ::1] store
    cdef int64_t[::1] used
    cdef double[:, :, ::1] messages
    cdef Task task
    cdef bitgen_t *bits
    cdef Runs runs
    cdef Tally tally

    def __init__(self, const double[:] initial, const double[:, :] transitions, const double[:, :, :] bands, cascade):
        cdef Py_ssize_t n = initial.shape[0], width = (n + 7) // 8 * 8, i, j, k
        cdef Py_ssize_t stages = 0 if bands is None else bands.shape[0]
        self.store = aligned(2 * n + width + (BANDS + 4) * stages + 72, width, 0)
        self.used = np.zeros(n, np.int64)
        cdef double *outgoing = &self.store[1, 0]
        cdef double *incoming = outgoing + n * width
        cdef double *least_enter = incoming + n * width
        cdef double *padded_bands = least_enter + width
        cdef double *filters = padded_bands + stages * BANDS * width
        self.carry.arriving = filters + (2 * stages + 1) * width
        self.carry.inside = self.carry.arriving + width
        self.carry.present = self.carry.inside + max(stages, 1) * width
        self.cursor.onward = self.carry.present + width
        self.work = self.cursor.onward + stages * width
        self.moves = Moves(n, width, &self.store[0, 0], outgoing, incoming)
        self.line = Stages(stages, padded_bands, least_enter, &self.used[0], NULL)
        if cascade is not None and lay_cascade(filters, stages, width, cascade[0], cascade[1], cascade[2]):
            self.line.cascade = filters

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
    def log_total(self):
        """Of the sequence, up to the last row that was passed."""
        return self.carry.log_total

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
        self.tally = tally_of(counted, changes, moves)
        return self.run(SMOOTH, fill, offsets, block, messages, totals)

    # A sequence can also be taken a stretch at a time. Its first row is `origin`, and `messages` start at row `place`.

    def advance(self, fill, int64_t origin, int64_t first, int64_t last, block, messages, int64_t place):
        """Pass forward over the rows from `first` up to `last`."""
        cdef double[:, ::1] logs = block
        cdef int64_t count
        cdef bint accurate = True
        self.task, self.messages = SAMPLE, messages
        while first < last and accurate:
            count = min(logs.shape[0], last - first)
            fill(first, first + count, block[:count])
            with nogil:
                accurate = self.forward(&logs[0, 0], first - place, count, first == origin)
            first += count
        return accurate

    def retreat(self, int64_t origin, int64_t first, int64_t last, rng, int64_t[::1] starts, int32_t[::1] states):
        """Draw back over the rows from `last` down to `first`, whose messages are the first that were written."""
        cdef bint accurate
        self.bits, self.runs = bit_generator(rng), Runs(0, origin, &starts[0], &states[0])
        with nogil:
            accurate = self.draw(first - origin, last - first)
        return accurate

    def recede(self, int64_t count, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves):
        """As `smooth` does, over the first `count` messages."""
        self.task, self.tally = SMOOTH, tally_of(counted, changes, moves)
        with nogil:
            self.backward(0, count)

    @property
    def forward_state(self):
        cdef Py_ssize_t size = self.cursor.onward - self.carry.arriving
        weights = np.array(<double[:size]> self.carry.arriving)
        return weights, self.carry.norm, self.carry.log_scale, self.carry.log_total

    @forward_state.setter
    def forward_state(self, state):
        cdef double[::1] weights
        weights, self.carry.norm, self.carry.log_scale, self.carry.log_total = state
        memcpy(self.carry.arriving, &weights[0], weights.shape[0] * sizeof(double))

    @property
    def backward_state(self):
        """Set it to None to draw as if the sequence ended where the forward pass is."""
        onward = [self.cursor.onward[k] for k in range(self.line.stages)]
        return self.cursor.state, self.cursor.level, self.cursor.whole, onward

    @backward_state.setter
    def backward_state(self, state):
        self.cursor.state, self.cursor.level, self.cursor.whole, onward = state or (-1, 0, 0, [])
        for k, weight in enumerate(onward):
            self.cursor.onward[k] = weight

    cdef object run(self, Task task, fill, const int64_t[::1] offsets, block, messages, double[::1] totals):
        cdef double[:, ::1] logs = block
        cdef int64_t row = offsets[0], end = offsets[offsets.shape[0] - 1], sequence = 0
        cdef int64_t first, last, stop, origin, place
        cdef bint accurate = True
        self.task, self.messages = task, messages
        while row < end and accurate:
            first, last = row, min(row + logs.shape[0], end)
            fill(first, last, block[: last - first])
            with nogil:
                while row < last and accurate:
                    origin, stop = offsets[sequence], min(offsets[sequence + 1], last)
                    place = 0 if task == SCORE else row - offsets[0] if task == SMOOTH else row - origin
                    accurate = self.forward(&logs[row - first, 0], place, stop - row, row == origin)
                    row = stop
                    if accurate and row == offsets[sequence + 1]:
                        totals[sequence], self.runs.origin = self.carry.log_total, origin
                        sequence += 1
                        accurate = self.backward(origin - offsets[0], row - origin)
        return accurate

    cdef bint forward(self, const double *logs, int64_t place, int64_t count, bint opening) noexcept nogil:
        """Over `count` rows, whose messages go from index `place` on."""
        if opening:
            memcpy(self.carry.arriving, self.moves.initial, self.moves.width * sizeof(double))
            memset(self.carry.inside, 0, self.line.stages * self.moves.width * sizeof(double))
            self.carry.norm, self.carry.log_scale, self.carry.log_total = 1, 0, 0
        if self.task == BEST:
            return active().markov_best(&self.moves, logs, count, self.pointers(place), &self.carry)
        if self.line.stages == 0:
            return active().markov_forward(&self.moves, logs, count, &self.messages[0, place, 0], &self.carry)
        return active().staged_forward(
            &self.moves, &self.line, logs, count, opening, &self.messages[0, place, 0], &self.messages[1, place, 0],
            &self.carry)

    cdef bint backward(self, int64_t before, int64_t count) noexcept nogil:
        """Over a whole sequence of `count` rows, which has `before` rows before it."""
        cdef Tally tally = self.tally
        if self.task == SAMPLE:
            self.cursor.state = -1
            return self.draw(0, count)
        if self.task == BEST:
            self.follow_pointers(count)
        elif self.task == SMOOTH:
            if tally.counted:
                tally.counted += before
            if tally.changes:
                tally.changes += before
            active().markov_smooth(&self.moves, &self.messages[0, before, 0], count, &tally, self.work)
        return True

    cdef bint draw(self, int64_t first, int64_t count) noexcept nogil:
        if self.line.stages:
            return active().staged_sample(
                &self.moves, &self.line, &self.messages[0, 0, 0], &self.messages[1, 0, 0], first, count, &self.carry,
                &self.cursor, self.bits, &self.runs, self.work)
        active().markov_sample(
            &self.moves, &self.messages[0, 0, 0], first, count, &self.cursor, self.bits, &self.runs, self.work)
        return True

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
