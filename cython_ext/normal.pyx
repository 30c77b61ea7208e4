"""The Gibbs update of Gaussian and Student's t emissions.

bnpts/emissions/normal.py describes the prior and its moment matrices, and student_t.py the hidden weights and the
further statistics. There are N states and D columns.
"""

import numpy as np

from libc.math cimport INFINITY, exp, isnan, lgamma, log, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma

from bnpts._kernels.dispatch cimport bit_generator
from bnpts._kernels.gaussian cimport Densities, RowDensities
from bnpts._kernels.parts cimport EmissionPart, Segments, address
from bnpts._kernels.runs cimport moments_room, segments_of, sum_moments
from scalars cimport LogProduct, log_of, multiply, slice_step
from triangular cimport (
    Conditioning, complete_row, condition_row, conditioning_in, conditioning_room, draw_coefficients,
    draw_covariance_root, write_cholesky, write_whitening,
)

cdef enum Kind:
    FULL, DIAGONAL, SHARED, KNOWN

KINDS = {"full": FULL, "diagonal": DIAGONAL, "shared": SHARED, "known": KNOWN}


def has_partial_rows(const double[:, :] rows):
    """Tell whether any row has some cells missing, but not all."""
    cdef Py_ssize_t t, j
    for t in range(rows.shape[0] if rows.shape[1] > 1 else 0):
        for j in range(1, rows.shape[1]):
            if (rows[t, j] != rows[t, j]) != (rows[t, 0] != rows[t, 0]):
                return True
    return False


cdef class GaussianPart(EmissionPart):
    """The normal-inverse-Wishart posterior of each state's "mean" and "covariance".

    `family` is an adapted `Normal`. The parameters start as in `previous`, which may be None.
    """

    # The prior.
    cdef Kind kind
    cdef Py_ssize_t columns
    cdef const double *centre
    cdef const double *prior_moments
    cdef const double *scale
    cdef const double *rounding
    cdef double prior_dof

    cdef double *mean
    cdef double *covariance
    cdef double *dof  # NULL for a Gaussian
    cdef Py_ssize_t n_sums  # in one state's statistics

    # Room to work in.
    cdef double *factors  # for each state, the Cholesky factor of its posterior's moment matrix; or its whitening
    cdef double *matrix
    cdef double *root
    cdef double *vector
    cdef Conditioning conditioning

    # The data, once it is attached.
    cdef const double *rows
    cdef double *augmented  # the rows with a draw of what is hidden; NULL if nothing is
    cdef bint is_augmented  # whether the next `gather` has been given that draw
    cdef double *moments_work
    cdef double weight
    cdef Densities densities
    cdef object rounding_variance

    def __init__(self, family, Py_ssize_t n_states, previous):
        self.set_up(family, n_states, previous, "covariance")
        self.n_sums = (self.columns + 1) * (self.columns + 1)
        self.declare_statistics((n_states, self.columns + 1, self.columns + 1))

    cdef int set_up(self, family, Py_ssize_t n_states, previous, str covariance_name) except -1:
        prior, self.rounding_variance = family.regression_prior, family.rounding_variance
        cdef Py_ssize_t columns = len(prior.scale), square = (columns + 1) * (columns + 1)
        self.n_states, self.columns = n_states, columns
        self.kind, self.prior_dof = KINDS[prior.covariance_kind], prior.dof
        self.centre, self.prior_moments = self.hold(family.centre, columns), self.hold(prior.moments, square)
        self.scale = self.hold(prior.scale, columns * columns)
        self.rounding = self.hold_if_given(self.rounding_variance, columns)
        self.mean = <double *> self.declare("mean", (n_states, columns), previous and previous["mean"])
        self.covariance = <double *> self.declare(
            covariance_name, (n_states, columns, columns), previous and previous[covariance_name])
        self.factors = self.scratch((n_states + 3) * square + conditioning_room(columns))
        self.matrix = self.factors + n_states * square
        self.root = self.matrix + square
        self.vector = self.root + square
        self.conditioning = conditioning_in(self.vector + square, columns)
        return 0

    # What is hidden: the missing cells of partly missing rows, and Student's weights.

    def augment(self, rows, paths, rng):
        """Return the rows with a draw of what is hidden, given the paths. Any weights are a last column."""
        cdef Segments segments = segments_of(paths)
        cdef bitgen_t *bit_source = bit_generator(rng)
        self.rows = self.hold(rows, segments.edges[segments.count] * self.columns)
        result = np.empty((len(rows), self.columns + (self.dof != NULL)))
        self.augmented = <double *> address(result)
        with nogil:
            self.draw_hidden(&segments, bit_source)
        self.augmented = NULL
        return result

    cdef void draw_hidden(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        cdef Py_ssize_t columns = self.columns, square = columns * columns, s
        for s in range(self.n_states):
            write_whitening(self.covariance + s * square, columns, self.factors + s * square, self.matrix)
        for s in range(paths.count):
            self.augment_segment(paths.edges[s], paths.edges[s + 1], paths.states[s], rng)

    cdef void augment_segment(self, int64_t first, int64_t last, Py_ssize_t state, bitgen_t *rng) noexcept nogil:
        cdef Py_ssize_t columns = self.columns, t, j, n_missing
        cdef const double *mean = self.mean + state * columns
        cdef double *row = self.augmented + first * columns
        memcpy(row, self.rows + first * columns, (last - first) * columns * sizeof(double))
        for t in range(first, last):
            n_missing = 0
            for j in range(columns):
                n_missing += row[j] != row[j]
            if 0 < n_missing < columns:
                condition_row(&self.conditioning, row, mean, self.factors + state * columns * columns)
                complete_row(&self.conditioning, mean, 1, row, rng)
            row += columns

    # The data, for whole sweeps.

    def attach(self, rows, double weight, augmented):
        """Give this part the data's rows, and the power on their likelihood.

        `augmented` is None, or what `augment` returned, which the first sweep then uses in place of a fresh draw.
        """
        cdef Py_ssize_t size = len(rows) * (self.columns + (self.dof != NULL))
        self.rows, self.weight = self.hold(rows, len(rows) * self.columns), weight
        self.moments_work = self.scratch(moments_room(self.n_states, self.columns))
        if self.dof != NULL or has_partial_rows(rows):
            self.augmented, self.is_augmented = self.scratch(size), augmented is not None
            if self.is_augmented:
                memcpy(self.augmented, self.hold(augmented, size), size * sizeof(double))
        self.densities = Densities.__new__(Densities)
        self.densities.allocate(self.n_states, 0, self.columns, self.rounding_variance)
        self.potentials = RowDensities(self.densities, rows, weight)

    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        cdef Py_ssize_t k
        if self.augmented and not self.is_augmented:
            self.draw_hidden(paths, rng)
        self.is_augmented = False
        self.sum_rows(paths, <const double *> self.augmented if self.augmented else self.rows)
        for k in range(self.n_states * self.n_sums):
            self.sums[k] *= self.weight

    cdef void sum_rows(self, const Segments *paths, const double *rows) noexcept nogil:
        sum_moments(
            paths, self.n_states, rows, self.columns, self.dof != NULL, self.centre, self.sums, self.n_sums,
            self.moments_work)

    cdef void prepare(self, const int32_t *states, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t columns = self.columns, s
        self.densities.begin(n, self.dof != NULL)
        self.densities.centre_on_median(self.mean, states, n)
        self.potentials.width = self.densities.gaussians.width
        for s in range(n):
            self.densities.set_state(
                s, self.mean + states[s] * columns, NULL, self.covariance + states[s] * columns * columns,
                self.dof[states[s]] if self.dof else 0, 0, 0)

    # The posterior.

    cdef double row_count(self, Py_ssize_t state) noexcept nogil:
        return self.sums[state * self.n_sums]

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        """Draw each covariance with the mean integrated out, and then the mean."""
        cdef Py_ssize_t columns = self.columns, size = columns + 1, state, i, j, k
        cdef double *factor
        cdef double *mean
        cdef double *covariance
        cdef double total
        for state in range(self.n_states):
            self.factorise_posterior(state)
        if self.kind == KNOWN:
            write_cholesky(self.scale, columns, self.root)
        elif self.kind == SHARED:
            self.draw_shared_root(rng)

        for state in range(self.n_states):
            factor, mean = self.factors + state * size * size, self.mean + state * columns
            if self.kind == FULL:
                draw_covariance_root(
                    factor + size + 1, size, columns, self.prior_dof + self.row_count(state), self.root, self.vector,
                    rng)
            elif self.kind == DIAGONAL:
                self.draw_diagonal_root(state, rng)
            covariance = self.covariance + state * columns * columns
            for i in range(columns):
                for j in range(i + 1):
                    total = 0
                    for k in range(columns if i == j or self.kind != DIAGONAL else 0):
                        total += self.root[i * columns + k] * self.root[j * columns + k]
                    covariance[i * columns + j] = covariance[j * columns + i] = total
            draw_coefficients(factor, 1, columns, self.root, mean, self.vector, rng)
            for i in range(columns):
                mean[i] += self.centre[i]

    cdef void factorise_posterior(self, Py_ssize_t state) noexcept nogil:
        """Factorise the sum of the prior's moments and the state's, which are averaged over the rounding errors."""
        cdef Py_ssize_t size = self.columns + 1, k
        cdef const double *moments = self.sums + state * self.n_sums
        for k in range(size * size):
            self.matrix[k] = moments[k] + self.prior_moments[k]
        for k in range(1, size if self.rounding else 0):
            self.matrix[k * size + k] += moments[0] * self.rounding[k - 1]
        write_cholesky(self.matrix, size, self.factors + state * size * size)

    cdef double posterior_scale(self, Py_ssize_t state, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Return entry (i, j) of a state's posterior scale matrix, for j ≤ i."""
        cdef Py_ssize_t size = self.columns + 1, k
        cdef const double *scale_root = self.factors + state * size * size + size + 1
        cdef double total = 0
        for k in range(j + 1):
            total += scale_root[i * size + k] * scale_root[j * size + k]
        return total

    cdef void draw_diagonal_root(self, Py_ssize_t state, bitgen_t *rng) noexcept nogil:
        """Draw a standard deviation for each column, whose prior is the marginal of the inverse Wishart."""
        cdef Py_ssize_t columns = self.columns, i
        cdef double dof = self.prior_dof - columns + 1 + self.row_count(state)
        memset(self.root, 0, columns * columns * sizeof(double))
        for i in range(columns):
            self.root[i * columns + i] = sqrt(
                self.posterior_scale(state, i, i) / (2 * random_standard_gamma(rng, dof / 2)))

    cdef void draw_shared_root(self, bitgen_t *rng) noexcept nogil:
        """Draw the one covariance of all states. Each state's scale includes the prior's, which must count once."""
        cdef Py_ssize_t columns = self.columns, state, i, j
        cdef double dof = self.prior_dof
        memcpy(self.root, self.scale, columns * columns * sizeof(double))
        for state in range(self.n_states):
            dof += self.row_count(state)
            for i in range(columns):
                for j in range(i + 1):
                    self.root[i * columns + j] += self.posterior_scale(state, i, j) - self.scale[i * columns + j]
        write_cholesky(self.root, columns, self.matrix)
        draw_covariance_root(self.matrix, columns, columns, dof, self.root, self.vector, rng)


ctypedef struct DofPosterior:
    double log_median, log_deviation, log_least, log_most  # of the prior
    double n_rows, weight_sum  # a state's last two statistics


cdef double dof_log_density(void *context, double log_dof) noexcept nogil:
    """Return the log posterior of the log degrees of freedom, up to a constant."""
    cdef DofPosterior *posterior = <DofPosterior *> context
    if not posterior.log_least <= log_dof <= posterior.log_most:
        return -INFINITY
    cdef double half = exp(log_dof) / 2, distance = (log_dof - posterior.log_median) / posterior.log_deviation
    return posterior.n_rows * (half * log(half) - lgamma(half)) + half * posterior.weight_sum - distance * distance / 2


cdef class StudentTPart(GaussianPart):
    """The posterior of each state's "mean", "scale" and "dof". Unless the family fixes those, they have `dof_prior`."""

    cdef DofPosterior dof_posterior
    cdef bint learns_dof

    def __init__(self, family, Py_ssize_t n_states, previous, dof_prior):
        self.set_up(family, n_states, previous, "scale")
        self.n_sums = (self.columns + 1) * (self.columns + 1) + 2
        self.declare_statistics((n_states, self.n_sums))
        self.learns_dof = bool(previous) and not family.dof
        start = family.dof or (previous["dof"] if previous else dof_prior.median)
        self.dof = <double *> self.declare("dof", n_states, start)
        self.dof_posterior = DofPosterior(
            log(dof_prior.median), dof_prior.log_deviation, log(dof_prior.least), log(dof_prior.most), 0, 0)

    cdef void augment_segment(self, int64_t first, int64_t last, Py_ssize_t state, bitgen_t *rng) noexcept nogil:
        """Draw each row's weight given its seen cells, and then its missing cells."""
        cdef Py_ssize_t columns = self.columns, t, i, j, n_seen
        cdef const double *mean = self.mean + state * columns
        cdef const double *whitening = self.factors + state * columns * columns
        cdef const double *row
        cdef double *out
        cdef double dof = self.dof[state], rounding_distance = 0, distance, residual
        for i in range(columns if self.rounding else 0):
            for j in range(i + 1):
                rounding_distance += whitening[i * columns + j] * whitening[i * columns + j] * self.rounding[j]
        for t in range(first, last):
            row, out = self.rows + t * columns, self.augmented + t * (columns + 1)
            distance, n_seen = 0, columns
            for i in range(columns):
                out[i], residual = row[i], 0
                for j in range(i + 1):
                    residual += whitening[i * columns + j] * (row[j] - mean[j])
                distance += residual * residual
            if isnan(distance):
                condition_row(&self.conditioning, row, mean, whitening)
                distance, n_seen = self.conditioning.squared_distance, columns - self.conditioning.n_missing
            out[columns] = 2 * random_standard_gamma(rng, (dof + n_seen) / 2) / (dof + distance + rounding_distance)
            out[columns] = max(out[columns], 1e-300)  # A weight must have a finite log.
            if 0 < n_seen < columns:
                complete_row(&self.conditioning, mean, 1 / sqrt(out[columns]), out, rng)

    def statistics_of(self, augmented, paths):
        """Return the statistics of rows that `augment` has returned."""
        cdef Segments segments = segments_of(paths)
        cdef const double *rows = self.hold(augmented, segments.edges[segments.count] * (self.columns + 1))
        self.moments_work = self.scratch(moments_room(self.n_states, self.columns))
        with nogil:
            self.sum_rows(&segments, rows)
        return self.statistics

    cdef void sum_rows(self, const Segments *paths, const double *rows) noexcept nogil:
        cdef Py_ssize_t size = self.columns + 1, s, t, n_seen
        cdef double *last_two
        cdef double weight_total
        cdef LogProduct log_weights
        GaussianPart.sum_rows(self, paths, rows)
        for s in range(self.n_states):
            memset(self.sums + (s + 1) * self.n_sums - 2, 0, 2 * sizeof(double))
        for s in range(paths.count):
            n_seen, weight_total, log_weights = 0, 0, LogProduct(1, 0)
            for t in range(paths.edges[s], paths.edges[s + 1]):
                if not isnan(rows[t * size]):  # Each row is by now either complete or wholly missing.
                    n_seen += 1
                    weight_total += rows[t * size + size - 1]
                    multiply(&log_weights, rows[t * size + size - 1])
            last_two = self.sums + (paths.states[s] + 1) * self.n_sums - 2
            last_two[0] += n_seen
            last_two[1] += log_of(&log_weights) - weight_total

    cdef double row_count(self, Py_ssize_t state) noexcept nogil:
        return self.sums[(state + 1) * self.n_sums - 2]

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        cdef DofPosterior *posterior = &self.dof_posterior
        cdef Py_ssize_t state
        cdef double start
        GaussianPart.draw(self, rng)
        for state in range(self.n_states if self.learns_dof else 0):
            posterior.n_rows, posterior.weight_sum = self.row_count(state), self.sums[(state + 1) * self.n_sums - 1]
            start = min(max(log(self.dof[state]), posterior.log_least), posterior.log_most)
            self.dof[state] = exp(slice_step(dof_log_density, posterior, start, 6, rng))
