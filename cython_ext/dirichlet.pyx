"""Dirichlet draws, and the Gibbs update of a weak-limit hierarchical Dirichlet process.

Shapes are held as logs throughout: with small concentrations, weights of e^-1000 are ordinary.
"""

import numpy as np

from libc.math cimport INFINITY, exp, floor, lgamma, log, log1p, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    random_poisson, random_standard_exponential, random_standard_gamma, random_standard_normal, random_standard_uniform,
)

from bnpts._kernels.dispatch cimport bit_generator


cdef double log_add(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(-abs(a - b))) if max(a, b) > -INFINITY else -INFINITY


cdef double log_sum(const double *logs, Py_ssize_t n, Py_ssize_t skip) noexcept nogil:
    cdef double top = -INFINITY, total = 0
    cdef Py_ssize_t k
    for k in range(n):
        if k != skip:
            top = max(top, logs[k])
    for k in range(n):
        if k != skip and logs[k] >= top - 40:  # far enough out, top - 40 is top
            total += exp(logs[k] - top)
    return top + log(total)


cdef double log_rising(double log_a, double n) noexcept nogil:
    """log Γ(a + n) / Γ(a), for n ≥ 1."""
    cdef double a = exp(log_a)
    return log_a if n == 1 else log_a + lgamma(a + n) - lgamma(a + 1)


cdef double log_gamma_draw(bitgen_t *rng, double log_shape) noexcept nogil:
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
    cdef bitgen_t *bits = bit_generator(rng)
    cdef Py_ssize_t j
    for j in range(log_shapes.shape[0]):
        log_dirichlet_draw(bits, &log_shapes[j, 0], log_shapes.shape[1])


cdef double tables(bitgen_t *rng, double weight, double rival, double customers) noexcept nogil:
    """The tables that a Chinese restaurant's customers fill with one dish, in time proportional to the tables.

    After i customers, the next opens one with chance weight / (weight + rival + i), where `rival` is the weight of
    other ways to open a table. That chance only falls, so candidates are found by geometric jumps, and thinned.
    """
    cdef double count = rival == 0 and customers > 0  # the first is then certain, even if `weight` has underflowed
    cdef double seated = count, chance
    while seated < customers:
        chance = weight / (weight + rival + seated)
        if chance > 0.2:
            count += random_standard_uniform(rng) < chance
        elif chance > 0:
            seated += floor(random_standard_exponential(rng) / -log1p(-chance))
            if seated < customers:
                count += random_standard_uniform(rng) * chance < weight / (weight + rival + seated)
        else:
            break
        seated += 1
    return count


def table_count(double weight, double rival, double customers, rng):
    return tables(bit_generator(rng), weight, rival, customers)


cdef enum:
    ALPHA, GAMMA, KAPPA


cdef class Hierarchy:
    """β ~ Dir(γ/L), and rows ~ Dir(αβ + κδ), given counts of moves that are (L + 1) × L with the first states last.

    `log_beta` and `logs`, the logs of (α, γ, κ), are updated in place. `priors` holds the mean and the standard
    deviation of a normal prior on each of those logs; a deviation of zero fixes it. With `hollow`, row j has no
    entry j, as in a semi-Markov chain. Unless `truncated`, β ~ GEM(γ), and the unused states, of which there must be
    one, stand together for all the states that were never seen.
    """

    cdef const double[:, ::1] counts, priors
    cdef double[::1] log_beta, logs
    cdef double[::1] totals, log_mass, served
    cdef Py_ssize_t size
    cdef bint hollow, truncated
    cdef bitgen_t *rng

    def __init__(self, counts, log_beta, logs, priors, bint hollow, bint truncated):
        self.truncated = truncated
        self.counts, self.log_beta, self.logs, self.priors, self.hollow = counts, log_beta, logs, priors, hollow
        self.size = len(log_beta)
        cdef double[:, ::1] sums = np.zeros((3, self.size + 1))
        cdef Py_ssize_t j, k
        self.totals, self.log_mass, self.served = sums[0], sums[1], sums[2]
        for j in range(self.size + 1):
            for k in range(self.size):
                self.totals[j] += self.counts[j, k]
        self.weigh_rows()

    def update(self, rng):
        """Update β and the concentrations with the rows integrated out; return the logs of a draw of the rows."""
        result = np.empty((self.size + 1, self.size))
        cdef double[:, ::1] rows = result
        cdef Py_ssize_t j, k
        self.rng = bit_generator(rng)
        with nogil:
            self.seat()
            self.draw_beta()
            self.slide(1 << GAMMA)
            self.share_out_rest()
            self.slide(1 << ALPHA)
            self.slide(1 << KAPPA)
            self.slide(1 << ALPHA | 1 << KAPPA)  # the counts pin their ratio far more tightly than their scale
            for j in range(self.size + 1):
                for k in range(self.size):
                    rows[j, k] = self.log_shape(j, k)
                    if self.counts[j, k] > 0:
                        rows[j, k] = log(exp(rows[j, k]) + self.counts[j, k])
                log_dirichlet_draw(self.rng, &rows[j, 0], self.size)
        return result

    cdef void weigh_rows(self) noexcept nogil:
        """The share of β that each row may use: 1 − β_j in a hollow row."""
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.hollow and self.totals[j] > 0:
                self.log_mass[j] = log_sum(&self.log_beta[0], self.size, j)

    cdef double log_shape(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        cdef double shared = self.logs[<int> ALPHA] + self.log_beta[k]
        if j != k:
            return shared
        return -INFINITY if self.hollow else log_add(shared, self.logs[<int> KAPPA])

    cdef double log_total_shape(self, Py_ssize_t j) noexcept nogil:
        cdef double shared = self.logs[<int> ALPHA] + self.log_mass[j]
        return shared if j == self.size else log_add(shared, self.logs[<int> KAPPA])

    cdef void seat(self) noexcept nogil:
        """Draw the number of tables that β serves with each state, leaving out those that κ explains."""
        cdef Py_ssize_t j, k
        cdef double weight, kappa = exp(self.logs[<int> KAPPA])
        for k in range(self.size):
            weight = exp(self.logs[<int> ALPHA] + self.log_beta[k])
            for j in range(self.size + 1):
                self.served[k] += tables(self.rng, weight, kappa if j == k else 0, self.counts[j, k])

    cdef double log_hidden_tables(self, Py_ssize_t j) noexcept nogil:
        """The log of the tables filled by the self-transitions that a hollow row has left out (thesis 3.4.20).

        With q = 1 − π_jj ~ Beta(α(1 − β_j), moves from j), they are Poisson(−αβ_j log q). Drawing them so skips
        the self-transitions themselves, which can outnumber any integer type.
        """
        cdef double log_shape = self.log_total_shape(j), log_wait, gap, log_mean, mean
        if log_shape < -200:
            log_wait = log(random_standard_exponential(self.rng)) - log_shape
        else:
            gap = log_gamma_draw(self.rng, log(self.totals[j])) - log_gamma_draw(self.rng, log_shape)
            log_wait = log(log_add(0, gap))
        log_mean = self.logs[<int> ALPHA] + self.log_beta[j] + log_wait
        if log_mean > 60:
            return log_mean
        mean = exp(log_mean)
        if mean > 1e12:
            return log(mean + sqrt(mean) * random_standard_normal(self.rng))
        return log(<double> random_poisson(self.rng, mean))

    cdef void draw_beta(self) noexcept nogil:
        cdef double prior = exp(self.logs[<int> GAMMA]) / self.size, log_shape
        cdef Py_ssize_t k, unused = 0
        for k in range(self.size):
            unused += self.served[k] == 0
        for k in range(self.size):
            log_shape = log(prior + self.served[k])
            if not self.truncated:
                log_shape = log(self.served[k] or prior * self.size / unused)
            if self.hollow and self.totals[k] > 0:
                log_shape = log_add(log_shape, self.log_hidden_tables(k))
            self.log_beta[k] = log_shape
        log_dirichlet_draw(self.rng, &self.log_beta[0], self.size)
        self.weigh_rows()

    cdef double log_rest(self) noexcept nogil:
        cdef double total = -INFINITY
        cdef Py_ssize_t k
        for k in range(self.size):
            if self.served[k] == 0:
                total = log_add(total, self.log_beta[k])
        return total

    cdef void share_out_rest(self) noexcept nogil:
        """Redraw how the unused states divide their part of β, which the update of γ integrated out."""
        cdef double rest = self.log_rest(), total
        cdef Py_ssize_t k
        for k in range(self.size):
            if self.served[k] == 0:
                self.log_beta[k] = log_gamma_draw(self.rng, self.logs[<int> GAMMA] - log(self.size))
        total = self.log_rest()
        for k in range(self.size):
            if self.served[k] == 0:
                self.log_beta[k] += rest - total

    cdef double log_beta_density(self) noexcept nogil:
        """log p(β | γ) up to a constant, with the unused states pooled: apart, they would pin γ where it is."""
        cdef double each = exp(self.logs[<int> GAMMA]) / self.size, total = lgamma(each * self.size)
        cdef Py_ssize_t k, unused = 0
        for k in range(self.size):
            if self.served[k] == 0:
                unused += 1
            else:
                total += each * self.log_beta[k] - lgamma(each)
        if not self.truncated:
            return (self.size - unused) * self.logs[<int> GAMMA] + each * self.size * self.log_rest()
        return total + (each * unused * self.log_rest() - lgamma(each * unused) if unused else 0)

    cpdef double log_evidence(self):
        """log p(moves | β, α, κ), with the rows integrated out."""
        return self.log_moves(False)

    cdef double log_moves(self, bint only_kappa) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t j, k
        for j in range(self.size + 1):
            if self.totals[j] == 0:
                continue
            total -= log_rising(self.log_total_shape(j), self.totals[j])
            for k in range(self.size):
                if self.counts[j, k] > 0 and (j == k or not only_kappa):
                    total += log_rising(self.log_shape(j, k), self.counts[j, k])
        return total

    cdef double height(self, int moving, const double *origin, double step) noexcept nogil:
        """Move the chosen logs by `step` from `origin`, and return the log density there, up to a constant."""
        cdef double total = 0
        cdef int i
        for i in range(3):
            if moving >> i & 1:
                self.logs[i] = origin[i] + step
                total -= 0.5 * ((self.logs[i] - self.priors[i, 0]) / self.priors[i, 1]) ** 2
        return total + (self.log_beta_density() if moving == 1 << GAMMA else self.log_moves(moving == 1 << KAPPA))

    cdef void slide(self, int moving) noexcept nogil:
        """One slice-sampling step on the logs whose bits are set in `moving`, all by the same amount."""
        cdef double origin[3]
        cdef double level, low, high, step
        cdef int i
        for i in range(3):
            origin[i] = self.logs[i]
            if moving >> i & 1 and self.priors[i, 1] == 0:
                return
        level = self.height(moving, origin, 0) - random_standard_exponential(self.rng)
        low = -4 * random_standard_uniform(self.rng)
        high = low + 4
        while high - low > 1e-12:
            step = low + (high - low) * random_standard_uniform(self.rng)
            if self.height(moving, origin, step) >= level:
                return
            if step < 0:
                low = step
            else:
                high = step
        self.height(moving, origin, 0)
