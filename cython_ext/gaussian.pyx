"""Gaussian densities, and the small triangular algebra behind them, stacked over states.

N is the number of states, and D the number of columns.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, isnan, lgamma, log, sqrt
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport DENSITY_ROWS, Gaussians


def cholesky(const double[:, :, :] matrices):
    """Return the lower Cholesky factors of positive definite matrices of shape (N, D, D).

    A pivot that cancellation has wiped out is raised to the size of its rounding error, so that a wild outlier in a
    moment matrix gives a broad state and not a failure.
    """
    result = np.zeros((matrices.shape[0], matrices.shape[1], matrices.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t state, i, j, k
    cdef double value, rounding_error
    for state in range(out.shape[0]):
        for i in range(out.shape[1]):
            for j in range(i + 1):
                value = matrices[state, i, j]
                for k in range(j):
                    value -= out[state, i, k] * out[state, j, k]
                rounding_error = 1e-14 * matrices[state, i, i]
                out[state, i, j] = sqrt(max(value, rounding_error)) if i == j else value / out[state, j, j]
    return result


def invert_lower(const double[:, :, :] factors):
    """Return the inverses of lower triangular matrices of shape (N, D, D)."""
    result = np.zeros((factors.shape[0], factors.shape[1], factors.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t state, i, j, k
    cdef double ratio
    for state in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[state, i, i] = 1 / factors[state, i, i]
            for k in range(i):
                ratio = factors[state, i, k] * out[state, i, i]
                for j in range(k + 1):
                    out[state, i, j] -= ratio * out[state, k, j]
    return result


def draw_covariance_roots(const double[:, :, :] scale_roots, const double[:] dof, rng):
    """Draw each state's R, such that R Rᵀ ~ InverseWishart(dof, S Sᵀ), for lower triangular `scale_roots` S.

    R solves R Aᵀ = S, where A is the triangular factor of Bartlett's decomposition. R and S have shape (N, D, D).
    """
    cdef Py_ssize_t columns = scale_roots.shape[1], state, i, j, k
    result = np.empty((scale_roots.shape[0], columns, columns))
    cdef double[:, :, ::1] out = result
    cdef double[::1] bartlett_row = np.empty(columns)
    cdef bitgen_t *bit_source = bit_generator(rng)
    cdef double value
    for state in range(out.shape[0]):
        for j in range(columns):
            for k in range(j):
                bartlett_row[k] = random_standard_normal(bit_source)
            bartlett_row[j] = sqrt(2 * random_standard_gamma(bit_source, (dof[state] - j) / 2))
            for i in range(columns):
                value = scale_roots[state, i, j]
                for k in range(j):
                    value -= out[state, i, k] * bartlett_row[k]
                out[state, i, j] = value / bartlett_row[j]
    return result


def draw_coefficients(const double[:, :, :] factor, Py_ssize_t inputs, const double[:, :, :] roots, rng):
    """Draw each state's regression coefficients B, of shape (N, D, inputs).

    B solves B A = C + R Z, where `factor` is [[A, 0], [C, S]], R is from `roots`, and Z is standard normal. All states
    may share one R.
    """
    cdef Py_ssize_t columns = roots.shape[1], state, i, j, k
    result = np.empty((factor.shape[0], columns, inputs))
    cdef double[:, :, ::1] out = result
    cdef double[::1] normals = np.empty(columns)
    cdef bitgen_t *bit_source = bit_generator(rng)
    cdef double value
    for state in range(out.shape[0]):
        for j in reversed(range(inputs)):
            for k in range(columns):
                normals[k] = random_standard_normal(bit_source)
            for i in range(columns):
                value = factor[state, inputs + i, j]
                for k in range(columns):
                    value += roots[state % roots.shape[0], i, k] * normals[k]
                for k in range(j + 1, inputs):
                    value -= out[state, i, k] * factor[state, k, j]
                out[state, i, j] = value / factor[state, j, j]
    return result


cdef class Densities:
    """Log densities of y ~ Normal(mean + slopes · x, covariance), or Student's t, for rows (x, y), under each state.

    `mean` has shape (N, D) and `slopes` (N, D, inputs), both for rows from which `centre` has been subtracted.
    `rounding` is the variance of each column's rounding error, over which the log density is averaged. `dof` holds
    Student's degrees of freedom. Missing cells of y are integrated out, and a row that lacks part of x gets zero. For
    mean field, each state's `spread` is added to its squared distances, and its `offset` to its log densities. `slopes`
    and all arguments after `covariance` may be None.
    """

    cdef Gaussians gaussians
    cdef double[:, ::1] storage  # the memory that `gaussians` points into, with a column for each state
    cdef const double[::1] centre

    def __init__(
        self, const double[::1] centre, const double[:, :] mean, const double[:, :, :] slopes, covariance,
        const double[:] rounding, const double[:] dof, const double[:] spread, const double[:] offset,
    ):
        cdef const double[:, :, ::1] whitening = invert_lower(cholesky(covariance))
        cdef Py_ssize_t n = mean.shape[0], columns = mean.shape[1], inputs = 0 if slopes is None else slopes.shape[2]
        cdef Py_ssize_t width = (n + 7) // 8 * 8, span = inputs + columns, s, i, j, k
        # These are the first rows in `storage` of the arrays of `Gaussians` in simd/kernels.h.
        cdef Py_ssize_t shift = columns * span, jitter = shift + columns, dof_row = jitter + 1, constant = dof_row + 1
        cdef bint is_diagonal = inputs == 0
        cdef double log_scale
        self.centre, self.storage = centre, aligned(constant + columns + 1, width, 0)
        self.storage[constant:, n:] = -INFINITY
        self.storage[dof_row, :] = 1
        for s in range(n):
            log_scale = 0 if offset is None else offset[s]
            self.storage[jitter, s] = 0 if spread is None else spread[s]
            for i in range(columns):
                log_scale += log(whitening[s, i, i])
                for j in range(i + 1):
                    is_diagonal = is_diagonal and (i == j or whitening[s, i, j] == 0)
                    self.storage[i * span + inputs + j, s] = whitening[s, i, j]
                    self.storage[shift + i, s] -= whitening[s, i, j] * mean[s, j]
                    if rounding is not None:
                        self.storage[jitter, s] += whitening[s, i, j] * whitening[s, i, j] * rounding[j]
                    for k in range(inputs):
                        self.storage[i * span + k, s] -= whitening[s, i, j] * slopes[s, j, k]
            for i in range(1, columns + 1):
                self.storage[constant + i, s] = log_scale - 0.5 * i * log(2 * M_PI)
                if dof is not None:
                    self.storage[dof_row, s] = dof[s]
                    self.storage[constant + i, s] += (
                        lgamma((dof[s] + i) / 2) - lgamma(dof[s] / 2) - 0.5 * i * log(dof[s] / 2))
        self.gaussians = Gaussians(
            n, width, inputs, columns, is_diagonal, &centre[0], &self.storage[0, 0], &self.storage[shift, 0],
            &self.storage[jitter, 0], &self.storage[constant, 0], NULL)
        if dof is not None:
            self.gaussians.dof = &self.storage[dof_row, 0]

    def __call__(self, const double[:, ::1] rows, double[:, ::1] out):
        """Write the log densities of `rows`, of shape (T, inputs + D), to `out`, of shape (T, padded width)."""
        if rows.shape[1] != self.centre.shape[0] or out.shape[1] != self.gaussians.width or len(out) != len(rows):
            raise ValueError("the rows or the output do not match these densities")
        cdef double[:, ::1] work = aligned(rows.shape[1] + 1, DENSITY_ROWS + 8 * (self.gaussians.columns + 2), 0)
        with nogil:
            active().gaussian_densities(&self.gaussians, &rows[0, 0], rows.shape[0], &out[0, 0], &work[0, 0])


def condition(const double[:, ::1] rows, const int32_t[::1] labels, const double[:, :] mean, covariance, normals):
    """Condition each row's missing cells on its seen ones, under the Gaussian of the state that `labels` gives it.

    `normals` holds a standard normal draw for each missing cell, or is None. Returns four arrays: the rows with
    conditional means filled in, (T, D); the draws turned into deviations from those means, (T, D); the squared
    Mahalanobis distance of each row's seen cells, (T,); and their log density, (T,).
    """
    cdef const double[:, :, ::1] whitening = invert_lower(cholesky(covariance))
    cdef const double[::1] log_scales = np.log(np.diagonal(whitening, 0, 1, 2)).sum(axis=1)
    cdef Py_ssize_t n_rows = rows.shape[0], columns = rows.shape[1], t, s, i, j, k, n_missing
    results = np.array(rows), np.zeros((n_rows, columns)), np.zeros(n_rows), np.zeros(n_rows)
    cdef double[:, ::1] filled = results[0], noise = results[1]
    cdef double[::1] distance = results[2], log_density = results[3]
    cdef const double[::1] draws = np.zeros(np.isnan(rows).sum() + 1) if normals is None else normals
    cdef Py_ssize_t n_drawn = 0
    # Gram-Schmidt on the whitening's missing columns and then the whitened residual, each a row of `basis`.
    cdef double[:, ::1] basis = np.empty((columns + 1, columns)), upper = np.empty((columns + 1, columns + 1))
    cdef Py_ssize_t[::1] absent = np.empty(columns, np.intp)
    cdef double total, shift
    with nogil:
        for t in range(n_rows):
            s, n_missing = labels[t], 0
            for j in range(columns):
                if isnan(rows[t, j]):
                    for i in range(columns):
                        basis[n_missing, i] = whitening[s, i, j]
                    absent[n_missing] = j
                    n_missing += 1
            for i in range(columns):
                total = 0
                for j in range(i + 1):
                    if not isnan(rows[t, j]):
                        total += whitening[s, i, j] * (rows[t, j] - mean[s, j])
                basis[n_missing, i] = total
            log_density[t] = log_scales[s] - 0.5 * (columns - n_missing) * log(2 * M_PI)
            for k in range(n_missing + 1):
                for j in range(k + 1):
                    total = 0
                    for i in range(columns):
                        total += basis[j, i] * basis[k, i]
                    upper[j, k] = sqrt(total) if j == k else total / upper[j, j]
                    for i in range(columns if j < k else 0):
                        basis[k, i] -= upper[j, k] / upper[j, j] * basis[j, i]
            distance[t] = upper[n_missing, n_missing] * upper[n_missing, n_missing]
            log_density[t] -= 0.5 * distance[t]
            # Back-substitution gives the conditional means and the deviations together.
            for k in reversed(range(n_missing)):
                shift, total = -upper[k, n_missing], draws[n_drawn]
                n_drawn += 1
                for j in range(k + 1, n_missing):
                    shift -= upper[k, j] * (filled[t, absent[j]] - mean[s, absent[j]])
                    total -= upper[k, j] * noise[t, absent[j]]
                filled[t, absent[k]], noise[t, absent[k]] = (
                    mean[s, absent[k]] + shift / upper[k, k], total / upper[k, k])
                log_density[t] -= log(upper[k, k])
    return results
