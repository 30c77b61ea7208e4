"""The fast passes: scaled messages for Markov chains, and for durations that are a line of stages.

N is the number of states, and `width` is N rounded up to a multiple of 8. The structs are described in simd/kernels.h,
and the caller is bnpts/messages/passes/scaled.py.
"""

import numpy as np

from libc.math cimport INFINITY, pow
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport ADVANCE, BANDS, ENTER, Carry, Cursor, Moves, Runs, Stages, Tally


cdef enum Task:
    SCORE, SAMPLE, SMOOTH, BEST


cdef bint lay_out_cascade(
    double *filters, Py_ssize_t stages, Py_ssize_t width, const int64_t[:] r, const double[:] stay,
    const double[:] leave,
):
    """Write each state's negative binomial as a cascade of r filters, for `cascade_step` in simd/staged.h.

    Returns False if the filters would use up too much of a double's range.
    """
    cdef Py_ssize_t state, stage
    for state in range(r.shape[0]):
        for stage in range(r[state]):
            filters[stage * width + state] = stay[state]
            filters[(stages + stage) * width + state] = (
                pow(leave[state], <double> stage) * (stay[state] if stage < r[state] - 1 else 1))
        filters[2 * stages * width + state] = pow(leave[state], <double> r[state])
        if filters[2 * stages * width + state] < 1e-130:
            return False
    return True


cdef Tally make_tally(const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves):
    """Point a `Tally` at these arrays. `counted` and `changes` may be None."""
    cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
    if counted is not None:
        tally.counted = &counted[0]
    if changes is not None:
        tally.changes = &changes[0]
    return tally


cdef class Pass:
    """A chain's weights laid out for the kernels, and the state of a forward pass over it.

    `initial` has shape (N,) and `transitions` (N, N). For `best`, both are given as logs. `bands` has shape (stages, 4,
    N), with the weights to stay, advance, enter and leave along its second axis, or is None for a Markov chain. Where
    the bands are a negative binomial's, `cascade` holds each state's r, p and 1 − p.

    `score`, `sample`, `best` and `smooth` pass over the sequences that `offsets` bound, and write each one's log weight
    to `totals`. They call `fill(first, last, out)` to have log-potentials written to `out`, a slice of `block`.
    `messages` has shape (1, rows, width) for a Markov chain, and (2, rows, width) with stages. Each of these methods
    returns False if underflow or rounding may have cost accuracy.
    """

    cdef Moves chain  # the initial weights and the transition matrix
    cdef Stages stage_line  # the durations; a Markov chain has no stages
    cdef Carry carry  # what the forward pass carries from one block of rows to the next
    cdef Cursor cursor  # what a backward draw carries from one stretch of rows to the one before
    cdef double *work
    cdef double[:, ::1] storage  # the memory that all of the above point into
    cdef int64_t[::1] stages_used  # for each state, one past the last stage that it can reach
    cdef double[:, :, ::1] messages
    cdef Task task
    cdef bitgen_t *bit_source
    cdef Runs segments  # where a drawn path, or the best one, is written
    cdef Tally tally  # where expected counts are added

    def __init__(self, const double[:] initial, const double[:, :] transitions, const double[:, :, :] bands, cascade):
        cdef Py_ssize_t n = initial.shape[0], width = (n + 7) // 8 * 8, i, j, k
        cdef Py_ssize_t stages = 0 if bands is None else bands.shape[0]
        self.storage = aligned(2 * n + width + (BANDS + 4) * stages + 72, width, 0)
        self.stages_used = np.zeros(n, np.int64)
        # Divide the storage. Its first row is for the initial weights.
        cdef double *outgoing = &self.storage[1, 0]
        cdef double *incoming = outgoing + n * width
        cdef double *least_enter = incoming + n * width
        cdef double *padded_bands = least_enter + width
        cdef double *filters = padded_bands + stages * BANDS * width
        self.carry.arriving = filters + (2 * stages + 1) * width
        self.carry.inside = self.carry.arriving + width
        self.carry.present = self.carry.inside + max(stages, 1) * width
        self.cursor.onward = self.carry.present + width
        self.work = self.cursor.onward + stages * width
        self.chain = Moves(n, width, &self.storage[0, 0], outgoing, incoming)
        self.stage_line = Stages(stages, padded_bands, least_enter, &self.stages_used[0], NULL)
        if cascade is not None and lay_out_cascade(filters, stages, width, cascade[0], cascade[1], cascade[2]):
            self.stage_line.cascade = filters

        # Copy the weights in. A padding of 1 lets the kernels' test for underflow pass over it.
        for j in range(width):
            least_enter[j] = 1
        for i in range(n):
            self.storage[0, i] = initial[i]
            for j in range(n):
                outgoing[i * width + j] = incoming[j * width + i] = transitions[i, j]
            for j in range(n, width):
                outgoing[i * width + j] = 1
            for k in range(stages):
                for j in range(BANDS):
                    padded_bands[(k * BANDS + j) * width + i] = bands[k, j, i]
                if bands[k, <int> ENTER, i] + bands[k, <int> ADVANCE, i] > 0:
                    least_enter[i] = min(least_enter[i], bands[k, <int> ENTER, i])
                    self.stages_used[i] = k + 1

    @property
    def count(self):
        """The number of segments that were written. They are in no useful order."""
        return self.segments.count

    @property
    def log_total(self):
        """The log weight of the current sequence, up to the last row that was passed."""
        return self.carry.log_total

    def score(self, fill, offsets, block, messages, totals):
        """Compute the log-likelihoods alone. `messages` needs only as many rows as `block`."""
        return self.run_sequences(SCORE, fill, offsets, block, messages, totals)

    def sample(self, fill, offsets, block, messages, totals, rng, int64_t[::1] starts, int32_t[::1] states):
        """Draw a path into `starts` and `states`. `messages` needs the rows of the longest sequence."""
        self.bit_source, self.segments = bit_generator(rng), Runs(0, 0, &starts[0], &states[0])
        return self.run_sequences(SAMPLE, fill, offsets, block, messages, totals)

    def best(self, fill, offsets, block, messages, totals, int64_t[::1] starts, int32_t[::1] states):
        """Write a Markov chain's Viterbi path to `starts` and `states`.

        `messages` holds 16-bit back-pointers, so it needs a quarter of the rows of the longest sequence.
        """
        cdef Py_ssize_t i, j, n = self.chain.states
        for i in range(n + 1):
            for j in range(n, self.chain.width):
                self.storage[i, j] = -INFINITY
        self.segments = Runs(0, 0, &starts[0], &states[0])
        return self.run_sequences(BEST, fill, offsets, block, messages, totals)

    def smooth(
        self, fill, offsets, block, messages, totals, const uint8_t[::1] counted, double[::1] changes,
        double[:, ::1] moves,
    ):
        """Leave a Markov chain's smoothed probabilities p(z_t = k | y_1:T), for all rows, in `messages`.

        The expected transition counts are added to `moves`, of shape (N + 1, width), whose last row is for first
        states. Only the rows that `counted` marks count, and each row's probability of a change is written to
        `changes`. Either may be None. See `Tally` in simd/kernels.h.
        """
        self.tally = make_tally(counted, changes, moves)
        return self.run_sequences(SMOOTH, fill, offsets, block, messages, totals)

    # The next methods take a sequence a stretch at a time. Its first row is `origin`, and the first row of `messages`
    # is for row `place`.

    def advance(self, fill, int64_t origin, int64_t first, int64_t last, block, messages, int64_t place):
        """Pass forward over the rows from `first` up to `last`. Returns False if accuracy may have been lost."""
        cdef double[:, ::1] log_potentials = block
        cdef int64_t count
        cdef bint accurate = True
        self.task, self.messages = SAMPLE, messages
        while first < last and accurate:
            count = min(log_potentials.shape[0], last - first)
            fill(first, first + count, block[:count])
            with nogil:
                accurate = self.forward(&log_potentials[0, 0], first - place, count, first == origin)
            first += count
        return accurate

    def retreat(self, int64_t origin, int64_t first, int64_t last, rng, int64_t[::1] starts, int32_t[::1] states):
        """Sample backward over the rows from `last` down to `first`, whose messages lie at the start of `messages`.

        Returns False if accuracy may have been lost.
        """
        cdef bint accurate
        self.bit_source, self.segments = bit_generator(rng), Runs(0, origin, &starts[0], &states[0])
        with nogil:
            accurate = self.sample_backward(first - origin, last - first)
        return accurate

    def recede(self, int64_t count, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves):
        """Smooth backward over the first `count` messages, with the arguments and the results of `smooth`."""
        self.task, self.tally = SMOOTH, make_tally(counted, changes, moves)
        with nogil:
            self.backward(0, count)

    @property
    def forward_state(self):
        """A copy of what the forward pass carries. Set it again to resume the pass from this row."""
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
        """A copy of what the backward draw carries to the stretch before.

        Set it to None to draw as if the sequence ended where the forward pass is.
        """
        onward = [self.cursor.onward[k] for k in range(self.stage_line.stages)]
        return self.cursor.state, self.cursor.level, self.cursor.whole, onward

    @backward_state.setter
    def backward_state(self, state):
        self.cursor.state, self.cursor.level, self.cursor.whole, onward = state or (-1, 0, 0, [])
        for k, weight in enumerate(onward):
            self.cursor.onward[k] = weight

    cdef object run_sequences(self, Task task, fill, const int64_t[::1] offsets, block, messages, double[::1] totals):
        """Pass forward a block of rows at a time, and backward over each sequence as soon as it is complete."""
        cdef double[:, ::1] log_potentials = block
        cdef int64_t row = offsets[0], end = offsets[offsets.shape[0] - 1], sequence = 0
        cdef int64_t first, last, stop, origin, place
        cdef bint accurate = True
        self.task, self.messages = task, messages
        while row < end and accurate:
            first, last = row, min(row + log_potentials.shape[0], end)
            fill(first, last, block[: last - first])
            with nogil:
                while row < last and accurate:
                    origin, stop = offsets[sequence], min(offsets[sequence + 1], last)
                    place = 0 if task == SCORE else row - offsets[0] if task == SMOOTH else row - origin
                    accurate = self.forward(&log_potentials[row - first, 0], place, stop - row, row == origin)
                    row = stop
                    if accurate and row == offsets[sequence + 1]:
                        totals[sequence], self.segments.origin = self.carry.log_total, origin
                        sequence += 1
                        accurate = self.backward(origin - offsets[0], row - origin)
        return accurate

    cdef bint forward(self, const double *log_potentials, int64_t place, int64_t count, bint is_opening) noexcept nogil:
        """Pass forward over `count` rows, and write their messages from index `place` on.

        `is_opening` says that the first of these rows begins a sequence.
        """
        if is_opening:
            memcpy(self.carry.arriving, self.chain.initial, self.chain.width * sizeof(double))
            memset(self.carry.inside, 0, self.stage_line.stages * self.chain.width * sizeof(double))
            self.carry.norm, self.carry.log_scale, self.carry.log_total = 1, 0, 0
        if self.task == BEST:
            return active().markov_best(&self.chain, log_potentials, count, self.back_pointers(place), &self.carry)
        if self.stage_line.stages == 0:
            return active().markov_forward(&self.chain, log_potentials, count, &self.messages[0, place, 0], &self.carry)
        return active().staged_forward(
            &self.chain, &self.stage_line, log_potentials, count, is_opening, &self.messages[0, place, 0],
            &self.messages[1, place, 0], &self.carry)

    cdef bint backward(self, int64_t rows_before, int64_t count) noexcept nogil:
        """Do the task's backward pass over a whole sequence of `count` rows, which follows `rows_before` rows."""
        cdef Tally tally = self.tally
        if self.task == SAMPLE:
            self.cursor.state = -1
            return self.sample_backward(0, count)
        if self.task == BEST:
            self.follow_back_pointers(count)
        elif self.task == SMOOTH:
            if tally.counted:
                tally.counted += rows_before
            if tally.changes:
                tally.changes += rows_before
            active().markov_smooth(&self.chain, &self.messages[0, rows_before, 0], count, &tally, self.work)
        return True

    cdef bint sample_backward(self, int64_t first, int64_t count) noexcept nogil:
        """Draw the states of `count` rows, from the last of them back to the sequence's row `first`."""
        if self.stage_line.stages:
            return active().staged_sample(
                &self.chain, &self.stage_line, &self.messages[0, 0, 0], &self.messages[1, 0, 0], first, count,
                &self.carry, &self.cursor, self.bit_source, &self.segments, self.work)
        active().markov_sample(
            &self.chain, &self.messages[0, 0, 0], first, count, &self.cursor, self.bit_source, &self.segments,
            self.work)
        return True

    cdef inline int16_t *back_pointers(self, int64_t t) noexcept nogil:
        """Return row t's back-pointers: for each state at the next row, the best state to come from."""
        return <int16_t *> &self.messages[0, 0, 0] + t * self.chain.width

    cdef void follow_back_pointers(self, int64_t count) noexcept nogil:
        """Write the segments of the Viterbi path of a sequence of `count` rows, last first."""
        cdef int64_t state = 0, previous_state, t
        while self.carry.inside[state] < 0:
            state += 1
        for t in reversed(range(count)):
            previous_state = self.back_pointers(t - 1)[state] if t else -1
            if previous_state != state:
                self.segments.starts[self.segments.count], self.segments.states[self.segments.count] = (
                    self.segments.origin + t, state)
                self.segments.count += 1
                state = previous_state
