"""Statistics of run-length coded paths, and the matching of their states.

Segment s covers the rows from edges[s] up to edges[s + 1], and is in state states[s]. There are n states.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t

from bnpts._kernels.dispatch cimport active

ctypedef fused count:
    int16_t
    int32_t


def sums(const int64_t[::1] edges, const int32_t[::1] states, Py_ssize_t n, const double[:, ::1] rows):
    """Return each state's sum of its rows, of shape (n, D)."""
    result = np.zeros((n, rows.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t s, t, j
    cdef double total
    with nogil:
        for s in range(states.shape[0]):
            for j in range(rows.shape[1]):
                total = 0
                for t in range(edges[s], edges[s + 1]):
                    total += rows[t, j]
                out[states[s], j] += total
    return result


def moments(
    const int64_t[::1] edges, const int32_t[::1] states, Py_ssize_t n, const double[:, ::1] rows,
    const double[::1] centre, const double[::1] weights,
):
    """Return each state's sum of weight · z zᵀ for z = (1, row − centre), of shape (n, D + 1, D + 1).

    `weights` has one for each row, or is None.
    """
    cdef Py_ssize_t columns = rows.shape[1], stride = (columns + 8) // 8 * 8, s, i, j
    cdef double[:, :, ::1] lower = np.zeros((n + 1, max(columns + 1, 4), stride))  # the last is work space
    result = np.empty((n, columns + 1, columns + 1))
    cdef double[:, :, ::1] out = result
    with nogil:
        for s in range(states.shape[0]):
            active().run_moments(
                &rows[edges[s], 0], edges[s + 1] - edges[s], columns, &centre[0],
                <const double *> NULL if weights is None else &weights[edges[s]], &lower[states[s], 0, 0],
                &lower[n, 0, 0])
        for s in range(n):
            for i in range(columns + 1):
                for j in range(i + 1):
                    out[s, i, j] = out[s, j, i] = lower[s, i, j]
    return result


def moves(const int64_t[::1] edges, const int32_t[::1] states, Py_ssize_t n, const int64_t[::1] offsets, bint stays):
    """Return the transition counts, of shape (n + 1, n), whose last row counts first states.

    With `stays`, the diagonal counts the rows at which the state stayed as it was.
    """
    result = np.zeros((n + 1, n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t s, sequence = 0
    for s in range(states.shape[0]):
        if edges[s] == offsets[sequence]:
            out[n, states[s]] += 1
            sequence += 1
        else:
            out[states[s - 1], states[s]] += 1
        if stays:
            out[states[s], states[s]] += edges[s + 1] - edges[s] - 1
    return result


def overlap(
    const int64_t[::1] edges, const int32_t[::1] states, Py_ssize_t n,
    const int64_t[::1] other_edges, const int32_t[::1] other_states, Py_ssize_t other_n,
):
    """Return how many rows have state i in one path and state j in the other, of shape (n, other_n)."""
    result = np.zeros((n, other_n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t s = 0, other_s = 0
    cdef int64_t row = 0, stop
    while s < states.shape[0] and other_s < other_states.shape[0]:
        stop = min(edges[s + 1], other_edges[other_s + 1])
        out[states[s], other_states[other_s]] += stop - row
        row = stop
        s += edges[s + 1] == stop
        other_s += other_edges[other_s + 1] == stop
    return result


def matching(const double[:, :] gains):
    """Return each row's column in the one-to-one matching of a square matrix that has the largest sum.

    This is the Hungarian method, by shortest augmenting paths. SciPy has it, in a module that takes longer to import
    than a short fit takes to run.
    """
    cdef Py_ssize_t n = gains.shape[0], row, i, j, column, nearest
    result = np.empty((4, n + 1), np.int32)
    cdef int32_t[:, ::1] integers = result
    cdef double[:, ::1] reals = np.zeros((3, n + 1))
    cdef int32_t[::1] row_of = integers[1], came_from = integers[2], reached = integers[3]
    cdef double[::1] row_price = reals[0], column_price = reals[1], slack = reals[2]
    cdef double step, cost
    integers[:, :] = -1
    for row in range(n):
        column, row_of[n] = n, row  # column n stands for the new row's start
        slack[:], came_from[:] = INFINITY, n
        while row_of[column] >= 0:
            reached[column], i, nearest = row, row_of[column], -1
            for j in range(n):
                if reached[j] != row:
                    cost = -gains[i, j] - row_price[i] - column_price[j]
                    if cost < slack[j]:
                        slack[j], came_from[j] = cost, column
                    if nearest < 0 or slack[j] < slack[nearest]:
                        nearest = j
                    elif slack[j] == slack[nearest] and row_of[j] < 0 <= row_of[nearest]:
                        nearest = j  # a free column ends the search
            step = slack[nearest]
            for j in range(n + 1):
                if reached[j] == row:
                    row_price[row_of[j]] += step
                    column_price[j] -= step
                else:
                    slack[j] -= step
            column = nearest
        while column != n:  # reassign the columns along the augmenting path
            row_of[column] = row_of[came_from[column]]
            column = came_from[column]
    for j in range(n):
        integers[0, row_of[j]] = j
    return result[0, :n]


def tally(const int64_t[::1] edges, const int32_t[::1] states, count[:, ::1] steps, int32_t[::1] changes):
    """Add a path to `steps`, and add 1 to `changes` at the first row of each of its segments.

    `steps` has shape (n, T + 1). Its running sums along the rows count the paths that have each state at each row.
    """
    cdef Py_ssize_t s
    with nogil:
        for s in range(states.shape[0]):
            steps[states[s], edges[s]] += 1
            steps[states[s], edges[s + 1]] -= 1
            changes[edges[s]] += 1
