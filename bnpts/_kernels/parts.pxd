# The base classes of cython_ext/parts.pyx, which documents them.

from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t


ctypedef struct Segments:  # `Paths`, as bnpts/data/paths.py describes them
    int64_t count
    const int64_t *edges
    const int32_t *states
    const int64_t *offsets


cdef void *address(object array) noexcept


cdef class Arrays:
    cdef list kept
    cdef const double *hold(self, values, Py_ssize_t size) except NULL
    cdef const double *hold_if_given(self, values, Py_ssize_t size) except? NULL
    cdef double *scratch(self, Py_ssize_t size) except NULL


cdef class Potentials(Arrays):
    cdef readonly Py_ssize_t width
    cdef int64_t most_rows
    cdef int fill(self, int64_t first, int64_t last, double *out) except -1 nogil


cdef class Part(Arrays):
    cdef readonly dict parameters
    cdef readonly object statistics
    cdef double *sums
    cdef Py_ssize_t n_states
    cdef void *declare(self, str name, shape, start, dtype=*) except NULL
    cdef int declare_statistics(self, shape) except -1
    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil
    cdef void draw(self, bitgen_t *rng) noexcept nogil


cdef class TransitionPart(Part):
    cdef double *rows
    cdef bint is_semi_markov


cdef class EmissionPart(Part):
    cdef Potentials potentials
    cdef void prepare(self, const int32_t *states, Py_ssize_t n) noexcept nogil
