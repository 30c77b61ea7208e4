"""Counting and matching run-length coded paths. Segment s covers rows edges[s] to edges[s + 1], in state states[s]."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t

from bnpts._kernels.dispatch cimport active

ctypedef fused count:
    int16_t
    int32_t


def sums(const int64_t[::1] edges, const int32_t[::1] states, Py_ssize_t n, const double[:, ::1] rows):
    """Each state's sum of rows: n × columns."""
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
    """Each state's sum of weight · z z', for z = (1, row − centre). `weights` may be None."""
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
    """Counts of moves, (n + 1) × n. The last row counts first states, and the diagonal rows that stay, if asked."""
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
    """How many rows have state i in one path and state j in the other."""
    result = np.zeros((n, other_n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t s = 0, other = 0
    cdef int64_t row = 0, stop
    while s < states.shape[0] and other < other_states.shape[0]:
        stop = min(edges[s + 1], other_edges[other + 1])
        out[states[s], other_states[other]] += stop - row
        row = stop
        s += edges[s + 1] == stop
        other += other_edges[other + 1] == stop
    return result


def matching(const double[:, :] gains):
    """Each row's column in the matching of a square matrix with the largest sum, by shortest augmenting paths.

    SciPy has this, in a module that takes longer to import than a short fit takes to run.
    """
    cdef Py_ssize_t n = gains.shape[0], row, i, j, here, nearest
    result = np.empty((4, n + 1), np.int32)
    cdef int32_t[:, ::1] whole = result
    cdef double[:, ::1] real = np.zeros((3, n + 1))
    cdef int32_t[::1] owner = whole[1], came_from = whole[2], reached = whole[3]
    cdef double[::1] row_price = real[0], price = real[1], slack = real[2]
    cdef double step, cost
    whole[:, :] = -1
    for row in range(n):
        here, owner[n] = n, row  # column n stands for the new row's start
        slack[:], came_from[:] = INFINITY, n
        while owner[here] >= 0:
            reached[here], i, nearest = row, owner[here], -1
            for j in range(n):
                if reached[j] != row:
                    cost = -gains[i, j] - row_price[i] - price[j]
                    if cost < slack[j]:
                        slack[j], came_from[j] = cost, here
                    if nearest < 0 or slack[j] < slack[nearest]:
                        nearest = j
                    elif slack[j] == slack[nearest] and owner[j] < 0 <= owner[nearest]:  # a free column ends the search
                        nearest = j
            step = slack[nearest]
            for j in range(n + 1):
                if reached[j] == row:
                    row_price[owner[j]] += step
                    price[j] -= step
                else:
                    slack[j] -= step
            here = nearest
        while here != n:
            owner[here] = owner[came_from[here]]
            here = came_from[here]
    for j in range(n):
        whole[0, owner[j]] = j
    return result[0, :n]


def tally(const int64_t[::1] edges, const int32_t[::1] states, count[:, ::1] steps, int32_t[::1] changes):
    """Add a path to `steps`, whose running sums count each state at each row, and its starts to `changes`."""
    cdef Py_ssize_t s
    with nogil:
        for s in range(states.shape[0]):
            steps[states[s], edges[s]] += 1
            steps[states[s], edges[s + 1]] -= 1
            changes[edges[s]] += 1
