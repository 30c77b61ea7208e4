"""The matching of the states of many drawn paths with those of a reference, and the running counts of the result.

The paths come as in `StackedPaths` of bnpts/data/paths.py: draw b has the entries of `edges` from bounds[b] up to
bounds[b + 1], and those of `states` but the last. There are n states.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t

from bnpts._kernels.parts cimport Arrays

ctypedef fused count:
    int16_t
    int32_t


def overlaps(
    const int64_t[::1] edges, const int32_t[::1] states, const int64_t[::1] bounds, Py_ssize_t n,
    const int64_t[::1] other_edges, const int32_t[::1] other_states, Py_ssize_t other_n,
):
    """Return how many rows have state i in each draw and state j in another path, of shape (draws, n, other_n)."""
    result = np.zeros((bounds.shape[0] - 1, n, other_n))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t draw, s, other_s
    cdef int64_t row, stop
    for draw in range(out.shape[0]):
        s, other_s, row = bounds[draw], 0, 0
        while s < bounds[draw + 1] - 1 and other_s < other_states.shape[0]:
            stop = min(edges[s + 1], other_edges[other_s + 1])
            out[draw, states[s], other_states[other_s]] += stop - row
            row = stop
            s += edges[s + 1] == stop
            other_s += other_edges[other_s + 1] == stop
    return result


cdef class Matcher(Arrays):
    """Finds the one-to-one matching of the rows and columns of an n × n matrix that has the largest sum.

    This is the Hungarian method, by shortest augmenting paths. SciPy has it, in a module that takes longer to import
    than a short fit takes to run.
    """

    cdef Py_ssize_t n
    cdef double *reals
    cdef Py_ssize_t *integers

    def __init__(self, Py_ssize_t n):
        self.n, self.reals, self.integers = n, self.scratch(3 * (n + 1)), <Py_ssize_t *> self.scratch(3 * (n + 1))

    cdef void match(self, const double *gains, int32_t *columns) noexcept nogil:
        """Write each row's column."""
        cdef Py_ssize_t n = self.n, row, i, j, column, nearest
        cdef Py_ssize_t *row_of = self.integers
        cdef Py_ssize_t *came_from = row_of + n + 1
        cdef Py_ssize_t *reached = came_from + n + 1
        cdef double *row_price = self.reals
        cdef double *column_price = row_price + n + 1
        cdef double *slack = column_price + n + 1
        cdef double step, cost
        for j in range(n + 1):
            row_of[j] = reached[j] = -1
            row_price[j] = column_price[j] = 0
        for row in range(n):
            column, row_of[n] = n, row  # column n stands for the new row's start
            for j in range(n + 1):
                slack[j], came_from[j] = INFINITY, n
            while row_of[column] >= 0:
                reached[column], i, nearest = row, row_of[column], -1
                for j in range(n):
                    if reached[j] != row:
                        cost = -gains[i * n + j] - row_price[i] - column_price[j]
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
            columns[row_of[j]] = j


def matching(const double[:, ::1] gains):
    """Return each row's column in the one-to-one matching of a square matrix that has the largest sum."""
    result = np.empty(gains.shape[0], np.int32)
    cdef int32_t[::1] columns = result
    Matcher(gains.shape[0]).match(&gains[0, 0], &columns[0])
    return result


def successive_matchings(
    double[:, :, ::1] gains, const uint8_t[:, ::1] is_used, const int32_t[::1] labels, double tie_break, permitted
):
    """Match each draw's states with labels, and return those, of shape (draws, n). `gains` is changed.

    Each used state gains `tie_break` by keeping the label that it had in the draw before, which for the first draw is
    in `labels`. Unless `permitted` is None, `permitted(gains, labels before)` finds each matching.
    """
    cdef Py_ssize_t n = gains.shape[1], draw, state
    result = np.empty((gains.shape[0] + 1, n), np.int32)
    cdef int32_t[:, ::1] out = result
    cdef Matcher matcher = Matcher(n)
    out[0, :] = labels
    with nogil:
        for draw in range(gains.shape[0]):
            for state in range(n):
                if is_used[draw, state]:
                    gains[draw, state, out[draw, state]] += tie_break
            if permitted is None:
                matcher.match(&gains[draw, 0, 0], &out[draw + 1, 0])
            else:
                with gil:
                    result[draw + 1] = permitted(np.asarray(gains[draw]), result[draw])
    return result[1:]


def tally(
    const int64_t[::1] edges, const int32_t[::1] states, const int64_t[::1] bounds, const int32_t[:, ::1] labels,
    count[:, ::1] steps, int32_t[::1] changes,
):
    """Add each draw's path, under its `labels`, to `steps`, and add 1 to `changes` at each segment's first row.

    `steps` has shape (n, T + 1). Its running sums along the rows count the paths that have each label at each row.
    """
    cdef Py_ssize_t draw, s, label
    for draw in range(labels.shape[0]):
        for s in range(bounds[draw], bounds[draw + 1] - 1):
            label = labels[draw, states[s]]
            steps[label, edges[s]] += 1
            steps[label, edges[s + 1]] -= 1
            changes[edges[s]] += 1
