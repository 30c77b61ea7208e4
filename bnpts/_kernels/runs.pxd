# The functions of cython_ext/runs.pyx that other kernels call. They are documented there.

from bnpts._kernels.parts cimport Segments


cdef Segments segments_of(paths) except *
cdef Py_ssize_t moments_room(Py_ssize_t n, Py_ssize_t columns) noexcept nogil
cdef void sum_moments(
    const Segments *paths, Py_ssize_t n, const double *rows, Py_ssize_t columns, bint is_weighted,
    const double *centre, double *out, Py_ssize_t out_stride, double *room,
) noexcept nogil
cdef void count_transitions(const Segments *paths, Py_ssize_t n, bint stays, double *out) noexcept nogil
