# The helpers of cython_ext/dispatch.pyx that the other kernels import. They are documented there.

from numpy.random cimport bitgen_t

from simd cimport Kernels


cdef const Kernels *active() noexcept nogil
cdef bitgen_t *bit_generator(object rng) except NULL
cpdef object aligned(Py_ssize_t rows, Py_ssize_t width, double fill)
