"""Special functions and random draws of single numbers, which several kernels share."""

from libc.math cimport lgamma, log, log1p
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential

cdef enum:
    STIRLING_FROM = 12  # From here up, five terms of Stirling's series leave an error below 3e-15.


ctypedef struct LogProduct:  # the number log_sum + log(product), which takes few logs to add up
    double product, log_sum


cdef inline void multiply(LogProduct *total, double factor) noexcept nogil:
    """Add the log of a positive factor to a total."""
    if factor < 1e-100 or factor > 1e100:
        total.log_sum += log(factor)
        return
    total.product *= factor
    if total.product < 1e-200 or total.product > 1e200:
        total.log_sum += log(total.product)
        total.product = 1


cdef inline double log_of(const LogProduct *total) noexcept nogil:
    return total.log_sum if total.product == 1 else total.log_sum + log(total.product)


cdef inline double stirling_remainder(double x) noexcept nogil:
    """Return log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    cdef double y = 1 / x, square = y * y
    return y * (1. / 12 - square * (1. / 360 - square * (1. / 1260 - square * (1. / 1680 - square / 1188))))


cdef inline double log_rising(double a, double n) noexcept nogil:
    """Return log Γ(a + n) − log Γ(a), with no cancellation where a is huge."""
    if a < STIRLING_FROM:
        return lgamma(a + n) - lgamma(a)
    return n * (log(a + n) - 1) + (a - 0.5) * log1p(n / a) + stirling_remainder(a + n) - stirling_remainder(a)


cdef inline double log_beta_function(double a, double b) noexcept nogil:
    return lgamma(min(a, b)) - log_rising(max(a, b), min(a, b))


cdef inline double uniform(bitgen_t *rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline Py_ssize_t pick(const double *weights, Py_ssize_t n, bitgen_t *rng) noexcept nogil:
    """Draw an index in proportion to its weight."""
    cdef double left = 0
    cdef Py_ssize_t k, last = 0
    for k in range(n):
        left += weights[k]
    left *= uniform(rng)
    for k in range(n):
        if weights[k] > 0:
            last = k
            left -= weights[k]
            if left < 0:
                break
    return last


ctypedef double (*LogDensity)(void *context, double x) noexcept nogil


cdef inline double slice_step(
    LogDensity log_density, void *context, double start, double width, bitgen_t *rng
) noexcept nogil:
    """Take one slice-sampling step (Neal, 2003). A bracket of this width is placed at random, and only shrinks."""
    cdef double level = log_density(context, start) - random_standard_exponential(rng)
    cdef double low = start - width * uniform(rng), high = low + width, point
    while high - low > 1e-12:
        point = low + (high - low) * uniform(rng)
        if log_density(context, point) >= level:
            return point
        if point < start:
            low = point
        else:
            high = point
    return start
