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
    """Return log(e^a + e^b)."""
    return max(a, b) + log1p(exp(-abs(a - b))) if max(a, b) > -INFINITY else -INFINITY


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


cdef double log_rising(double log_a, double n) noexcept nogil:
    """Return the log of the rising factorial Γ(a + n) / Γ(a), for n ≥ 1."""
    cdef double a = exp(log_a)
    return log_a if n == 1 else log_a + lgamma(a + n) - lgamma(a + 1)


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


cdef double draw_table_count(bitgen_t *rng, double weight, double rival, double customers) noexcept nogil:
    """Draw the number of tables that a Chinese restaurant's customers fill with one dish.

    After i customers, the next opens one with probability weight / (weight + rival + i), where `rival` is the weight of
    other ways to open a table. That probability only falls, so candidates are found by geometric jumps, and thinned.
    The time taken is therefore proportional to the tables.
    """
    cdef double count = rival == 0 and customers > 0  # the first is then certain, even if `weight` has underflowed
    cdef double seated = count, probability
    while seated < customers:
        probability = weight / (weight + rival + seated)
        if probability > 0.2:
            count += random_standard_uniform(rng) < probability
        elif probability > 0:
            seated += floor(random_standard_exponential(rng) / -log1p(-probability))
            if seated < customers:
                count += random_standard_uniform(rng) * probability < weight / (weight + rival + seated)
        else:
            break
        seated += 1
    return count


def table_count(double weight, double rival, double customers, rng):
    """Draw a number of tables by `draw_table_count`, which Python cannot call directly."""
    return draw_table_count(bit_generator(rng), weight, rival, customers)


cdef enum:
    ALPHA, GAMMA, KAPPA  # indices into `logs` and `priors`, and the bits that choose among them


cdef class Hierarchy:
    """The posterior of β ~ Dir(γ/L) and of transition rows π_j ~ Dir(αβ + κδ_j), given transition counts.

    `counts` has shape (L + 1, L), and its last row counts first states. `log_beta` and `logs`, the logs of (α, γ, κ),
    are updated in place. `priors` has shape (3, 2), with the mean and the standard deviation of a normal prior on each
    of those logs; a deviation of zero fixes it. With `hollow`, row j has no entry j, as in a semi-Markov chain. Unless
    `truncated`, β ~ GEM(γ), and the unused states, of which there must be one, stand together for all the states that
    were never seen.
    """

    cdef const double[:, ::1] counts, priors
    cdef double[::1] log_beta, logs
    cdef double[::1] row_totals, log_mass, table_counts
    cdef Py_ssize_t size
    cdef bint hollow, truncated
    cdef bitgen_t *rng

    def __init__(self, counts, log_beta, logs, priors, bint hollow, bint truncated):
        self.truncated = truncated
        self.counts, self.log_beta, self.logs, self.priors, self.hollow = counts, log_beta, logs, priors, hollow
        self.size = len(log_beta)
        cdef double[:, ::1] sums = np.zeros((3, self.size + 1))
        cdef Py_ssize_t j, k
        self.row_totals, self.log_mass, self.table_counts = sums[0], sums[1], sums[2]
        for j in range(self.size + 1):
            for k in range(self.size):
                self.row_totals[j] += self.counts[j, k]
        self.update_row_masses()

    def update(self, rng):
        """Update β and the concentrations with the rows integrated out; return the logs of a draw of the rows."""
        result = np.empty((self.size + 1, self.size))
        cdef double[:, ::1] rows = result
        cdef Py_ssize_t j, k
        self.rng = bit_generator(rng)
        with nogil:
            self.draw_tables()
            self.draw_beta()
            self.slice_sample(1 << GAMMA)
            self.redraw_unused_weights()
            self.slice_sample(1 << ALPHA)
            self.slice_sample(1 << KAPPA)
            self.slice_sample(1 << ALPHA | 1 << KAPPA)  # the counts pin their ratio far more tightly than their scale
            for j in range(self.size + 1):
                for k in range(self.size):
                    rows[j, k] = self.log_shape(j, k)
                    if self.counts[j, k] > 0:
                        rows[j, k] = log(exp(rows[j, k]) + self.counts[j, k])
                log_dirichlet_draw(self.rng, &rows[j, 0], self.size)
        return result

    cdef void update_row_masses(self) noexcept nogil:
        """Set `log_mass` to the log of the share of β that each row may use, which is 1 − β_j in a hollow row."""
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.hollow and self.row_totals[j] > 0:
                self.log_mass[j] = log_sum(&self.log_beta[0], self.size, j)

    cdef double log_shape(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        """Return log(αβ_k + κδ_jk), the log prior shape of the transition from j to k."""
        cdef double shared = self.logs[<int> ALPHA] + self.log_beta[k]
        if j != k:
            return shared
        return -INFINITY if self.hollow else log_add(shared, self.logs[<int> KAPPA])

    cdef double log_total_shape(self, Py_ssize_t j) noexcept nogil:
        """Return the log of the sum of row j's prior shapes."""
        cdef double shared = self.logs[<int> ALPHA] + self.log_mass[j]
        return shared if j == self.size else log_add(shared, self.logs[<int> KAPPA])

    cdef void draw_tables(self) noexcept nogil:
        """Draw the number of tables that β serves with each state, leaving out those that κ explains."""
        cdef Py_ssize_t j, k
        cdef double weight, kappa = exp(self.logs[<int> KAPPA])
        for k in range(self.size):
            weight = exp(self.logs[<int> ALPHA] + self.log_beta[k])
            for j in range(self.size + 1):
                self.table_counts[k] += draw_table_count(self.rng, weight, kappa if j == k else 0, self.counts[j, k])

    cdef double log_hidden_tables(self, Py_ssize_t j) noexcept nogil:
        """Draw the log of the number of tables filled by the self-transitions that a hollow row has left out.

        With q = 1 − π_jj ~ Beta(α(1 − β_j), transitions from j), they are Poisson(−αβ_j log q) (thesis 3.4.20). Drawing
        them so skips the self-transitions themselves, which can outnumber any integer type.
        """
        cdef double log_shape = self.log_total_shape(j), log_minus_log_q, log_odds, log_mean, mean
        if log_shape < -200:
            log_minus_log_q = log(random_standard_exponential(self.rng)) - log_shape
        else:
            log_odds = log_gamma_draw(self.rng, log(self.row_totals[j])) - log_gamma_draw(self.rng, log_shape)
            log_minus_log_q = log(log_add(0, log_odds))
        log_mean = self.logs[<int> ALPHA] + self.log_beta[j] + log_minus_log_q
        if log_mean > 60:
            return log_mean
        mean = exp(log_mean)
        if mean > 1e12:
            return log(mean + sqrt(mean) * random_standard_normal(self.rng))
        return log(<double> random_poisson(self.rng, mean))

    cdef void draw_beta(self) noexcept nogil:
        """Draw β given the table counts."""
        cdef double prior = exp(self.logs[<int> GAMMA]) / self.size, log_shape
        cdef Py_ssize_t k, unused = 0
        for k in range(self.size):
            unused += self.table_counts[k] == 0
        for k in range(self.size):
            log_shape = log(prior + self.table_counts[k])
            if not self.truncated:
                log_shape = log(self.table_counts[k] or prior * self.size / unused)
            if self.hollow and self.row_totals[k] > 0:
                log_shape = log_add(log_shape, self.log_hidden_tables(k))
            self.log_beta[k] = log_shape
        log_dirichlet_draw(self.rng, &self.log_beta[0], self.size)
        self.update_row_masses()

    cdef double log_unused_mass(self) noexcept nogil:
        """Return the log of the sum of β over the states that have no table."""
        cdef double total = -INFINITY
        cdef Py_ssize_t k
        for k in range(self.size):
            if self.table_counts[k] == 0:
                total = log_add(total, self.log_beta[k])
        return total

    cdef void redraw_unused_weights(self) noexcept nogil:
        """Redraw how the unused states divide their part of β, which the update of γ integrated out."""
        cdef double log_mass_before = self.log_unused_mass(), log_mass_after
        cdef Py_ssize_t k
        for k in range(self.size):
            if self.table_counts[k] == 0:
                self.log_beta[k] = log_gamma_draw(self.rng, self.logs[<int> GAMMA] - log(self.size))
        log_mass_after = self.log_unused_mass()
        for k in range(self.size):
            if self.table_counts[k] == 0:
                self.log_beta[k] += log_mass_before - log_mass_after

    cdef double log_beta_density(self) noexcept nogil:
        """Return log p(β | γ) up to a constant. The unused states are pooled, since apart they would pin γ."""
        cdef double shape = exp(self.logs[<int> GAMMA]) / self.size, total = lgamma(shape * self.size)
        cdef Py_ssize_t k, unused = 0
        for k in range(self.size):
            if self.table_counts[k] == 0:
                unused += 1
            else:
                total += shape * self.log_beta[k] - lgamma(shape)
        if not self.truncated:
            return (self.size - unused) * self.logs[<int> GAMMA] + shape * self.size * self.log_unused_mass()
        return total + (shape * unused * self.log_unused_mass() - lgamma(shape * unused) if unused else 0)

    cpdef double log_evidence(self):
        """Return the log marginal likelihood log p(transitions | β, α, κ), with the rows integrated out."""
        return self.log_transition_evidence(False)

    cdef double log_transition_evidence(self, bint only_kappa) noexcept nogil:
        """Return the same as `log_evidence`, or with `only_kappa` just its terms that can depend on κ."""
        cdef double total = 0
        cdef Py_ssize_t j, k
        for j in range(self.size + 1):
            if self.row_totals[j] == 0:
                continue
            total -= log_rising(self.log_total_shape(j), self.row_totals[j])
            for k in range(self.size):
                if self.counts[j, k] > 0 and (j == k or not only_kappa):
                    total += log_rising(self.log_shape(j, k), self.counts[j, k])
        return total

    cdef double log_density_at(self, int chosen, const double *origin, double step) noexcept nogil:
        """Shift the chosen logs by `step` from `origin`, and return the log density there, up to a constant."""
        cdef double total = 0
        cdef int i
        for i in range(3):
            if chosen >> i & 1:
                self.logs[i] = origin[i] + step
                total -= 0.5 * ((self.logs[i] - self.priors[i, 0]) / self.priors[i, 1]) ** 2
        return total + (
            self.log_beta_density() if chosen == 1 << GAMMA else self.log_transition_evidence(chosen == 1 << KAPPA))

    cdef void slice_sample(self, int chosen) noexcept nogil:
        """Take one slice-sampling step on the logs whose bits are set in `chosen`, all by the same amount.

        The first interval is 4 wide and only shrinks. Nothing changes if any of those logs is fixed.
        """
        cdef double origin[3]
        cdef double level, low, high, step
        cdef int i
        for i in range(3):
            origin[i] = self.logs[i]
            if chosen >> i & 1 and self.priors[i, 1] == 0:
                return
        level = self.log_density_at(chosen, origin, 0) - random_standard_exponential(self.rng)
        low = -4 * random_standard_uniform(self.rng)
        high = low + 4
        while high - low > 1e-12:
            step = low + (high - low) * random_standard_uniform(self.rng)
            if self.log_density_at(chosen, origin, step) >= level:
                return
            if step < 0:
                low = step
            else:
                high = step
        self.log_density_at(chosen, origin, 0)
