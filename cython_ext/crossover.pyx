"""Metropolis-Hastings exchanges of stretches between two labellings of several chains."""

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport bit_generator


def exchange(
    int32_t[:, ::1] labels, int32_t[:, ::1] other, const int64_t[::1] edges, const int64_t[::1] offsets,
    const double[:, :, :, ::1] weights, rng,
):
    """Offers `labels` each stretch in which `other` differs from it. Both are chains × blocks.

    The target is the product over the segments of `labels` of exp(weights[chain, censored, state, rows − 1]). Returns
    how many stretches were offered, and how many taken.
    """
    cdef bitgen_t *bits = bit_generator(rng)
    cdef int64_t sequence, first, last, start, stop, offered = 0, taken = 0
    cdef double before, after
    with nogil:
        for sequence in range(offsets.shape[0] - 1):
            first, last = offsets[sequence], offsets[sequence + 1]
            stop = first
            while stop < last:
                start = stop
                while stop < last and differs(labels, other, stop):
                    stop += 1
                if stop > start:
                    before = weight(labels, edges, weights, first, start, stop, last)
                    swap(labels, other, start, stop)
                    after = weight(labels, edges, weights, first, start, stop, last)
                    offered += 1
                    if log(bits.next_double(bits.state)) < after - before:
                        taken += 1
                    else:
                        swap(labels, other, start, stop)
                stop += 1
    return offered, taken


cdef inline bint differs(const int32_t[:, ::1] labels, const int32_t[:, ::1] other, int64_t block) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(labels.shape[0]):
        if labels[k, block] != other[k, block]:
            return True
    return False


cdef inline void swap(int32_t[:, ::1] labels, int32_t[:, ::1] other, int64_t start, int64_t stop) noexcept nogil:
    cdef Py_ssize_t k, block
    for k in range(labels.shape[0]):
        for block in range(start, stop):
            labels[k, block], other[k, block] = other[k, block], labels[k, block]


cdef double weight(
    const int32_t[:, ::1] labels, const int64_t[::1] edges, const double[:, :, :, ::1] weights, int64_t first,
    int64_t start, int64_t stop, int64_t last,
) noexcept nogil:
    """Of the segments that touch a stretch or its two neighbours, in the sequence from `first` to `last`."""
    cdef double total = 0
    cdef int64_t k, begin, end
    for k in range(labels.shape[0]):
        begin = max(start - 1, first)
        while begin > first and labels[k, begin - 1] == labels[k, begin]:
            begin -= 1
        while begin <= stop and begin < last:
            end = begin + 1
            while end < last and labels[k, end] == labels[k, begin]:
                end += 1
            total += weights[k, <int> (end == last), labels[k, begin], edges[end] - edges[begin] - 1]
            begin = end
    return total
