"""Passes over sequences of symbols, which are coded from 0. A code of `size` is a gap."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t


def window_keys(const int64_t[::1] codes, const int64_t[:, ::1] spans, int64_t size, int order):
    """Each window of `order` symbols that lies within a span and has no gap, as a number in base `size`."""
    cdef Py_ssize_t s, t, run, count = 0
    cdef int64_t key, lead = size ** (order - 1)
    result = np.empty(np.diff(spans).clip(0).sum(), dtype=np.int64)
    cdef int64_t[::1] out = result
    with nogil:
        for s in range(spans.shape[0]):
            run = key = 0
            for t in range(spans[s, 0], spans[s, 1]):
                if codes[t] == size:
                    run = key = 0
                    continue
                if run >= order:
                    key -= lead * codes[t - order]
                key, run = key * size + codes[t], run + 1
                if run >= order:
                    out[count] = key
                    count += 1
    return result[:count]


def predictions(
    const int64_t[::1] codes, const double[::1] start, const double[:, :, ::1] operators,
    const double[:, ::1] readout, const double[::1] floor, bint keep,
):
    """The chance of each symbol given those before it; with `keep`, the whole distribution before each and the end.

    `operators` has one for each symbol and then one for a gap. Estimates are raised to `floor` and renormalised. After
    a symbol whose estimate was below it, or once the estimates are far from a distribution, the state starts afresh.
    """
    cdef Py_ssize_t rank = start.shape[0], size = readout.shape[0], rows = codes.shape[0], t, x, i, j
    chances, kept = np.ones(rows), np.empty((rows + 1 if keep else 1, size))
    cdef double[::1] chance = chances, state = np.array(start), moved = np.empty(rank)
    cdef double[:, ::1] out = kept
    cdef double raw, seen, total, spread
    with nogil:
        for t in range(rows + 1):
            seen, total, spread = 1, 0, 0
            for x in range(size):
                raw = 0
                for i in range(rank):
                    raw += readout[x, i] * state[i]
                if t < rows and x == codes[t]:
                    seen = raw if raw > floor[x] else 0
                out[t * keep, x] = max(raw, floor[x])
                total, spread = total + out[t * keep, x], spread + fabs(raw)
            for x in range(size):
                out[t * keep, x] /= total
            if t == rows:
                break
            if codes[t] < size:
                chance[t] = out[t * keep, codes[t]]
            for i in range(rank):
                moved[i] = 0
                for j in range(rank):
                    moved[i] += operators[codes[t], i, j] * state[j]
            for i in range(rank):
                state[i] = moved[i] / seen if seen > 0 and spread < 3 else start[i]
    return chances, kept
