"""The small triangular algebra of one Gaussian. Matrices are contiguous and row-major, and D is `size` or `columns`."""

from libc.math cimport isnan, sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal


cdef inline void write_cholesky(const double *matrix, Py_ssize_t size, double *out) noexcept nogil:
    """Write the lower Cholesky factor of a positive definite matrix.

    A pivot that cancellation has wiped out is raised to the size of its rounding error, so that a wild outlier in a
    moment matrix gives a broad state and not a failure.
    """
    cdef Py_ssize_t i, j, k
    cdef double value
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i * size + j]
            for k in range(j):
                value -= out[i * size + k] * out[j * size + k]
            out[i * size + j] = sqrt(max(value, 1e-14 * matrix[i * size + i])) if i == j else value / out[j * size + j]
        for j in range(i + 1, size):
            out[i * size + j] = 0


cdef inline void write_inverse(const double *lower, Py_ssize_t size, double *out) noexcept nogil:
    """Write the inverse of a lower triangular matrix."""
    cdef Py_ssize_t i, j, k
    cdef double ratio
    for i in range(size):
        for j in range(size):
            out[i * size + j] = 0
        out[i * size + i] = 1 / lower[i * size + i]
        for k in range(i):
            ratio = lower[i * size + k] * out[i * size + i]
            for j in range(k + 1):
                out[i * size + j] -= ratio * out[k * size + j]


cdef inline void write_whitening(const double *covariance, Py_ssize_t size, double *out, double *work) noexcept nogil:
    """Write the inverse of a covariance's Cholesky factor. `work` is room for a matrix."""
    write_cholesky(covariance, size, work)
    write_inverse(work, size, out)


cdef inline void draw_covariance_root(
    const double *scale_root, Py_ssize_t stride, Py_ssize_t size, double dof, double *out, double *work, bitgen_t *rng
) noexcept nogil:
    """Draw R, such that R Rᵀ ~ InverseWishart(dof, S Sᵀ), where the lower triangular S has rows `stride` apart.

    R solves R Aᵀ = S, where A is the triangular factor of Bartlett's decomposition. `work` is room for a row of A.
    """
    cdef Py_ssize_t i, j, k
    cdef double value
    for j in range(size):
        for k in range(j):
            work[k] = random_standard_normal(rng)
        work[j] = sqrt(2 * random_standard_gamma(rng, (dof - j) / 2))
        for i in range(size):
            value = scale_root[i * stride + j]
            for k in range(j):
                value -= out[i * size + k] * work[k]
            out[i * size + j] = value / work[j]


cdef inline void draw_coefficients(
    const double *factor, Py_ssize_t inputs, Py_ssize_t columns, const double *root, double *out, double *work,
    bitgen_t *rng,
) noexcept nogil:
    """Draw regression coefficients B, of shape (D, inputs). `work` is room for D numbers.

    B solves B A = C + R Z, where `factor` is [[A, 0], [C, S]], R is the covariance's `root`, and Z is standard normal.
    """
    cdef Py_ssize_t span = inputs + columns, i, j, k
    cdef double value
    for j in reversed(range(inputs)):
        for k in range(columns):
            work[k] = random_standard_normal(rng)
        for i in range(columns):
            value = factor[(inputs + i) * span + j]
            for k in range(columns):
                value += root[i * columns + k] * work[k]
            for k in range(j + 1, inputs):
                value -= out[i * inputs + k] * factor[k * span + j]
            out[i * inputs + j] = value / factor[j * span + j]


ctypedef struct Conditioning:
    # The room in which one row's missing cells are conditioned on its seen ones, and the outcome.
    Py_ssize_t columns, n_missing
    double squared_distance  # of the seen cells, in Mahalanobis's measure
    Py_ssize_t *absent  # the missing cells' columns
    double *basis  # (D + 1, D): the whitening's missing columns and then the whitened residual, made orthogonal
    double *upper  # (D + 1, D + 1): their coefficients, with the squared lengths of the result on the diagonal


cdef inline Py_ssize_t conditioning_room(Py_ssize_t columns) noexcept nogil:
    return 2 * (columns + 1) * (columns + 1)


cdef inline Conditioning conditioning_in(double *room, Py_ssize_t columns) noexcept nogil:
    return Conditioning(columns, 0, 0, <Py_ssize_t *> room, room + columns + 1, room + (columns + 1) * (columns + 1))


cdef inline void condition_row(
    Conditioning *outcome, const double *row, const double *mean, const double *whitening
) noexcept nogil:
    """Take out of a row's whitened residual the directions that its missing cells could move it in, by Gram-Schmidt."""
    cdef Py_ssize_t columns = outcome.columns, size = columns + 1, n_missing = 0, i, j, k
    cdef double *basis = outcome.basis
    cdef double *upper = outcome.upper
    cdef double total
    for j in range(columns):
        if isnan(row[j]):
            for i in range(columns):
                basis[n_missing * columns + i] = whitening[i * columns + j]
            outcome.absent[n_missing] = j
            n_missing += 1
    for i in range(columns):
        total = 0
        for j in range(i + 1):
            if not isnan(row[j]):
                total += whitening[i * columns + j] * (row[j] - mean[j])
        basis[n_missing * columns + i] = total
    for k in range(n_missing + 1):
        for j in range(k + 1):
            total = 0
            for i in range(columns):
                total += basis[j * columns + i] * basis[k * columns + i]
            if j < k:
                total /= upper[j * size + j]
                for i in range(columns):
                    basis[k * columns + i] -= total * basis[j * columns + i]
            upper[j * size + k] = total
    outcome.n_missing, outcome.squared_distance = n_missing, upper[n_missing * size + n_missing]


cdef inline void complete_row(
    const Conditioning *outcome, const double *mean, double spread, double *row, bitgen_t *rng
) noexcept nogil:
    """Write a draw of the missing cells into a row, with the noise multiplied by `spread`. Zero gives their means."""
    cdef Py_ssize_t size = outcome.columns + 1, j, k
    cdef const double *upper = outcome.upper
    cdef double deviation
    for k in reversed(range(outcome.n_missing)):
        deviation = -upper[k * size + outcome.n_missing]
        if spread:
            deviation += spread * random_standard_normal(rng) / sqrt(upper[k * size + k])
        for j in range(k + 1, outcome.n_missing):
            deviation -= upper[k * size + j] * (row[outcome.absent[j]] - mean[outcome.absent[j]])
        row[outcome.absent[k]] = mean[outcome.absent[k]] + deviation
