"""Passes over sequences of symbols, which are coded from 0. A code of `size` is a gap."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t


def window_keys(const int64_t[::1] codes, const int64_t[:, ::1] spans, int64_t size, int order):
    """Return each window of `order` symbols that lies within a span and has no gap, as a number in base `size`.

    `codes` has shape (T,). Each row of `spans` holds a span's first row and the row after its last.
    """
    cdef Py_ssize_t span, t, since_gap, count = 0
    cdef int64_t key, leading_place = size ** (order - 1)
    result = np.empty(np.diff(spans).clip(0).sum(), dtype=np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for span in range(spans.shape[0]):
            since_gap = key = 0
            for t in range(spans[span, 0], spans[span, 1]):
                if codes[t] == size:
                    since_gap = key = 0
                    continue
                if since_gap >= order:
                    key -= leading_place * codes[t - order]
                key, since_gap = key * size + codes[t], since_gap + 1
                if since_gap >= order:
                    out[count] = key
                    count += 1
    return result[:count]


def predictions(
    const int64_t[::1] codes, const double[::1] start, const double[:, :, ::1] operators,
    const double[:, ::1] readout, const double[::1] floor, bint keep,
):
    """Return p(y_t | y_1:t−1) under an observable operator model, of shape (T,), and the predictive distributions.

    With `keep`, those are the distributions before each symbol and after the last, of shape (T + 1, symbols). Otherwise
    only the last is returned.

    `start` has shape (rank,) and `readout` (symbols, rank). `operators` has a matrix for each symbol and then one for a
    gap. Estimates are raised to `floor` and renormalised. After a symbol whose estimate was below it, or once the
    estimates are far from a distribution (their absolute values sum to 3 or more), the state starts afresh.
    """
    cdef Py_ssize_t rank = start.shape[0], size = readout.shape[0], rows = codes.shape[0], t, symbol, i, j
    probabilities, distributions = np.ones(rows), np.empty((rows + 1 if keep else 1, size))
    cdef double[::1] probability = probabilities, state = np.array(start), next_state = np.empty(rank)
    cdef double[:, ::1] out = distributions
    cdef double estimate, seen_estimate, total, absolute_sum
    with nogil:
        for t in range(rows + 1):
            seen_estimate, total, absolute_sum = 1, 0, 0
            for symbol in range(size):
                estimate = 0
                for i in range(rank):
                    estimate += readout[symbol, i] * state[i]
                if t < rows and symbol == codes[t]:
                    seen_estimate = estimate if estimate > floor[symbol] else 0
                out[t * keep, symbol] = max(estimate, floor[symbol])
                total, absolute_sum = total + out[t * keep, symbol], absolute_sum + fabs(estimate)
            for symbol in range(size):
                out[t * keep, symbol] /= total
            if t == rows:
                break
            if codes[t] < size:
                probability[t] = out[t * keep, codes[t]]
            for i in range(rank):
                next_state[i] = 0
                for j in range(rank):
                    next_state[i] += operators[codes[t], i, j] * state[j]
            for i in range(rank):
                state[i] = next_state[i] / seen_estimate if seen_estimate > 0 and absolute_sum < 3 else start[i]
    return probabilities, distributions
