"""Gaussian densities, and the small triangular algebra behind them, stacked over states."""

import numpy as np

from libc.math cimport INFINITY, M_PI, log, sqrt

from bnpts._kernels.dispatch cimport active, aligned
from simd cimport Gaussians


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


cdef class Densities:
    """Log densities of y ~ Normal(mean + slopes · x, covariance), for rows (x, y), under each state.

    `mean` is states × columns and `slopes` is states × columns × inputs, both for rows less `centre`.
    """

    cdef Gaussians gaussians
    cdef double[:, ::1] store
    cdef const double[::1] centre

    def __init__(self, const double[::1] centre, const double[:, :] mean, const double[:, :, :] slopes, covariance):
        cdef const double[:, :, ::1] inverse = invert_lower(cholesky(covariance))
        cdef Py_ssize_t n = mean.shape[0], columns = mean.shape[1], inputs = 0 if slopes is None else slopes.shape[2]
        cdef Py_ssize_t width = (n + 7) // 8 * 8, span = inputs + columns, s, i, j, k
        cdef Py_ssize_t shift = columns * span, constant = shift + columns
        cdef bint diagonal = inputs == 0
        self.centre, self.store = centre, aligned(constant + 1, width, 0)
        self.store[constant, n:] = -INFINITY
        for s in range(n):
            for i in range(columns):
                self.store[constant, s] += log(inverse[s, i, i]) - 0.5 * log(2 * M_PI)
                for j in range(i + 1):
                    diagonal = diagonal and (i == j or inverse[s, i, j] == 0)
                    self.store[i * span + inputs + j, s] = inverse[s, i, j]
                    self.store[shift + i, s] -= inverse[s, i, j] * mean[s, j]
                    for k in range(inputs):
                        self.store[i * span + k, s] -= inverse[s, i, j] * slopes[s, j, k]
        self.gaussians = Gaussians(
            n, width, inputs, columns, diagonal, &centre[0], &self.store[0, 0], &self.store[shift, 0],
            &self.store[constant, 0])

    def __call__(self, const double[:, ::1] rows, double[:, ::1] out):
        """Write to `out`, which is rows × width."""
        if rows.shape[1] != self.centre.shape[0] or out.shape[1] != self.gaussians.width or len(out) != len(rows):
            raise ValueError("the rows or the output do not match these densities")
        cdef double[::1] work = np.zeros(8 * rows.shape[1])
        with nogil:
            active().gaussian_densities(&self.gaussians, &rows[0, 0], rows.shape[0], &out[0, 0], &work[0])
