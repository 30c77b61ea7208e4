# What other kernels use of cython_ext/stages.pyx. It is documented there.

from libc.stdint cimport int64_t

from bnpts._kernels.parts cimport Part
from scalars cimport LogProduct


cdef void write_bands(const int64_t *r, const double *p, Py_ssize_t n, Py_ssize_t stages, double *bands) noexcept nogil


cdef class NegativeBinomialPart(Part):
    cdef int64_t *r
    cdef double *p
    cdef Py_ssize_t n_candidates, largest_r
    cdef const double *candidates
    cdef const double *shapes
    cdef const double *log_constants
    cdef const double *prior
    cdef double least_p, most_p
    cdef LogProduct *products
    cdef double *weights
    cdef void clear(self) noexcept nogil
    cdef void add_segment(self, Py_ssize_t state, double length) noexcept nogil
    cdef void finish_sums(self) noexcept nogil
    cdef void write_log_posterior(self, Py_ssize_t state, double *out) noexcept nogil
