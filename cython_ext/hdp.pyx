"""The Gibbs update of a weak-limit hierarchical Dirichlet process.

β and the concentrations are worked on as logs: with small concentrations, weights of e^-1000 are ordinary.
"""

from libc.math cimport INFINITY, exp, floor, lgamma, log, log1p, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_poisson, random_standard_exponential, random_standard_normal

from bnpts._kernels.dirichlet cimport draw_transition_row, log_dirichlet_draw, log_gamma_draw, log_sum
from bnpts._kernels.dispatch cimport bit_generator
from bnpts._kernels.parts cimport Segments, TransitionPart
from bnpts._kernels.runs cimport count_transitions
from scalars cimport STIRLING_FROM, LogProduct, log_of, log_rising, multiply, slice_step, uniform


cdef double log_add(double a, double b) noexcept nogil:
    """Return log(e^a + e^b)."""
    return max(a, b) + log1p(exp(-abs(a - b))) if max(a, b) > -INFINITY else -INFINITY


cdef inline void multiply_rising(LogProduct *total, double a, double n) noexcept nogil:
    """Multiply a total by a (a + 1) … (a + n − 1), for a whole n. Only a long run of large factors takes a log."""
    cdef double product = 1
    while n > 0 and (a < STIRLING_FROM or (n < 8 and a < 1e9)):
        product *= a
        a += 1
        n -= 1
    multiply(total, product)
    if n > 0:
        total.log_sum += log_rising(a, n)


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
            count += uniform(rng) < probability
        elif probability > 0:
            seated += floor(random_standard_exponential(rng) / -log1p(-probability))
            if seated < customers:
                count += uniform(rng) * probability < weight / (weight + rival + seated)
        else:
            break
        seated += 1
    return count


def table_count(double weight, double rival, double customers, rng):
    """Draw a number of tables by `draw_table_count`, which Python cannot call directly."""
    return draw_table_count(bit_generator(rng), weight, rival, customers)


cdef enum:
    ALPHA, GAMMA, KAPPA  # indices into `logs` and `priors`, and the bits that choose among them


cdef class Hierarchy(TransitionPart):
    """The posterior of β ~ Dir(γ/L) and of transition rows π_j ~ Dir(αβ + κδ_j), given whole transition counts.

    It starts from `log_beta` and from `concentrations`, which maps the names of α, γ and κ, in that order, to their
    values. `priors` has shape (3, 2), with the mean and the standard deviation of a normal prior on each one's log; a
    deviation of zero fixes it. With `hollow`, row j has no entry j, as in a semi-Markov chain. Unless `truncated`,
    β ~ GEM(γ), and the unused states, of which there must be one, stand together for all that were never seen.

    The parameters are "rows", "shared_weights", which is log β, and each concentration that is learned.
    """

    cdef const double *priors
    cdef double *concentrations[3]
    cdef double logs[3]  # of the concentrations
    cdef double *log_beta
    cdef bint truncated
    cdef bitgen_t *rng

    # What follows from the counts and from β, and stays the same while the concentrations are sliced.
    cdef double *row_totals
    cdef double *table_counts
    cdef double *beta
    cdef double *log_mass  # for each row, the log of the share of β that it may use, which is 1 − β_j if it is hollow
    cdef double *mass
    cdef Py_ssize_t n_crossings  # the counts above zero that are not self-transitions
    cdef Py_ssize_t *crossing_targets
    cdef double *crossing_counts
    cdef double log_unused_mass  # the log of the sum of β over the states that have no table

    cdef int sliced  # a bit for each concentration that the present slice moves
    cdef double slice_origin[3]
    cdef double *exponents

    def __init__(self, log_beta, dict concentrations, priors, bint hollow, bint truncated):
        cdef Py_ssize_t n = len(log_beta), i
        self.n_states, self.is_semi_markov, self.truncated = n, hollow, truncated
        self.priors = self.hold(priors, 6)
        self.rows = <double *> self.declare("rows", (n + 1, n), None)
        self.log_beta = <double *> self.declare("shared_weights", n, log_beta)
        self.declare_statistics((n + 1, n))

        self.row_totals = self.scratch((6 + 2 * n) * (n + 1) + 3)
        self.table_counts = self.row_totals + n + 1
        self.beta = self.table_counts + n + 1
        self.log_mass = self.beta + n + 1
        self.mass = self.log_mass + n + 1
        self.exponents = self.mass + n + 1
        self.crossing_counts = self.exponents + n + 1
        self.crossing_targets = <Py_ssize_t *> (self.crossing_counts + n * (n + 1))
        cdef double *fixed = self.crossing_counts + 2 * n * (n + 1)
        for i, (name, value) in enumerate(concentrations.items()):
            self.concentrations[i] = <double *> self.declare(name, (), None) if self.is_learned(i) else fixed + i
            self.concentrations[i][0] = value

    def log_evidence(self, counts):
        """Return the log marginal likelihood log p(transitions | β, α, κ), with the rows integrated out."""
        self.statistics[...] = counts
        self.read_counts()
        self.update_row_masses()
        cdef Py_ssize_t i
        cdef double total = self.log_self_transition_terms() + self.log_crossing_terms()
        for i in range(self.n_crossings):
            total += self.log_beta[self.crossing_targets[i]]
        return total

    cdef void gather(self, const Segments *paths, bitgen_t *rng) noexcept nogil:
        count_transitions(paths, self.n_states, not self.is_semi_markov, self.sums)

    cdef void draw(self, bitgen_t *rng) noexcept nogil:
        """Update β and the concentrations with the rows integrated out, and then draw the rows."""
        cdef Py_ssize_t i
        self.rng = rng
        self.read_counts()
        self.update_row_masses()
        self.draw_tables()
        self.draw_beta()
        self.slice_sample(1 << GAMMA)
        self.redraw_unused_weights()
        self.update_row_masses()
        self.slice_sample(1 << ALPHA)
        self.slice_sample(1 << KAPPA)
        self.slice_sample(1 << ALPHA | 1 << KAPPA)  # the counts pin their ratio far more tightly than their scale
        for i in range(3):
            if self.is_learned(i):
                self.concentrations[i][0] = exp(self.logs[i])
        for i in range(self.n_states + 1):
            self.draw_row(i)

    cdef inline bint is_learned(self, Py_ssize_t concentration) noexcept nogil:
        return self.priors[2 * concentration + 1] > 0

    cdef void read_counts(self) noexcept nogil:
        """Set the row totals, the list of crossings, and the logs of the concentrations."""
        cdef Py_ssize_t n = self.n_states, j, k
        self.n_crossings = 0
        for j in range(n + 1):
            self.row_totals[j] = 0
            for k in range(n):
                if self.sums[j * n + k] > 0:
                    self.row_totals[j] += self.sums[j * n + k]
                    if j != k:
                        self.crossing_targets[self.n_crossings] = k
                        self.crossing_counts[self.n_crossings] = self.sums[j * n + k]
                        self.n_crossings += 1
        for k in range(3):
            self.logs[k] = log(self.concentrations[k][0])

    cdef void update_row_masses(self) noexcept nogil:
        """Set `beta`, and the `mass` and `log_mass` of each row that has counts."""
        cdef Py_ssize_t n = self.n_states, j, k
        for k in range(n):
            self.beta[k] = exp(self.log_beta[k])
        for j in range(n + 1):
            self.mass[j], self.log_mass[j] = 1, 0
            if self.is_semi_markov and j < n and self.row_totals[j] > 0:
                self.log_mass[j] = log1p(-self.beta[j]) if self.beta[j] < 0.5 else log_sum(self.log_beta, n, j)
                self.mass[j] = exp(self.log_mass[j])

    # β, through the table counts of the Chinese restaurant franchise.

    cdef void draw_tables(self) noexcept nogil:
        """Draw the number of tables that β serves with each state, leaving out those that κ explains."""
        cdef Py_ssize_t n = self.n_states, i, k
        cdef double alpha = self.concentrations[<int> ALPHA][0], kappa = self.concentrations[<int> KAPPA][0]
        for k in range(n):
            self.table_counts[k] = draw_table_count(self.rng, alpha * self.beta[k], kappa, self.sums[k * n + k])
        for i in range(self.n_crossings):
            k = self.crossing_targets[i]
            self.table_counts[k] += draw_table_count(self.rng, alpha * self.beta[k], 0, self.crossing_counts[i])

    cdef double log_hidden_tables(self, Py_ssize_t j) noexcept nogil:
        """Draw the log of the number of tables filled by the self-transitions that a hollow row has left out.

        With q = 1 − π_jj ~ Beta(α(1 − β_j), transitions from j), they are Poisson(−αβ_j log q) (thesis 3.4.20). Drawing
        them so skips the self-transitions themselves, which can outnumber any integer type.
        """
        cdef double log_shape = log_add(self.logs[<int> ALPHA] + self.log_mass[j], self.logs[<int> KAPPA])
        cdef double log_minus_log_q, log_odds, log_mean, mean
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
        cdef double gamma = self.concentrations[<int> GAMMA][0], log_shape
        cdef Py_ssize_t n = self.n_states, n_unused = self.count_unused(), k
        for k in range(n):
            if self.truncated:
                log_shape = log(gamma / n + self.table_counts[k])
            else:
                log_shape = log(self.table_counts[k] if self.table_counts[k] else gamma / n_unused)
            if self.is_semi_markov and self.row_totals[k] > 0:
                log_shape = log_add(log_shape, self.log_hidden_tables(k))
            self.log_beta[k] = log_shape
        log_dirichlet_draw(self.rng, self.log_beta, n)
        self.log_unused_mass = self.log_sum_of_unused()

    cdef Py_ssize_t count_unused(self) noexcept nogil:
        cdef Py_ssize_t k, n_unused = 0
        for k in range(self.n_states):
            n_unused += self.table_counts[k] == 0
        return n_unused

    cdef double log_sum_of_unused(self) noexcept nogil:
        """Return the log of the sum of β over the states that have no table."""
        cdef Py_ssize_t k, n_unused = 0
        for k in range(self.n_states):
            if self.table_counts[k] == 0:
                self.exponents[n_unused] = self.log_beta[k]
                n_unused += 1
        return log_sum(self.exponents, n_unused, -1)

    cdef void redraw_unused_weights(self) noexcept nogil:
        """Redraw how the unused states divide their part of β, which the update of γ integrated out."""
        cdef double log_shape = self.logs[<int> GAMMA] - log(self.n_states), log_scale
        cdef Py_ssize_t k
        for k in range(self.n_states):
            if self.table_counts[k] == 0:
                self.log_beta[k] = log_gamma_draw(self.rng, log_shape)
        log_scale = self.log_unused_mass - self.log_sum_of_unused()
        for k in range(self.n_states):
            if self.table_counts[k] == 0:
                self.log_beta[k] += log_scale

    # The concentrations.

    cdef double log_beta_density(self) noexcept nogil:
        """Return log p(β | γ) up to a constant. The unused states are pooled, since apart they would pin γ."""
        cdef Py_ssize_t n = self.n_states, n_unused = self.count_unused(), k
        cdef double gamma = exp(self.logs[<int> GAMMA]), shape = gamma / n
        if not self.truncated:
            return (n - n_unused) * self.logs[<int> GAMMA] + gamma * self.log_unused_mass
        cdef double total = lgamma(gamma) - (n - n_unused) * lgamma(shape)
        for k in range(n):
            if self.table_counts[k] > 0:
                total += shape * self.log_beta[k]
        if n_unused:
            total += shape * n_unused * self.log_unused_mass - lgamma(shape * n_unused)
        return total

    # The marginal likelihood of the counts is Π rising(shape, count) / Π rising(row's total shape, row's total count).
    # A shape may underflow, so the first factor of each rising factorial is taken from its log.

    cdef double log_crossing_terms(self) noexcept nogil:
        """Return the terms of the counts that κ has no part in, without the log β_k of each."""
        cdef double alpha = exp(self.logs[<int> ALPHA])
        cdef LogProduct total = LogProduct(1, self.n_crossings * self.logs[<int> ALPHA])
        cdef Py_ssize_t i
        for i in range(self.n_crossings):
            if self.crossing_counts[i] > 1:
                multiply_rising(&total, alpha * self.beta[self.crossing_targets[i]] + 1, self.crossing_counts[i] - 1)
        return log_of(&total)

    cdef double log_self_transition_terms(self) noexcept nogil:
        """Return the other terms: those of the self-transitions, and of the rows' totals."""
        cdef double alpha = exp(self.logs[<int> ALPHA]), kappa = exp(self.logs[<int> KAPPA])
        cdef LogProduct above = LogProduct(1, 0), below = LogProduct(1, 0)
        cdef Py_ssize_t n = self.n_states, j
        for j in range(n + 1):
            if self.row_totals[j] > 0:
                self.add_term(&below, alpha * self.mass[j], self.log_mass[j], kappa if j < n else 0, self.row_totals[j])
            if j < n and self.sums[j * n + j] > 0:
                if self.is_semi_markov:
                    return -INFINITY
                self.add_term(&above, alpha * self.beta[j], self.log_beta[j], kappa, self.sums[j * n + j])
        return log_of(&above) - log_of(&below)

    cdef inline void add_term(
        self, LogProduct *total, double shared, double log_share, double kappa, double count
    ) noexcept nogil:
        """Multiply a total by the rising factorial of `shared` + `kappa`, where `shared` is α · exp(`log_share`)."""
        if shared + kappa > 1e-290:
            multiply(total, shared + kappa)
        else:
            total.log_sum += log_add(self.logs[<int> ALPHA] + log_share, log(kappa))
        multiply_rising(total, shared + kappa + 1, count - 1)

    cdef double log_density_at(self, double step) noexcept nogil:
        """Shift the logs that are being sliced by `step`, and return the log density there, up to a constant."""
        cdef double total = 0
        cdef int i
        for i in range(3):
            if self.sliced >> i & 1:
                self.logs[i] = self.slice_origin[i] + step
                total -= 0.5 * ((self.logs[i] - self.priors[2 * i]) / self.priors[2 * i + 1]) ** 2
        if self.sliced == 1 << GAMMA:
            return total + self.log_beta_density()
        if self.sliced == 1 << KAPPA:
            return total + self.log_self_transition_terms()
        return total + self.log_self_transition_terms() + self.log_crossing_terms()

    cdef void slice_sample(self, int sliced) noexcept nogil:
        """Take one slice-sampling step on the logs whose bits are set, all by the same amount, unless one is fixed."""
        cdef int i
        for i in range(3):
            self.slice_origin[i] = self.logs[i]
            if sliced >> i & 1 and not self.is_learned(i):
                return
        self.sliced = sliced
        cdef double step = slice_step(log_density_of_hierarchy, <void *> self, 0, 4, self.rng)
        for i in range(3):
            if sliced >> i & 1:
                self.logs[i] = self.slice_origin[i] + step

    # The rows.

    cdef void draw_row(self, Py_ssize_t j) noexcept nogil:
        """Draw row j from Dir(αβ + κδ_j + counts)."""
        cdef Py_ssize_t n = self.n_states, k
        cdef double *row = self.rows + j * n
        cdef double alpha = self.concentrations[<int> ALPHA][0], largest = 0, log_mass
        for k in range(n):
            row[k] = alpha * self.beta[k] + self.sums[j * n + k]
        if j < n:
            row[j] = -1 if self.is_semi_markov else row[j] + self.concentrations[<int> KAPPA][0]
        for k in range(n):
            largest = max(largest, row[k])
        if largest < 1e-90:  # The draw is then a corner, chosen in proportion to the shapes, so only ratios matter.
            log_mass = log_sum(self.log_beta, n, j if self.is_semi_markov else -1)
            for k in range(n):
                if row[k] >= 0:
                    row[k] = 1e-90 * exp(self.log_beta[k] - log_mass)
        draw_transition_row(self.rng, row, n, self.exponents)


cdef double log_density_of_hierarchy(void *hierarchy, double step) noexcept nogil:
    return (<Hierarchy> hierarchy).log_density_at(step)
