# The functions of cython_ext/dirichlet.pyx that other kernels call. They are documented there.

from numpy.random cimport bitgen_t


cdef double log_sum(const double *logs, Py_ssize_t n, Py_ssize_t skip) noexcept nogil
cdef double log_gamma_draw(bitgen_t *rng, double log_shape) noexcept nogil
cdef void log_dirichlet_draw(bitgen_t *rng, double *logs, Py_ssize_t n) noexcept nogil
cdef void draw_transition_row(bitgen_t *rng, double *row, Py_ssize_t n, double *exponents) noexcept nogil
