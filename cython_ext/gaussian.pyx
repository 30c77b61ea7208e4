"""Gaussian densities, and the small triangular algebra behind them, stacked over states."""

import numpy as np

from libc.math cimport INFINITY, M_PI, isnan, lgamma, log, sqrt
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from bnpts._kernels.dispatch cimport active, aligned, bit_generator
from simd cimport DENSITY_ROWS, Gaussians


def cholesky(const double[:, :, :] matrices):
    """Lower Cholesky factors of positive definite matrices.

    A pivot that cancellation has wiped out is raised to the size of its rounding error, so that a wild outlier in
    a moment matrix gives a broad state and not a failure.
    """
    result = np.zeros((matrices.shape[0], matrices.shape[1], matrices.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t n, i, j, k
    cdef double value, noise
    for n in range(out.shape[0]):
        for i in range(out.shape[1]):
            for j in range(i + 1):
                value = matrices[n, i, j]
                for k in range(j):
                    value -= out[n, i, k] * out[n, j, k]
                noise = 1e-14 * matrices[n, i, i]
                out[n, i, j] = sqrt(max(value, noise)) if i == j else value / out[n, j, j]
    return result


def invert_lower(const double[:, :, :] factors):
    """Inverses of lower triangular matrices."""
    result = np.zeros((factors.shape[0], factors.shape[1], factors.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t n, i, j, k
    cdef double ratio
    for n in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[n, i, i] = 1 / factors[n, i, i]
            for k in range(i):
                ratio = factors[n, i, k] * out[n, i, i]
                for j in range(k + 1):
                    out[n, i, j] -= ratio * out[n, k, j]
    return result


def draw_covariance_roots(const double[:, :, :] scale_roots, const double[:] dof, rng):
    """R such that R Rᵀ ~ InverseWishart(dof, S Sᵀ), for lower triangular S, by Bartlett's decomposition: R Aᵀ = S."""
    cdef Py_ssize_t columns = scale_roots.shape[1], n, i, j, k
    result = np.empty((scale_roots.shape[0], columns, columns))
    cdef double[:, :, ::1] out = result
    cdef double[::1] row = np.empty(columns)
    cdef bitgen_t *bits = bit_generator(rng)
    cdef double value
    for n in range(out.shape[0]):
        for j in range(columns):
            for k in range(j):
                row[k] = random_standard_normal(bits)
            row[j] = sqrt(2 * random_standard_gamma(bits, (dof[n] - j) / 2))
            for i in range(columns):
                value = scale_roots[n, i, j]
                for k in range(j):
                    value -= out[n, i, k] * row[k]
                out[n, i, j] = value / row[j]
    return result


def draw_coefficients(const double[:, :, :] factor, Py_ssize_t inputs, const double[:, :, :] roots, rng):
    """B such that B A = C + R Z, for a factor [[A, 0], [C, S]] and standard normal Z. All states may share one R."""
    cdef Py_ssize_t columns = roots.shape[1], n, i, j, k
    result = np.empty((factor.shape[0], columns, inputs))
    cdef double[:, :, ::1] out = result
    cdef double[::1] normals = np.empty(columns)
    cdef bitgen_t *bits = bit_generator(rng)
    cdef double value
    for n in range(out.shape[0]):
        for j in reversed(range(inputs)):
            for k in range(columns):
                normals[k] = random_standard_normal(bits)
            for i in range(columns):
                value = factor[n, inputs + i, j]
                for k in range(columns):
                    value += roots[n % roots.shape[0], i, k] * normals[k]
                for k in range(j + 1, inputs):
                    value -= out[n, i, k] * factor[n, k, j]
                out[n, i, j] = value / factor[n, j, j]
    return result


cdef class Densities:
    """Log densities of y ~ Normal(mean + slopes · x, covariance), or Student's t, for rows (x, y), under each state.

    `mean` is states × columns and `slopes` is states × columns × inputs, both for rows less `centre`. `rounding` is
    the variance of each column's rounding error, over which the log density is averaged. Missing cells of y are
    integrated out, and a row that lacks part of x gets zero. For mean field, each state's `spread` is added to its
    squared distances, and its `offset` to its log densities. `slopes` and all after `covariance` may be None.
    """

    cdef Gaussians gaussians
    cdef double[:, ::1] store
    cdef const double[::1] centre

    def __init__(
        self, const double[::1] centre, const double[:, :] mean, const double[:, :, :] slopes, covariance,
        const double[:] rounding, const double[:] dof, const double[:] spread, const double[:] offset,
    ):
        cdef const double[:, :, ::1] inverse = invert_lower(cholesky(covariance))
        cdef Py_ssize_t n = mean.shape[0], columns = mean.shape[1], inputs = 0 if slopes is None else slopes.shape[2]
        cdef Py_ssize_t width = (n + 7) // 8 * 8, span = inputs + columns, s, i, j, k
        cdef Py_ssize_t shift = columns * span, jitter = shift + columns, tail = jitter + 1, constant = tail + 1
        cdef bint diagonal = inputs == 0
        cdef double log_scale
        self.centre, self.store = centre, aligned(constant + columns + 1, width, 0)
        self.store[constant:, n:] = -INFINITY
        self.store[tail, :] = 1
        for s in range(n):
            log_scale = 0 if offset is None else offset[s]
            self.store[jitter, s] = 0 if spread is None else spread[s]
            for i in range(columns):
                log_scale += log(inverse[s, i, i])
                for j in range(i + 1):
                    diagonal = diagonal and (i == j or inverse[s, i, j] == 0)
                    self.store[i * span + inputs + j, s] = inverse[s, i, j]
                    self.store[shift + i, s] -= inverse[s, i, j] * mean[s, j]
                    if rounding is not None:
                        self.store[jitter, s] += inverse[s, i, j] * inverse[s, i, j] * rounding[j]
                    for k in range(inputs):
                        self.store[i * span + k, s] -= inverse[s, i, j] * slopes[s, j, k]
            for i in range(1, columns + 1):
                self.store[constant + i, s] = log_scale - 0.5 * i * log(2 * M_PI)
                if dof is not None:
                    self.store[tail, s] = dof[s]
                    self.store[constant + i, s] += (
                        lgamma((dof[s] + i) / 2) - lgamma(dof[s] / 2) - 0.5 * i * log(dof[s] / 2))
        self.gaussians = Gaussians(
            n, width, inputs, columns, diagonal, &centre[0], &self.store[0, 0], &self.store[shift, 0],
            &self.store[jitter, 0], &self.store[constant, 0], NULL)
        if dof is not None:
            self.gaussians.dof = &self.store[tail, 0]

    def __call__(self, const double[:, ::1] rows, double[:, ::1] out):
        """Write to `out`, which is rows × width."""
        if rows.shape[1] != self.centre.shape[0] or out.shape[1] != self.gaussians.width or len(out) != len(rows):
            raise ValueError("the rows or the output do not match these densities")
        cdef double[:, ::1] work = aligned(rows.shape[1] + 1, DENSITY_ROWS + 8 * (self.gaussians.columns + 2), 0)
        with nogil:
            active().gaussian_densities(&self.gaussians, &rows[0, 0], rows.shape[0], &out[0, 0], &work[0, 0])


def condition(const double[:, ::1] rows, const int32_t[::1] labels, const double[:, :] mean, covariance, normals):
    """Condition each row's missing cells on its seen ones, under the Gaussian of the row's own state.

    Returns the rows with conditional means filled in; `normals`, which are standard normal draws or None, turned into
    deviations from those means; and for the seen cells, their squared Mahalanobis distance and their log density.
    """
    cdef const double[:, :, ::1] whitening = invert_lower(cholesky(covariance))
    cdef const double[::1] log_scales = np.log(np.diagonal(whitening, 0, 1, 2)).sum(axis=1)
    cdef Py_ssize_t count = rows.shape[0], columns = rows.shape[1], t, s, i, j, k, missing
    results = np.array(rows), np.zeros((count, columns)), np.zeros(count), np.zeros(count)
    cdef double[:, ::1] filled = results[0], noise = results[1]
    cdef double[::1] distance = results[2], log_density = results[3]
    cdef const double[::1] draws = np.zeros(np.isnan(rows).sum() + 1) if normals is None else normals
    cdef Py_ssize_t drawn = 0
    # Gram-Schmidt on the whitening's missing columns and then the whitened residual, each a row of `basis`.
    cdef double[:, ::1] basis = np.empty((columns + 1, columns)), upper = np.empty((columns + 1, columns + 1))
    cdef Py_ssize_t[::1] absent = np.empty(columns, np.intp)
    cdef double total, pull
    with nogil:
        for t in range(count):
            s, missing = labels[t], 0
            for j in range(columns):
                if isnan(rows[t, j]):
                    for i in range(columns):
                        basis[missing, i] = whitening[s, i, j]
                    absent[missing] = j
                    missing += 1
            for i in range(columns):
                total = 0
                for j in range(i + 1):
                    if not isnan(rows[t, j]):
                        total += whitening[s, i, j] * (rows[t, j] - mean[s, j])
                basis[missing, i] = total
            log_density[t] = log_scales[s] - 0.5 * (columns - missing) * log(2 * M_PI)
            for k in range(missing + 1):
                for j in range(k + 1):
                    total = 0
                    for i in range(columns):
                        total += basis[j, i] * basis[k, i]
                    upper[j, k] = sqrt(total) if j == k else total / upper[j, j]
                    for i in range(columns if j < k else 0):
                        basis[k, i] -= upper[j, k] / upper[j, j] * basis[j, i]
            distance[t] = upper[missing, missing] * upper[missing, missing]
            log_density[t] -= 0.5 * distance[t]
            for k in reversed(range(missing)):
                pull, total = -upper[k, missing], draws[drawn]
                drawn += 1
                for j in range(k + 1, missing):
                    pull -= upper[k, j] * (filled[t, absent[j]] - mean[s, absent[j]])
                    total -= upper[k, j] * noise[t, absent[j]]
                filled[t, absent[k]], noise[t, absent[k]] = mean[s, absent[k]] + pull / upper[k, k], total / upper[k, k]
                log_density[t] -= log(upper[k, k])
    return results
