# What other kernels use of cython_ext/gaussian.pyx. It is documented there.

from libc.stdint cimport int32_t, int64_t

from bnpts._kernels.parts cimport Arrays, Potentials
from simd cimport Gaussians


cdef class Densities(Arrays):
    cdef Gaussians gaussians
    cdef Py_ssize_t capacity
    cdef double *storage
    cdef double *centre
    cdef double *work
    cdef const double *rounding
    cdef int allocate(self, Py_ssize_t n, Py_ssize_t inputs, Py_ssize_t columns, rounding) except -1
    cdef void begin(self, Py_ssize_t n, bint has_dof) noexcept nogil
    cdef void centre_on_median(self, const double *means, const int32_t *states, Py_ssize_t n) noexcept nogil
    cdef void set_state(
        self, Py_ssize_t s, const double *mean, const double *slopes, const double *covariance, double dof,
        double spread, double offset,
    ) noexcept nogil
    cdef int write(self, const double *rows, int64_t count, double *out) except -1 nogil


cdef class RowDensities(Potentials):
    cdef Densities densities
    cdef const double *rows
    cdef int64_t n_rows
    cdef double power
