"""The fast passes: scaled messages for Markov chains, and for durations that are a line of stages.

N is the number of states, and `width` is N rounded up to a multiple of 8. The structs are described in simd/kernels.h,
and the caller is bnpts/messages/passes/scaled.py.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset

from bnpts._kernels.dispatch cimport active, bit_generator
from simd cimport ADVANCE, BANDS, ENTER, TILE_ROWS


cdef class PythonPotentials(Potentials):
    """A Python function `fill(first, last, out)`, which is always asked to write to the start of `block`."""

    cdef object function, block

    def __init__(self, function, block):
        self.function, self.block, self.width = function, block, block.shape[1]
        self.most_rows = len(block)

    cdef int fill(self, int64_t first, int64_t last, double *out) except -1 nogil:
        with gil:
            self.function(first, last, self.block[: last - first])
        return 0


cdef Tally make_tally(const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves):
    """Point a `Tally` at these arrays. `counted` and `changes` may be None."""
    cdef Tally tally = Tally(NULL, NULL, &moves[0, 0], NULL, NULL)
    if counted is not None:
        tally.counted = &counted[0]
    if changes is not None:
        tally.changes = &changes[0]
    return tally


cdef class Pass(Arrays):
    """A chain's weights laid out for the kernels, and the state of a forward pass over it.

    `initial` has shape (N,) and `transitions` (N, N). For `best`, both are given as logs. `bands` has shape (stages, 4,
    N), with the weights to stay, advance, enter and leave along its second axis, or is None for a Markov chain. Where
    the bands are a negative binomial's, `cascade` holds each state's r and p.

    `score`, `sample`, `best` and `smooth` pass over the sequences that `offsets` bound, and write each one's log weight
    to `totals`. They call `fill(first, last, out)` to have log-potentials written to `out`, a slice of `block`.
    `messages` has shape (1, rows, width) for a Markov chain, and (2, rows, width) with stages. Each of these methods
    returns False if underflow or rounding may have cost accuracy.
    """

    def __init__(self, initial, transitions, bands, cascade):
        cdef Py_ssize_t n = len(initial), stages = 0 if bands is None else len(bands)
        cdef const int64_t[::1] r
        self.allocate(n, stages)
        self.set_chain(self.hold(initial, n), self.hold(transitions, n * n), n, NULL, n, stages)
        if stages:
            self.set_bands(self.hold(bands, stages * BANDS * n))
        if cascade is not None:
            r = cascade[0]
            self.set_cascade(&r[0], self.hold(cascade[1], n))

    cdef int allocate(self, Py_ssize_t n, Py_ssize_t stages) except -1:
        """Make room for chains of up to this many states and stages."""
        cdef Py_ssize_t width = (n + 7) // 8 * 8, size = (2 * n + width + (BANDS + 4) * stages + 72) * width
        self.storage = self.scratch(size + 2 * n)
        self.stages_used = <int64_t *> (self.storage + size)
        return 0

    cdef void set_chain(
        self, const double *initial, const double *transitions, Py_ssize_t n_all, const int32_t *states, Py_ssize_t n,
        Py_ssize_t stages,
    ) noexcept nogil:
        """Divide the storage, and copy in the weights of n of the `n_all` states. NULL `states` are the first n.

        A padding of 1 lets the kernels' test for underflow pass over it.
        """
        cdef Py_ssize_t width = (n + 7) // 8 * 8, i, j, source
        cdef double *outgoing = self.storage + width  # The first row is for the initial weights.
        cdef double *incoming = outgoing + n * width
        cdef double *least_enter = incoming + n * width
        cdef double *bands = least_enter + width
        self.carry.arriving = bands + ((BANDS + 2) * stages + 1) * width  # after any cascade
        self.carry.inside = self.carry.arriving + width
        self.carry.present = self.carry.inside + max(stages, 1) * width
        self.cursor.onward = self.carry.present + width
        self.work = self.cursor.onward + stages * width
        self.chain = Moves(n, width, self.storage, outgoing, incoming)
        self.stage_line = Stages(stages, bands, least_enter, self.stages_used, self.stages_used + n, NULL)

        memset(self.storage, 0, (self.work - self.storage) * sizeof(double))
        for j in range(width):
            least_enter[j] = 1
        for i in range(n):
            source = states[i] if states else i
            self.storage[i] = initial[source]
            for j in range(n):
                outgoing[i * width + j] = transitions[source * n_all + (states[j] if states else j)]
                incoming[j * width + i] = outgoing[i * width + j]
            for j in range(n, width):
                outgoing[i * width + j] = 1

    cdef void set_bands(self, const double *bands) noexcept nogil:
        """Copy in the stages' weights, of shape (stages, BANDS, N)."""
        cdef Py_ssize_t n = self.chain.states, i, k
        cdef double *least_enter = <double *> self.stage_line.least_enter
        cdef int64_t *deepest = <int64_t *> self.stage_line.deepest
        for k in range(self.stage_line.stages * BANDS):
            memcpy(<double *> self.stage_line.bands + k * self.chain.width, bands + k * n, n * sizeof(double))
        for i in range(n):
            self.stages_used[i] = 0
            for k in range(self.stage_line.stages):
                if bands[(k * BANDS + ENTER) * n + i] + bands[(k * BANDS + ADVANCE) * n + i] > 0:
                    least_enter[i] = min(least_enter[i], bands[(k * BANDS + ENTER) * n + i])
                    self.stages_used[i] = k + 1
        for i in reversed(range(n)):
            deepest[i] = max(self.stages_used[i], deepest[i + 1] if i + 1 < n else 0)

    cdef void set_cascade(self, const int64_t *r, const double *stay) noexcept nogil:
        """Write each state's negative binomial as a cascade of r filters, for `cascade_step` in simd/staged.h.

        It is not used if the filters would take up too much of a double's range.
        """
        cdef Py_ssize_t stages = self.stage_line.stages, width = self.chain.width, state, stage
        cdef double *filters = <double *> self.stage_line.bands + stages * BANDS * width
        cdef double power  # of 1 − p
        for state in range(self.chain.states):
            power = 1
            for stage in range(r[state]):
                filters[stage * width + state] = stay[state]
                filters[(stages + stage) * width + state] = power * (stay[state] if stage < r[state] - 1 else 1)
                power *= 1 - stay[state]
            filters[2 * stages * width + state] = power
            if power < 1e-130:
                return
        self.stage_line.cascade = filters

    cdef int use_room(self, double[:, ::1] block, double[:, :, ::1] messages) except -1:
        """Work in these arrays, which the caller must keep alive."""
        self.block, self.block_rows = &block[0, 0], block.shape[0]
        self.messages, self.exits = &messages[0, 0, 0], &messages[messages.shape[0] - 1, 0, 0]
        return 0

    cdef Potentials potentials_for(self, fill, block):
        cdef Potentials potentials = fill if isinstance(fill, Potentials) else PythonPotentials(fill, block)
        if not potentials.width == block.shape[1] == self.chain.width:
            raise ValueError("the log-potentials do not match this chain")
        return potentials

    @property
    def count(self):
        """The number of segments that were written: in order for whole sequences, and by `retreat` last first."""
        return self.segments.count

    @property
    def log_total(self):
        """The log weight of the current sequence, up to the last row that was passed."""
        return self.carry.log_total

    def score(self, fill, offsets, block, messages, totals):
        """Compute the log-likelihoods alone. `messages` needs only as many rows as `block`."""
        return self.run(SCORE, fill, offsets, block, messages, totals)

    def sample(self, fill, offsets, block, messages, totals, rng, int64_t[::1] starts, int32_t[::1] states):
        """Draw a path into `starts` and `states`. `messages` needs the rows of the longest sequence."""
        self.bit_source, self.segments = bit_generator(rng), Runs(0, 0, &starts[0], &states[0])
        return self.run(SAMPLE, fill, offsets, block, messages, totals)

    def best(self, fill, offsets, block, messages, totals, int64_t[::1] starts, int32_t[::1] states):
        """Write a Markov chain's Viterbi path to `starts` and `states`.

        `messages` holds 16-bit back-pointers, so it needs a quarter of the rows of the longest sequence.
        """
        cdef Py_ssize_t i, j, n = self.chain.states
        for i in range(n + 1):
            for j in range(n, self.chain.width):
                self.storage[i * self.chain.width + j] = -INFINITY
        self.segments = Runs(0, 0, &starts[0], &states[0])
        return self.run(BEST, fill, offsets, block, messages, totals)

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
        return self.run(SMOOTH, fill, offsets, block, messages, totals)

    def smooth_few(self, fill, int64_t origin, block, messages, double[:, ::1] out):
        """Write p(z_t = k | y_1:T) of the sequence from row `origin` to `out`, of shape (T, N), by simd/few.h.

        `messages` needs T / 8 + 257 rows. Returns False if the chain has too many states, or accuracy may have been
        lost.
        """
        cdef Potentials potentials = self.potentials_for(fill, block)
        cdef int64_t n_rows = out.shape[0], n_tiled = (n_rows - 1) // TILE_ROWS * TILE_ROWS, first = 0, count, t, k
        cdef double[::1] onward = np.empty(self.chain.width)
        cdef double[:, ::1] unused_counts = np.zeros((self.chain.states + 1, self.chain.width))
        cdef Tally tally = make_tally(None, None, unused_counts)
        self.use_room(block, messages)
        cdef double *legs = self.messages + TILE_ROWS * self.chain.width
        self.carry.log_total = 0
        with nogil:
            memcpy(self.carry.arriving, self.chain.initial, self.chain.width * sizeof(double))
            while first < n_tiled:
                count = min(min(self.block_rows, potentials.most_rows) // TILE_ROWS * TILE_ROWS, n_tiled - first)
                potentials.fill(origin + first, origin + first + count, self.block)
                if not active().few_forward(&self.chain, self.block, first, count, &out[0, 0], legs, &self.carry):
                    with gil:
                        return False
                first += count
            memcpy(&onward[0], self.carry.arriving, self.chain.width * sizeof(double))
        # The last rows, which fill no tile, are smoothed in the usual way.
        if not self.advance(potentials, -1, origin + n_tiled, origin + n_rows, block, messages, origin + n_tiled):
            return False
        with nogil:
            active().markov_smooth(&self.chain, self.messages, n_rows - n_tiled, &tally, self.work)
            for k in range(self.chain.states):
                onward[k] = self.messages[k] / onward[k]
                for t in range(n_tiled, n_rows):
                    out[t, k] = self.messages[(t - n_tiled) * self.chain.width + k]
            active().few_backward(&self.chain, n_tiled, &out[0, 0], legs, &onward[0])
        return True

    # The next methods take a sequence a stretch at a time. Its first row is `origin`, and the first row of `messages`
    # is for row `place`.

    def advance(self, fill, int64_t origin, int64_t first, int64_t last, block, messages, int64_t place):
        """Pass forward over the rows from `first` up to `last`. Returns False if accuracy may have been lost."""
        cdef Potentials potentials = self.potentials_for(fill, block)
        cdef int64_t count
        cdef bint accurate = True
        self.task = SAMPLE
        self.use_room(block, messages)
        with nogil:
            while first < last and accurate:
                count = min(self.block_rows, potentials.most_rows, last - first)
                potentials.fill(first, first + count, self.block)
                accurate = self.forward(self.block, first - place, count, first == origin)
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

    def recede(
        self, int64_t place, int64_t count, const uint8_t[::1] counted, double[::1] changes, double[:, ::1] moves
    ):
        """Smooth backward over `count` messages from index `place`, with the arguments and the results of `smooth`."""
        cdef Tally tally = make_tally(counted, changes, moves)
        with nogil:
            active().markov_smooth(&self.chain, self.messages + place * self.chain.width, count, &tally, self.work)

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

    cdef bint run(self, Task task, fill, const int64_t[::1] offsets, block, messages, double[::1] totals) except -1:
        cdef Potentials potentials = self.potentials_for(fill, block)
        cdef bint accurate
        self.task = task
        self.use_room(block, messages)
        with nogil:
            accurate = self.run_sequences(potentials, &offsets[0], offsets.shape[0] - 1, &totals[0])
        return accurate

    cdef bint run_sequences(
        self, Potentials potentials, const int64_t *offsets, Py_ssize_t n_sequences, double *totals
    ) except -1 nogil:
        """Pass forward a block of rows at a time, and backward over each sequence as soon as it is complete."""
        cdef int64_t row = offsets[0], end = offsets[n_sequences], sequence = 0, first, last, stop, origin, place
        while row < end:
            first, last = row, min(row + min(self.block_rows, potentials.most_rows), end)
            potentials.fill(first, last, self.block)
            while row < last:
                origin, stop = offsets[sequence], min(offsets[sequence + 1], last)
                place = 0 if self.task == SCORE else row - offsets[0] if self.task == SMOOTH else row - origin
                if not self.forward(self.block + (row - first) * self.chain.width, place, stop - row, row == origin):
                    return False
                row = stop
                if row == offsets[sequence + 1]:
                    totals[sequence], self.segments.origin = self.carry.log_total, origin
                    sequence += 1
                    if not self.backward(origin - offsets[0], row - origin):
                        return False
        return True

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
        cdef int64_t start = place * self.chain.width
        if self.stage_line.stages == 0:
            return active().markov_forward(
                &self.chain, log_potentials, count, self.messages + start, self.task != SCORE, &self.carry)
        return active().staged_forward(
            &self.chain, &self.stage_line, log_potentials, count, is_opening, self.messages + start, self.exits + start,
            &self.carry)

    cdef bint backward(self, int64_t rows_before, int64_t count) noexcept nogil:
        """Do the task's backward pass over a whole sequence of `count` rows, which follows `rows_before` rows."""
        cdef Tally tally = self.tally
        cdef int64_t first_segment = self.segments.count
        if self.task == SAMPLE:
            self.cursor.state = -1
            if not self.sample_backward(0, count):
                return False
            self.put_in_order(first_segment)
        elif self.task == BEST:
            self.follow_back_pointers(count)
            self.put_in_order(first_segment)
        elif self.task == SMOOTH:
            if tally.counted:
                tally.counted += rows_before
            if tally.changes:
                tally.changes += rows_before
            active().markov_smooth(
                &self.chain, self.messages + rows_before * self.chain.width, count, &tally, self.work)
        return True

    cdef bint sample_backward(self, int64_t first, int64_t count) noexcept nogil:
        """Draw the states of `count` rows, from the last of them back to the sequence's row `first`."""
        if self.stage_line.stages:
            return active().staged_sample(
                &self.chain, &self.stage_line, self.messages, self.exits, first, count, &self.carry,
                &self.cursor, self.bit_source, &self.segments, self.work)
        active().markov_sample(
            &self.chain, self.messages, first, count, &self.cursor, self.bit_source, &self.segments, self.work)
        return True

    cdef int16_t *back_pointers(self, int64_t t) noexcept nogil:
        """Return row t's back-pointers: for each state at the next row, the best state to come from."""
        return <int16_t *> self.messages + t * self.chain.width

    cdef void follow_back_pointers(self, int64_t count) noexcept nogil:
        """Write the segments of the Viterbi path of a sequence of `count` rows, last first."""
        cdef const int16_t *pointers = self.back_pointers(0)
        cdef int64_t width = self.chain.width, state = 0, t = count - 1
        while self.carry.inside[state] < 0:
            state += 1
        while t >= 0:
            while t and pointers[(t - 1) * width + state] == state:
                t -= 1
            self.segments.starts[self.segments.count] = self.segments.origin + t
            self.segments.states[self.segments.count] = state
            self.segments.count += 1
            t -= 1
            if t >= 0:
                state = pointers[t * width + state]

    cdef void put_in_order(self, int64_t first_segment) noexcept nogil:
        """Reverse the segments from this one on, which are those of a sequence that was walked from its end."""
        cdef int64_t *starts = self.segments.starts
        cdef int32_t *states = self.segments.states
        cdef int64_t i = first_segment, j = self.segments.count - 1
        while i < j:
            starts[i], starts[j] = starts[j], starts[i]
            states[i], states[j] = states[j], states[i]
            i, j = i + 1, j - 1
