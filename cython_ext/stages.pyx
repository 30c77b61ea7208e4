"""The Gibbs update of negative binomial durations, and their law as a line of stages.

bnpts/durations/stages.py explains stays, advances and ways, and negative_binomial.py the layout of the statistics.
There are N states, and R candidates for r.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_beta, random_poisson, random_standard_gamma

from bnpts._kernels.dispatch cimport bit_generator
from bnpts._kernels.parts cimport Segments, address
from scalars cimport log_beta_function, log_of, multiply, pick
from simd cimport ADVANCE, BANDS, ENTER, LEAVE, STAY

cdef enum:
    SEGMENTS, STAYS, BY_R  # the columns of the statistics


cdef double draw_at_least(int64_t r, double p, int64_t least, double *weights, bitgen_t *rng) noexcept nogil:
    """Draw a duration given that it is at least `least`. `weights` is room for r numbers.

    First comes the number j of advances made by then, whose weight is C(least + j − 2, j) (1 − p)^j. Then comes the
    number of stays before the remaining advances, which is a Poisson count whose mean has a Gamma distribution.
    """
    cdef Py_ssize_t j, earlier
    weights[0] = 1
    for j in range(1, r):
        weights[j] = weights[j - 1] * ((least + j - 2) * (1 - p) / j)
        if weights[j] > 1e200:
            for earlier in range(j + 1):
                weights[earlier] *= 1e-200
    cdef Py_ssize_t advances_made = pick(weights, r, rng)
    return least + <double> random_poisson(rng, random_standard_gamma(rng, r - advances_made) * p / (1 - p))


def sample_at_least(const int64_t[:] r, const double[:] p, const int64_t[:] least, rng):
    """Draw durations given that each is at least `least`. All three arrays have one entry for each segment."""
    result = np.empty(r.shape[0])
    cdef double[::1] lengths = result, weights = np.empty(np.max(r, initial=1))
    cdef bitgen_t *bit_source = bit_generator(rng)
    cdef Py_ssize_t s
    with nogil:
        for s in range(r.shape[0]):
            lengths[s] = draw_at_least(r[s], p[s], least[s], &weights[0], bit_source)
    return result


def sum_over_advances(r, advance, lengths):
    """Sum over j, the unseen number of advances that a segment has made when it reaches a length d.

    It makes its (d − 1)-th stay after exactly j < r advances with probability C(d + j − 2, j) (1 − p)^j p^(d − 1).
    Returns the log of the sum of those terms without their last factor, and the mean of j. The arguments are matrices
    that broadcast.
    """
    arguments = np.empty((3, *np.broadcast(r, advance, lengths).shape))
    arguments[0], arguments[1], arguments[2] = r, advance, lengths
    results = np.empty_like(arguments[1:])
    cdef const double *given = <double *> address(arguments)
    cdef double *out = <double *> address(results)
    cdef Py_ssize_t size = results.size // 2, k, j
    cdef double term, total, total_times_j, log_scale  # The first three are in units of exp(log_scale).
    for k in range(size):
        term, total, total_times_j, log_scale = 1, 1, 0, 0
        for j in range(1, <Py_ssize_t> given[k]):
            term *= given[size + k] * (given[2 * size + k] + j - 2) / j
            total += term
            total_times_j += j * term
            if total > 1e200:
                term, total_times_j, log_scale, total = term / total, total_times_j / total, log_scale + log(total), 1
        out[k], out[size + k] = log_scale + log(total), total_times_j / total
    return results[0], results[1]


cdef void write_bands(const int64_t *r, const double *p, Py_ssize_t n, Py_ssize_t stages, double *bands) noexcept nogil:
    """Write the laws of n states as lines of stages, in shape (stages, BANDS, n).

    A segment skips Binomial(r − 1, 1 − p) stages as it enters, and then spends at least a row in each that is left.
    """
    cdef Py_ssize_t state, stage
    cdef double advance, ways, power
    cdef double *of_stage
    memset(bands, 0, stages * BANDS * n * sizeof(double))
    for state in range(n):
        advance, ways, power = 1 - p[state], 1, 1
        for stage in range(r[state]):
            of_stage = bands + stage * BANDS * n + state
            of_stage[STAY * n] = p[state]
            of_stage[ADVANCE * n] = advance if stage else 0
            of_stage[ENTER * n] = ways * power
            ways *= (r[state] - 1. - stage) / (stage + 1)
            power *= advance
        bands[((r[state] - 1) * BANDS + LEAVE) * n + state] = advance
        power = 1
        for stage in reversed(range(r[state])):
            bands[(stage * BANDS + ENTER) * n + state] *= power
            power *= p[state]


def line_of_stages(const int64_t[::1] r, const double[::1] p):
    """Return what `write_bands` writes, with as many stages as the largest r."""
    result = np.empty((np.max(r), <int> BANDS, r.shape[0]))
    write_bands(&r[0], &p[0], r.shape[0], len(result), <double *> address(result))
    return result


cdef class NegativeBinomialPart(Part):
    """The posterior of each state's "r" and "p". They start as in `previous`, which may be None.

    `candidates` holds the values of r in rising order, and `prior` their probabilities. `shapes`, of shape (R, 2), is
    the Beta prior of p under each, and `log_constants` is log P(r) − log B(a, b) up to a constant. A drawn p is kept
    within `p_range`.
    """

    def __init__(self, Py_ssize_t n_states, previous, candidates, prior, shapes, log_constants, p_range):
        self.n_states, self.n_candidates = n_states, len(candidates)
        self.candidates, self.prior = self.hold(candidates, self.n_candidates), self.hold(prior, self.n_candidates)
        self.shapes = self.hold(shapes, 2 * self.n_candidates)
        self.log_constants = self.hold(log_constants, self.n_candidates)
        self.least_p, self.most_p = p_range
        self.largest_r = <Py_ssize_t> self.candidates[self.n_candidates - 1]
        self.r = <int64_t *> self.declare("r", n_states, previous and previous["r"], np.int64)
        self.p = <double *> self.declare("p", n_states, previous and previous["p"])
        self.declare_statistics((n_states, BY_R + 2 * self.n_candidates))
        self.products = <LogProduct *> self.scratch(2 * n_states * self.largest_r)
        cdef Py_ssize_t state, most_stages = self.largest_r
        for state in range(n_states if previous else 0):  # An earlier fit's r need not be among the candidates.
            most_stages = max(most_stages, self.r[state])
        self.weights = self.scratch(most_stages)

    # The statistics. The ways of a segment under r are the product of (stays + j) / j for j < r, so `products` has,
    # for each state and each j, the product of stays + j over the segments.

    def statistics_of(self, const int64_t[:] states, const double[:] lengths):
        """Return the statistics of whole segments with these states and lengths."""
        cdef Py_ssize_t s
        self.clear()
        for s in range(states.shape[0]):
            self.add_segment(states[s], lengths[s])
        self.finish_sums()
        return self.statistics

    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        """Sum the segments, having drawn the full length of each sequence's last."""
        cdef Py_ssize_t s, state, sequence = 0
        cdef int64_t length
        self.clear()
        for s in range(paths.count):
            state, length = paths.states[s], paths.edges[s + 1] - paths.edges[s]
            if paths.edges[s + 1] == paths.offsets[sequence + 1]:
                self.add_segment(state, draw_at_least(self.r[state], self.p[state], length, self.weights, rng))
                sequence += 1
            else:
                self.add_segment(state, length)
        self.finish_sums()

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        memset(self.sums, 0, self.n_states * (BY_R + 2 * self.n_candidates) * sizeof(double))
        for k in range(self.n_states * self.largest_r):
            self.products[k] = LogProduct(1, 0)

    cdef void add_segment(self, Py_ssize_t state, double length) noexcept nogil:
        cdef double *sums = self.sums + state * (BY_R + 2 * self.n_candidates)
        cdef Py_ssize_t j
        sums[<int> SEGMENTS] += 1
        sums[<int> STAYS] += length - 1
        for j in range(1, self.largest_r):
            multiply(&self.products[state * self.largest_r + j], length - 1 + j)

    cdef void finish_sums(self) noexcept nogil:
        """Fill in the advances and the log ways under each r."""
        cdef Py_ssize_t n_candidates = self.n_candidates, state, candidate, j
        cdef double log_ways
        cdef double *sums
        for state in range(self.n_states):
            sums = self.sums + state * (BY_R + 2 * n_candidates)
            log_ways, j = 0, 1
            for candidate in range(n_candidates if sums[<int> SEGMENTS] else 0):
                while j < self.candidates[candidate]:
                    log_ways += log_of(&self.products[state * self.largest_r + j]) - sums[<int> SEGMENTS] * log(j)
                    j += 1
                sums[BY_R + candidate] = sums[<int> SEGMENTS] * self.candidates[candidate]
                sums[BY_R + n_candidates + candidate] = log_ways

    # The posterior.

    def log_r_posterior(self, statistics):
        """Return the unnormalised log posterior of r, of shape (N, R), with p integrated out."""
        self.statistics[...] = statistics
        result = np.empty((self.n_states, self.n_candidates))
        cdef Py_ssize_t state
        for state in range(self.n_states):
            self.write_log_posterior(state, <double *> address(result) + state * self.n_candidates)
        return result

    cdef void write_log_posterior(self, Py_ssize_t state, double *out) noexcept nogil:
        cdef Py_ssize_t n_candidates = self.n_candidates, k
        cdef const double *sums = self.sums + state * (BY_R + 2 * n_candidates)
        for k in range(n_candidates):
            out[k] = self.log_constants[k] + sums[BY_R + n_candidates + k] + log_beta_function(
                self.shapes[2 * k] + sums[<int> STAYS], self.shapes[2 * k + 1] + sums[BY_R + k])

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        """Draw r with p integrated out, and then p given r."""
        cdef Py_ssize_t n_candidates = self.n_candidates, state, k
        cdef const double *sums
        cdef double top, p
        for state in range(self.n_states):
            sums = self.sums + state * (BY_R + 2 * n_candidates)
            if n_candidates == 1 or sums[<int> SEGMENTS] == 0:
                k = pick(self.prior, n_candidates, rng)
            else:
                self.write_log_posterior(state, self.weights)
                top = -INFINITY
                for k in range(n_candidates):
                    top = max(top, self.weights[k])
                for k in range(n_candidates):
                    self.weights[k] = exp(self.weights[k] - top)
                k = pick(self.weights, n_candidates, rng)
            p = random_beta(rng, self.shapes[2 * k] + sums[<int> STAYS], self.shapes[2 * k + 1] + sums[BY_R + k])
            self.r[state], self.p[state] = <int64_t> self.candidates[k], min(max(p, self.least_p), self.most_p)
