"""Gaussian densities, and the small triangular algebra behind them, stacked over states.

N is the number of states, and D the number of columns.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, lgamma, log
from libc.stdlib cimport free, malloc
from libc.string cimport memset
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport active, bit_generator
from bnpts._kernels.parts cimport address
from simd cimport density_room
from triangular cimport (
    Conditioning, complete_row, condition_row, conditioning_in, conditioning_room, draw_coefficients,
    draw_covariance_root, write_cholesky, write_inverse, write_whitening,
)


ctypedef void (*MatrixFunction)(const double *matrix, Py_ssize_t size, double *out) noexcept nogil


cdef object for_each_state(MatrixFunction write, matrices):
    """Return what a function writes for each of some matrices of shape (N, D, D)."""
    given = np.ascontiguousarray(matrices, float)
    result = np.empty_like(given)
    cdef Py_ssize_t size = given.shape[2], state, start
    for state in range(len(given)):
        start = state * size * size
        write(<double *> address(given) + start, size, <double *> address(result) + start)
    return result


def cholesky(matrices):
    """Return the lower Cholesky factors of positive definite matrices of shape (N, D, D), as `write_cholesky` does."""
    return for_each_state(write_cholesky, matrices)


def invert_lower(factors):
    """Return the inverses of lower triangular matrices of shape (N, D, D)."""
    return for_each_state(write_inverse, factors)


def draw_regressions(const double[:, :, ::1] factors, Py_ssize_t inputs, const double[:] dof, rng):
    """Draw each state's coefficients, (N, D, inputs), and a square root of its covariance, (N, D, D).

    `factors` has the Cholesky factor of each posterior's moment matrix; see bnpts/emissions/numerics/regression.py.
    """
    cdef Py_ssize_t n = factors.shape[0], span = factors.shape[1], columns = span - inputs, state
    results = np.empty((n, columns, inputs)), np.empty((n, columns, columns))
    cdef double[:, :, ::1] coefficients = results[0], roots = results[1]
    cdef double[::1] work = np.empty(columns)
    cdef bitgen_t *bit_source = bit_generator(rng)
    for state in range(n):
        draw_covariance_root(
            &factors[state, inputs, inputs], span, columns, dof[state], &roots[state, 0, 0], &work[0], bit_source)
        draw_coefficients(
            &factors[state, 0, 0], inputs, columns, &roots[state, 0, 0], &coefficients[state, 0, 0], &work[0],
            bit_source)
    return results


cdef class Densities(Arrays):
    """Log densities of y ~ Normal(mean + slopes · x, covariance), or Student's t, for rows (x, y), under each state.

    `mean` has shape (N, D) and `slopes` (N, D, inputs), both for rows from which `centre` has been subtracted. With no
    slopes, `centre` may be None, and `mean` is then for the rows as they are. `rounding` is the variance of each
    column's rounding error, over which the log density is averaged. `dof` holds Student's degrees of freedom. Missing
    cells of y are integrated out, and a row that lacks part of x gets zero. For mean field, each state's `spread` is
    added to its squared distances, and its `offset` to its log densities. `slopes` and all arguments after `covariance`
    may be None.
    """

    def __init__(self, centre, mean, slopes, covariance, rounding, dof, spread, offset):
        cdef Py_ssize_t n = mean.shape[0], columns = mean.shape[1], inputs = 0 if slopes is None else slopes.shape[2]
        cdef Py_ssize_t s, j
        self.allocate(n, inputs, columns, rounding)
        cdef const double *means = self.hold(mean, n * columns)
        cdef const double *all_slopes = self.hold_if_given(slopes, n * columns * inputs)
        cdef const double *covariances = self.hold(covariance, n * columns * columns)
        cdef const double *dofs = self.hold_if_given(dof, n)
        cdef const double *spreads = self.hold_if_given(spread, n)
        cdef const double *offsets = self.hold_if_given(offset, n)
        cdef const double *given_centre = self.hold_if_given(centre, inputs + columns)

        self.begin(n, dof is not None)
        if centre is None:
            self.centre_on_median(means, NULL, n)
        for s in range(n):
            self.set_state(
                s, means + s * columns, all_slopes + s * columns * inputs if inputs else NULL,
                covariances + s * columns * columns, dofs[s] if dofs else 0, spreads[s] if spreads else 0,
                offsets[s] if offsets else 0)
        for j in range(inputs + columns if given_centre else 0):  # only now, since the means were already centred
            self.centre[j] = given_centre[j]

    cdef int allocate(self, Py_ssize_t n, Py_ssize_t inputs, Py_ssize_t columns, rounding) except -1:
        """Make room for up to n states. The centre starts at zero."""
        self.gaussians.inputs, self.gaussians.columns = inputs, columns
        self.capacity = (columns * (inputs + columns + 2) + 3) * ((n + 7) // 8 * 8)
        self.storage = self.scratch(self.capacity + inputs + columns + 2 * columns * columns + n)
        self.gaussians.centre = self.centre = self.storage + self.capacity
        self.work = self.centre + inputs + columns
        self.rounding = self.hold_if_given(rounding, columns)
        return 0

    cdef void begin(self, Py_ssize_t n, bint has_dof) noexcept nogil:
        """Lay the storage out as the arrays of `Gaussians` in simd/kernels.h, for n states that are still to be set."""
        cdef Gaussians *g = &self.gaussians
        cdef Py_ssize_t width = (n + 7) // 8 * 8, i, s
        cdef double *shift = self.storage + g.columns * (g.inputs + g.columns) * width
        cdef double *jitter = shift + g.columns * width
        cdef double *dof = jitter + width
        cdef double *constant = dof + width
        memset(self.storage, 0, self.capacity * sizeof(double))
        for s in range(n, width):
            dof[s] = 1
            for i in range(g.columns + 1):
                constant[i * width + s] = -INFINITY
        g.states, g.width, g.diagonal = n, width, g.inputs == 0
        g.whitening, g.shift, g.jitter, g.constant = self.storage, shift, jitter, constant
        g.dof = dof if has_dof else NULL

    cdef void centre_on_median(self, const double *means, const int32_t *states, Py_ssize_t n) noexcept nogil:
        """Put the centre at the median of these states' means, or of the first n, where less is lost to rounding."""
        cdef Py_ssize_t columns = self.gaussians.columns, j, s, place
        cdef double *in_order = self.work
        cdef double value
        for j in range(columns):
            for s in range(n):
                value, place = means[(states[s] if states else s) * columns + j], s
                while place and in_order[place - 1] > value:
                    in_order[place] = in_order[place - 1]
                    place -= 1
                in_order[place] = value
            self.centre[j] = in_order[n // 2]

    cdef void set_state(
        self, Py_ssize_t s, const double *mean, const double *slopes, const double *covariance, double dof,
        double spread, double offset,
    ) noexcept nogil:
        """Set the density of state s, whose mean has the present centre subtracted from it."""
        cdef Gaussians *g = &self.gaussians
        cdef Py_ssize_t inputs = g.inputs, columns = g.columns, span = inputs + columns, width = g.width, i, j, k
        cdef double *weights = self.storage + s
        cdef double *whitening = self.work
        cdef double log_scale = offset, shift, entry, constant
        write_whitening(covariance, columns, whitening, whitening + columns * columns)
        for i in range(columns):
            log_scale += log(whitening[i * columns + i])
            shift = 0
            for j in range(i + 1):
                entry = whitening[i * columns + j]
                g.diagonal = g.diagonal and (i == j or entry == 0)
                weights[(i * span + inputs + j) * width] = entry
                shift -= entry * (mean[j] - self.centre[inputs + j])
                if self.rounding:
                    spread += entry * entry * self.rounding[j]
                for k in range(inputs):
                    weights[(i * span + k) * width] -= entry * slopes[j * inputs + k]
            (<double *> g.shift)[i * width + s] = shift
        (<double *> g.jitter)[s] = spread
        if g.dof:
            (<double *> g.dof)[s] = dof
        for i in range(1, columns + 1):
            constant = log_scale - 0.5 * i * log(2 * M_PI)
            if g.dof:
                constant += lgamma((dof + i) / 2) - lgamma(dof / 2) - 0.5 * i * log(dof / 2)
            (<double *> g.constant)[i * width + s] = constant

    cdef int write(self, const double *rows, int64_t count, double *out) except -1 nogil:
        """Write the log densities of some rows. The room to work in is this call's own, so threads may share these."""
        cdef void *room = malloc((density_room(&self.gaussians) + 8) * sizeof(double))
        if room == NULL:
            with gil:
                raise MemoryError
        active().gaussian_densities(&self.gaussians, rows, count, out, <double *> ((<size_t> room + 63) // 64 * 64))
        free(room)
        return 0

    def __call__(self, rows, out):
        """Write the log densities of `rows`, of shape (T, inputs + D), to `out`, of shape (T, padded width)."""
        RowDensities(self, rows)(0, len(rows), out)

    def over(self, rows):
        """Bind these densities to some rows."""
        return RowDensities(self, rows)


cdef class RowDensities(Potentials):
    """The log densities of these rows, times a `power`."""

    def __init__(self, Densities densities, rows, double power=1):
        self.densities, self.width, self.power, self.n_rows = densities, densities.gaussians.width, power, len(rows)
        self.rows = self.hold(rows, self.n_rows * (densities.gaussians.inputs + densities.gaussians.columns))

    def raised(self, double power):
        """Return the same with the densities raised to a power."""
        return RowDensities(self.densities, self.kept[0], self.power * power)

    cdef int fill(self, int64_t first, int64_t last, double *out) except -1 nogil:
        cdef const Gaussians *g = &self.densities.gaussians
        cdef int64_t t, state
        if first < 0 or last > self.n_rows:
            with gil:
                raise IndexError(f"there are no rows {first} to {last} among {self.n_rows}")
        self.densities.write(self.rows + first * (g.inputs + g.columns), last - first, out)
        for t in range(last - first if self.power != 1 else 0):
            for state in range(g.states):
                out[t * g.width + state] *= self.power
        return 0


def condition(const double[:, ::1] rows, const int32_t[::1] labels, const double[:, ::1] mean, covariance, rng):
    """Condition each row's missing cells on its seen ones, under the Gaussian of the state that `labels` gives it.

    Returns three arrays: the rows with conditional means filled in, (T, D); the rows with draws filled in, or with no
    generator the means again; and the log density of each row's seen cells, (T,).
    """
    cdef const double[:, :, ::1] whitening = invert_lower(cholesky(covariance))
    cdef const double[::1] log_scales = np.log(np.diagonal(whitening, 0, 1, 2)).sum(axis=1)
    cdef Py_ssize_t n_rows = rows.shape[0], columns = rows.shape[1], t, s, k
    filled = np.array(rows)
    results = filled, filled if rng is None else filled.copy(), np.empty(n_rows)
    cdef double[:, ::1] means = results[0], draws = results[1]
    cdef double[::1] log_density = results[2], room = np.empty(conditioning_room(columns))
    cdef Conditioning outcome = conditioning_in(&room[0], columns)
    cdef bitgen_t *bit_source = NULL if rng is None else bit_generator(rng)
    with nogil:
        for t in range(n_rows):
            s = labels[t]
            condition_row(&outcome, &rows[t, 0], &mean[s, 0], &whitening[s, 0, 0])
            complete_row(&outcome, &mean[s, 0], 0, &means[t, 0], NULL)
            if bit_source:
                complete_row(&outcome, &mean[s, 0], 1, &draws[t, 0], bit_source)
            log_density[t] = log_scales[s] - 0.5 * (
                (columns - outcome.n_missing) * log(2 * M_PI) + outcome.squared_distance)
            for k in range(outcome.n_missing):
                log_density[t] -= 0.5 * log(outcome.upper[k * (columns + 1) + k])
    return results
