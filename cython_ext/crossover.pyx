"""Metropolis-Hastings exchanges of stretches between two labellings of several chains."""

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from bnpts._kernels.dispatch cimport bit_generator


def exchange(
    int32_t[:, ::1] labels, int32_t[:, ::1] other, const int64_t[::1] edges, const int64_t[::1] offsets,
    const double[:, :, :, ::1] weights, rng,
):
    """Propose to `labels` each stretch in which `other` differs from it, and swap the stretches that are accepted.

    Both have shape (chains, blocks). Block b is the rows from edges[b] up to edges[b + 1], and `offsets` bound the
    sequences, in blocks. The target is the product over the segments of `labels` of exp(weights[chain, censored, state,
    rows − 1]). Returns the number of stretches that were proposed, and the number that were accepted.
    """
    cdef bitgen_t *bit_source = bit_generator(rng)
    cdef int64_t sequence, first, last, start, stop, proposed = 0, accepted = 0
    cdef double log_before, log_after
    with nogil:
        for sequence in range(offsets.shape[0] - 1):
            first, last = offsets[sequence], offsets[sequence + 1]
            stop = first
            while stop < last:
                start = stop
                while stop < last and differ_at(labels, other, stop):
                    stop += 1
                if stop > start:
                    log_before = log_weight_near(labels, edges, weights, first, start, stop, last)
                    swap_stretch(labels, other, start, stop)
                    log_after = log_weight_near(labels, edges, weights, first, start, stop, last)
                    proposed += 1
                    if log(bit_source.next_double(bit_source.state)) < log_after - log_before:
                        accepted += 1
                    else:
                        swap_stretch(labels, other, start, stop)
                stop += 1
    return proposed, accepted


cdef inline bint differ_at(const int32_t[:, ::1] labels, const int32_t[:, ::1] proposal, int64_t block) noexcept nogil:
    """Return whether any chain's state at this block differs between the two labellings."""
    cdef Py_ssize_t chain
    for chain in range(labels.shape[0]):
        if labels[chain, block] != proposal[chain, block]:
            return True
    return False


cdef inline void swap_stretch(
    int32_t[:, ::1] labels, int32_t[:, ::1] proposal, int64_t start, int64_t stop,
) noexcept nogil:
    """Swap the two labellings of the blocks from `start` up to `stop`."""
    cdef Py_ssize_t chain, block
    for chain in range(labels.shape[0]):
        for block in range(start, stop):
            labels[chain, block], proposal[chain, block] = proposal[chain, block], labels[chain, block]


cdef double log_weight_near(
    const int32_t[:, ::1] labels, const int64_t[::1] edges, const double[:, :, :, ::1] weights, int64_t first,
    int64_t start, int64_t stop, int64_t last,
) noexcept nogil:
    """Return the log weight of the segments that touch a stretch of blocks or its two neighbours.

    The stretch is from `start` up to `stop`, in the sequence from `first` up to `last`.
    """
    cdef double total = 0
    cdef int64_t chain, begin, end
    for chain in range(labels.shape[0]):
        begin = max(start - 1, first)
        while begin > first and labels[chain, begin - 1] == labels[chain, begin]:
            begin -= 1
        while begin <= stop and begin < last:
            end = begin + 1
            while end < last and labels[chain, end] == labels[chain, begin]:
                end += 1
            total += weights[chain, <int> (end == last), labels[chain, begin], edges[end] - edges[begin] - 1]
            begin = end
    return total
