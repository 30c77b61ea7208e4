"""Statistics of run-length coded paths.

Segment s covers the rows from edges[s] up to edges[s + 1], and is in state states[s]. There are n states.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from bnpts._kernels.dispatch cimport active
from bnpts._kernels.parts cimport address


cdef Segments segments_of(paths) except *:
    """Point at the arrays of some `Paths`, which the caller must keep alive."""
    cdef const int64_t[::1] edges = paths.edges, offsets = paths.offsets
    cdef const int32_t[::1] states = paths.states
    return Segments(states.shape[0], &edges[0], <const int32_t *> address(paths.states), &offsets[0])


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


cdef Py_ssize_t moments_room(Py_ssize_t n, Py_ssize_t columns) noexcept nogil:
    """Return the number of doubles that `sum_moments` works in: a padded matrix for each state, and one more."""
    return (n + 1) * max(columns + 1, 4) * ((columns + 8) // 8 * 8)


cdef void sum_moments(
    const Segments *paths, Py_ssize_t n, const double *rows, Py_ssize_t columns, bint is_weighted,
    const double *centre, double *out, Py_ssize_t out_stride, double *room,
) noexcept nogil:
    """Write each state's sum of weight · z zᵀ for z = (1, row − centre). The states are `out_stride` apart in `out`.

    If `is_weighted`, each row's `columns` cells are followed by its weight.
    """
    cdef Py_ssize_t stride = (columns + 8) // 8 * 8, matrix = moments_room(0, columns), size = columns + 1, s, i, j
    memset(room, 0, moments_room(n, columns) * sizeof(double))
    for s in range(paths.count):
        active().run_moments(
            rows + paths.edges[s] * (columns + is_weighted), paths.edges[s + 1] - paths.edges[s], columns, centre,
            is_weighted, room + paths.states[s] * matrix, room + n * matrix)
    for s in range(n):
        for i in range(size):
            for j in range(i + 1):
                out[s * out_stride + i * size + j] = room[s * matrix + i * stride + j]
                out[s * out_stride + j * size + i] = room[s * matrix + i * stride + j]


def moments(paths, const double[:, ::1] rows, const double[::1] centre):
    """Return each state's sum of z zᵀ for z = (1, row − centre), of shape (n, D + 1, D + 1)."""
    cdef Segments segments = segments_of(paths)
    cdef Py_ssize_t n = paths.n_states, columns = rows.shape[1]
    result, room = np.zeros((n, columns + 1, columns + 1)), np.empty(moments_room(n, columns))
    cdef double *out = <double *> address(result)
    cdef double *work = <double *> address(room)
    if segments.count:
        with nogil:
            sum_moments(&segments, n, &rows[0, 0], columns, False, &centre[0], out, (columns + 1) * (columns + 1), work)
    return result


cdef void count_transitions(const Segments *paths, Py_ssize_t n, bint stays, double *out) noexcept nogil:
    """Write the transition counts, of shape (n + 1, n), whose last row counts first states.

    With `stays`, the diagonal counts the rows at which the state stayed as it was.
    """
    cdef Py_ssize_t s, state, sequence = 0
    memset(out, 0, (n + 1) * n * sizeof(double))
    for s in range(paths.count):
        state = paths.states[s]
        if paths.edges[s] == paths.offsets[sequence]:
            out[n * n + state] += 1
            sequence += 1
        else:
            out[paths.states[s - 1] * n + state] += 1
        if stays:
            out[state * n + state] += paths.edges[s + 1] - paths.edges[s] - 1


def transition_counts(paths, bint stays):
    """Return what `count_transitions` writes."""
    cdef Segments segments = segments_of(paths)
    result = np.empty((paths.n_states + 1, paths.n_states))
    count_transitions(&segments, paths.n_states, stays, <double *> address(result))
    return result
