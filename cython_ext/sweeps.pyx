"""Runs Gibbs sweeps one after another without the GIL, for a model whose parts all have a compiled form.

The caller is bnpts/inference/mcmc/compiled_sweeps.py. N is the number of states.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport bit_generator
from bnpts._kernels.parts cimport Arrays, EmissionPart, Potentials, Segments, TransitionPart, address
from bnpts._kernels.runs cimport segments_of
from bnpts._kernels.scaled cimport SAMPLE, Pass
from bnpts._kernels.stages cimport NegativeBinomialPart, write_bands
from simd cimport BANDS, Runs


cdef Py_ssize_t list_reachable(
    const double *initial, const double *matrix, Py_ssize_t n, double negligible, int32_t *states, uint8_t *is_reached
) noexcept nogil:
    """List in order the states to which some run of transitions leads, none of them negligible, and count them."""
    cdef Py_ssize_t n_found = 0, n_left = 0, k
    cdef const double *row = initial
    memset(is_reached, 0, n)
    while True:
        for k in range(n):
            if row[k] > negligible and not is_reached[k]:
                is_reached[k], states[n_found] = True, k
                n_found += 1
        if n_left == n_found:
            break
        row = matrix + states[n_left] * n
        n_left += 1
    n_found = 0
    for k in range(n):
        states[n_found] = k
        n_found += is_reached[k]
    return n_found


def reachable(const double[::1] initial, const double[:, ::1] matrix, double negligible):
    """Return the states that `list_reachable` lists."""
    result = np.empty(initial.shape[0], np.int32)
    cdef int32_t[::1] states = result
    cdef uint8_t[::1] is_reached = np.empty(initial.shape[0], np.uint8)
    return result[: list_reachable(&initial[0], &matrix[0, 0], len(result), negligible, &states[0], &is_reached[0])]


cdef void sort_by_falling(const int64_t *keys, int32_t *states, Py_ssize_t n) noexcept nogil:
    """Sort states by their keys, from the largest, and keep ties in order."""
    cdef Py_ssize_t k, place
    for k in range(1, n):
        place = k
        while place and keys[states[place - 1]] < keys[states[place]]:
            states[place - 1], states[place] = states[place], states[place - 1]
            place -= 1


ctypedef struct Copy:
    const char *source
    char *target
    Py_ssize_t size


cdef class History(Arrays):
    """Copies of some parts' parameters after each of up to `length` sweeps. `stacked` has a dict for each part."""

    cdef readonly list stacked
    cdef Copy *copies
    cdef Py_ssize_t n_copies

    def __init__(self, list parts, Py_ssize_t length):
        self.stacked = []
        self.copies = <Copy *> self.scratch(3 * sum([len(part.parameters) for part in parts]))
        for part in parts:
            self.stacked.append({})
            for name, present in part.parameters.items():
                stack = self.stacked[len(self.stacked) - 1][name] = np.empty((length, *present.shape), present.dtype)
                self.copies[self.n_copies] = Copy(<char *> address(present), <char *> address(stack), present.nbytes)
                self.n_copies += 1

    cdef void keep(self, Py_ssize_t sweep) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_copies):
            memcpy(self.copies[k].target + sweep * self.copies[k].size, self.copies[k].source, self.copies[k].size)


cdef class Sweeper(Arrays):
    """The parts of one chain, and the pass that draws its paths. `duration` is None for a Markov model.

    `emission` must have the data attached. `block` and `messages` are as for `Pass.sample`, with room for all states.
    """

    cdef TransitionPart transitions
    cdef EmissionPart emission
    cdef NegativeBinomialPart duration
    cdef Pass forward_pass
    cdef object room
    cdef int32_t *states  # those that the paths are drawn among
    cdef uint8_t *is_reached
    cdef int64_t *r  # of those states
    cdef double *p
    cdef double *bands

    def __init__(
        self, TransitionPart transitions, EmissionPart emission, NegativeBinomialPart duration, block, messages
    ):
        cdef Py_ssize_t n = transitions.n_states, stages = 0 if duration is None else duration.largest_r
        self.transitions, self.emission, self.duration, self.room = transitions, emission, duration, (block, messages)
        self.forward_pass = Pass.__new__(Pass)
        self.forward_pass.allocate(n, stages)
        self.forward_pass.use_room(block, messages)
        self.forward_pass.task = SAMPLE
        self.p = self.scratch((4 + stages * BANDS) * n)
        self.r, self.states = <int64_t *> (self.p + n), <int32_t *> (self.p + 2 * n)
        self.is_reached, self.bands = <uint8_t *> (self.p + 3 * n), self.p + 4 * n

    def run(
        self, first_paths, const double[::1] negligible, History history, int64_t[::1] edges, int32_t[::1] states,
        int64_t[::1] bounds, double[::1] log_densities, rng,
    ):
        """Make a sweep for each entry of `negligible`, which is the chance below which a state is left out of it.

        The drawn paths are written as `StackedPaths`. The run ends early once the next might not fit, or once the pass
        declines to draw them. Returns the number of draws of the parameters, and the number that have their paths.
        """
        cdef Segments paths = segments_of(first_paths)
        cdef bitgen_t *bit_source = bit_generator(rng)
        cdef Py_ssize_t n_sequences = len(first_paths.offsets) - 1, n_drawn = 0, n_whole = 0, start, s
        cdef int64_t n_rows = paths.offsets[n_sequences]
        cdef double *totals = self.scratch(n_sequences)
        cdef bint has_duration = self.duration is not None
        cdef Potentials potentials = self.emission.potentials
        bounds[0] = 0
        self.forward_pass.bit_source = bit_source
        with nogil:
            while n_drawn < negligible.shape[0] and bounds[n_drawn] + n_rows < edges.shape[0]:
                # 1. Whatever is unobserved, and the sufficient statistics.
                self.emission.gather(&paths, bit_source)
                if has_duration:
                    self.duration.gather(&paths, bit_source)
                self.transitions.gather(&paths, bit_source)

                # 2. The parameters.
                self.transitions.draw(bit_source)
                self.emission.draw(bit_source)
                if has_duration:
                    self.duration.draw(bit_source)
                history.keep(n_drawn)
                n_drawn += 1

                # 3. The paths.
                self.lay_out(self.choose_states(&paths, negligible[n_whole]), has_duration)
                start = bounds[n_whole]
                self.forward_pass.segments = Runs(0, 0, &edges[start], &states[start])
                if not self.forward_pass.run_sequences(potentials, paths.offsets, n_sequences, totals):
                    break
                paths.count, paths.edges, paths.states = self.forward_pass.segments.count, &edges[start], &states[start]
                for s in range(start, start + paths.count):
                    states[s] = self.states[states[s]]
                edges[start + paths.count], states[start + paths.count] = n_rows, 0
                log_densities[n_whole] = 0
                for s in range(n_sequences):
                    log_densities[n_whole] += totals[s]
                n_whole += 1
                bounds[n_whole] = start + paths.count + 1
        return n_drawn, n_whole

    cdef Py_ssize_t choose_states(self, const Segments *paths, double negligible) noexcept nogil:
        """List the states that are within reach, or all of them if the last paths use one that is not."""
        cdef Py_ssize_t n = self.transitions.n_states, s
        cdef const double *rows = self.transitions.rows
        cdef Py_ssize_t n_reached = list_reachable(rows + n * n, rows, n, negligible, self.states, self.is_reached)
        for s in range(paths.count):
            if not self.is_reached[paths.states[s]]:
                return list_reachable(rows + n * n, rows, n, -1, self.states, self.is_reached)
        return n_reached

    cdef void lay_out(self, Py_ssize_t n, bint has_duration) noexcept nogil:
        """Give the pass the present parameters of the n chosen states, in the order in which it is quickest."""
        cdef Py_ssize_t n_all = self.transitions.n_states, stages = 0, k
        cdef const double *rows = self.transitions.rows
        if has_duration:
            sort_by_falling(self.duration.r, self.states, n)
            for k in range(n):
                self.r[k], self.p[k] = self.duration.r[self.states[k]], self.duration.p[self.states[k]]
            stages = self.r[0]
        self.forward_pass.set_chain(rows + n_all * n_all, rows, n_all, self.states, n, stages)
        if has_duration:
            write_bands(self.r, self.p, n, stages, self.bands)
            self.forward_pass.set_bands(self.bands)
            self.forward_pass.set_cascade(self.r, self.p)
        self.emission.prepare(self.states, n)
