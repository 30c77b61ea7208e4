"""Sufficient statistics of rows that belong to each of n states with some probability.

`weights` holds those responsibilities, and has shape (T, padded width).
"""

import numpy as np

from libc.math cimport isnan
from libc.stdint cimport int64_t

from bnpts._kernels.dispatch cimport active, aligned


def moments(const double[:, ::1] weights, Py_ssize_t n, const double[:, ::1] rows, const double[::1] centre):
    """Return each state's sum of weight · z zᵀ for z = (1, row − centre), of shape (n, D + 1, D + 1).

    Rows that have a NaN are left out, and their number is returned too.
    """
    cdef Py_ssize_t size = rows.shape[1] + 1, width = weights.shape[1], skipped, s, i, j
    cdef double[:, ::1] lower = aligned(size * (size + 1) // 2 + size, width, 0)  # the last rows are work space
    result = np.empty((n, size, size))
    cdef double[:, :, ::1] out = result
    with nogil:
        skipped = active().weighted_moments(
            &rows[0, 0], rows.shape[0], size - 1, &centre[0], &weights[0, 0], n, width, &lower[0, 0],
            &lower[size * (size + 1) // 2, 0])
        for s in range(n):
            for i in range(size):
                for j in range(i + 1):
                    out[s, i, j] = out[s, j, i] = lower[i * (i + 1) // 2 + j, s]
    return result, skipped


def completed_moments(
    const double[:, ::1] weights, const double[:, ::1] scaled, const double[:, ::1] rows,
    const double[:, :, :] precision,
):
    """Return each state's sum of weight · E[w z zᵀ], over rows z that have missing cells.

    Those cells have a density proportional to exp(−w zᵀ P z / 2). `precision` holds each state's P, and `scaled` is
    `weights` times E[w]. Weights below 1e-14 are skipped. The result has the shape of `precision`.
    """
    cdef Py_ssize_t n = precision.shape[0], size = rows.shape[1], t, s, i, j, k, n_missing
    result = np.zeros((n, size, size))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] block = np.empty((size, size + 1))
    cdef double[::1] z = np.empty(size)
    cdef Py_ssize_t[::1] absent = np.empty(size, np.intp)
    cdef double pivot, factor
    with nogil:
        for t in range(rows.shape[0]):
            n_missing = 0
            for j in range(size):
                z[j] = rows[t, j]
                if isnan(z[j]):
                    absent[n_missing] = j
                    n_missing += 1
            for s in range(n):
                if weights[t, s] < 1e-14:
                    continue
                for i in range(n_missing):
                    z[absent[i]] = 0
                for i in range(n_missing):
                    block[i, n_missing] = 0
                    for j in range(size):
                        block[i, n_missing] -= precision[s, absent[i], j] * z[j]
                    for j in range(n_missing):
                        block[i, j] = precision[s, absent[i], absent[j]]
                # Gauss-Jordan leaves the missing cells' covariance in the block, and their means in its last column.
                for k in range(n_missing):
                    pivot = 1 / max(block[k, k], 1e-14 * precision[s, absent[k], absent[k]])
                    block[k, k] = 1
                    for j in range(n_missing + 1):
                        block[k, j] *= pivot
                    for i in range(n_missing):
                        if i != k:
                            factor, block[i, k] = block[i, k], 0
                            for j in range(n_missing + 1):
                                block[i, j] -= factor * block[k, j]
                for i in range(n_missing):
                    z[absent[i]] = block[i, n_missing]
                    for j in range(n_missing):
                        out[s, absent[i], absent[j]] += weights[t, s] * block[i, j]
                for i in range(size):
                    factor = scaled[t, s] * z[i]
                    for j in range(size):
                        out[s, i, j] += factor * z[j]
    return result


cdef inline void normalise_rows(
    const double *weights, Py_ssize_t width, double *out, Py_ssize_t n_rows, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t, state
    cdef double total
    for t in range(n_rows):
        total = weights[t * width]
        for state in range(1, n):
            total += weights[t * width + state]
        total = 1 / total
        for state in range(n):
            out[t * n + state] = weights[t * width + state] * total


def normalise(const double[:, ::1] weights, double[:, ::1] out):
    """Write to `out`, of shape (T, N), the first N columns of `weights`, with each row divided by its sum."""
    cdef Py_ssize_t n_rows = out.shape[0], n = out.shape[1]
    with nogil:  # With few states, the loops over them are much quicker if their length is a constant.
        if n == 2:
            normalise_rows(&weights[0, 0], weights.shape[1], &out[0, 0], n_rows, 2)
        elif n == 3:
            normalise_rows(&weights[0, 0], weights.shape[1], &out[0, 0], n_rows, 3)
        else:
            normalise_rows(&weights[0, 0], weights.shape[1], &out[0, 0], n_rows, n)


def histogram(const double[:, ::1] weights, Py_ssize_t n, const int64_t[:, :] codes, Py_ssize_t bins):
    """Return the total weight of each code in each column of `codes`, of shape (columns, bins, n)."""
    result = np.zeros((codes.shape[1], bins, n))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t t, j, s
    with nogil:
        for t in range(codes.shape[0]):
            for j in range(codes.shape[1]):
                for s in range(n):
                    out[j, codes[t, j], s] += weights[t, s]
    return result
