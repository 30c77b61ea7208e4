"""Dirichlet draws, and the transition prior whose rows are independent.

Shapes may be given as logs, since with small concentrations weights of e^-1000 are ordinary.
"""

from libc.math cimport INFINITY, exp, log
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_gamma

from bnpts._kernels.dispatch cimport bit_generator
from bnpts._kernels.parts cimport Segments, TransitionPart
from bnpts._kernels.runs cimport count_transitions

# Drawn transition probabilities are raised to this, much as rounding would cut them off at 1e-308. It lets the scaled
# kernels vouch for their accuracy. It affects a path only where the data favours it by a factor of 1e60, and then the
# posterior is on that path anyway.
cdef double FLOOR = 1e-60
LEAST_PROBABILITY = FLOOR


cdef double log_sum(const double *logs, Py_ssize_t n, Py_ssize_t skip) noexcept nogil:
    """Return the log of the sum of the exponentials of n logs, without the one at index `skip`.

    Terms below e^-40 of the largest are left out.
    """
    cdef double largest = -INFINITY, total = 0
    cdef Py_ssize_t k
    for k in range(n):
        if k != skip:
            largest = max(largest, logs[k])
    for k in range(n):
        if k != skip and logs[k] >= largest - 40:  # not >, since at a large enough size, subtracting 40 changes nothing
            total += exp(logs[k] - largest)
    return largest + log(total)


cdef double log_gamma_draw(bitgen_t *rng, double log_shape) noexcept nogil:
    """Return the log of a Gamma(shape, 1) draw, which does not underflow however small the shape is."""
    if log_shape > 60:
        return log_shape  # the draw's spread is below rounding error
    cdef double shape = exp(log_shape)
    if shape >= 1:
        return log(random_standard_gamma(rng, shape))
    return log(random_standard_gamma(rng, shape + 1)) - random_standard_exponential(rng) / shape


cdef void log_dirichlet_draw(bitgen_t *rng, double *logs, Py_ssize_t n) noexcept nogil:
    """Replace log shapes by the log of a Dirichlet draw. Only a zero shape gives a zero."""
    cdef double top = -INFINITY, lift
    cdef Py_ssize_t k
    for k in range(n):
        top = max(top, logs[k])
    # When every shape is tiny the draw is a corner, chosen in proportion to them, so only their ratios matter.
    lift = max(-200 - top, 0)
    for k in range(n):
        if logs[k] > -INFINITY:
            logs[k] = max(log_gamma_draw(rng, logs[k] + lift), -1e300)
    top = log_sum(logs, n, -1)
    for k in range(n):
        logs[k] -= top


def draw_rows(double[:, ::1] log_shapes, rng):
    """Replace each row of log shapes by the log of a Dirichlet draw."""
    cdef bitgen_t *bit_source = bit_generator(rng)
    cdef Py_ssize_t j
    for j in range(log_shapes.shape[0]):
        log_dirichlet_draw(bit_source, &log_shapes[j, 0], log_shapes.shape[1])


cdef void draw_transition_row(bitgen_t *rng, double *row, Py_ssize_t n, double *exponents) noexcept nogil:
    """Replace shapes by a Dirichlet draw that is raised to the floor. A negative shape rules its entry out.

    Some shape must be above 1e-200, unless all are negative. `exponents` is room for n numbers.

    For a shape a < 1, a Gamma(a) variable is Gamma(a + 1) · exp(−E / a), where E is exponential. In an HDP that
    exponent alone puts most entries far below the floor, and then the other factor is not drawn.
    """
    cdef double top = -INFINITY, total = 0
    cdef Py_ssize_t k
    for k in range(n):
        if row[k] <= 0:
            exponents[k] = -INFINITY
        else:
            exponents[k] = 0 if row[k] >= 1 else -random_standard_exponential(rng) / row[k]
        top = max(top, exponents[k])
    for k in range(n):
        if row[k] >= 1:
            row[k] = random_standard_gamma(rng, row[k])
        elif exponents[k] - top > -200:
            row[k] = random_standard_gamma(rng, row[k] + 1) * exp(exponents[k] - top)
        elif row[k] > 0:
            row[k] = 0
        total += max(row[k], 0)
    for k in range(n):
        row[k] = 0 if row[k] < 0 else max(row[k] / total, FLOOR)


cdef class IndependentRows(TransitionPart):
    """Transition rows that are each Dirichlet. `shapes` is (N + 1, N), and a zero in it rules an entry out.

    Outside a sweep, there may be any number of rows.
    """

    cdef const double *shapes
    cdef Py_ssize_t n_rows
    cdef double *exponents

    def __init__(self, shapes, bint is_semi_markov=False):
        self.n_rows, self.n_states = shapes.shape
        self.is_semi_markov, self.shapes = is_semi_markov, self.hold(shapes, shapes.size)
        self.rows = <double *> self.declare("rows", shapes.shape, None)
        self.declare_statistics(shapes.shape)
        self.exponents = self.scratch(self.n_states)

    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        count_transitions(paths, self.n_states, not self.is_semi_markov, self.sums)

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        cdef Py_ssize_t n = self.n_states, j, k
        for k in range(self.n_rows * n):
            self.rows[k] = max(self.shapes[k] + self.sums[k], 1e-199) if self.shapes[k] > 0 else -1
        for j in range(self.n_rows):
            draw_transition_row(rng, self.rows + j * n, n, self.exponents)
