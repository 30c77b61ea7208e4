/* Gaussian and Student's t log densities, with or without regressors, of every row under every state. */
#pragma once
#include "exponential.h"
#include "products.h"

enum { BATCH = 8 }; /* rows that share each load of a weight */

/* The log density, from the squared length of the whitened residual over `seen` cells. */
INLINE vec from_squares(const Gaussians *g, vec squares, int64_t seen, int64_t lane) {
    vec constant = *V(g->constant + seen * g->width + lane);
    if (!g->dof) return constant - .5 * squares;
    vec dof = *V(g->dof + lane);
    return constant - .5 * (dof + (double)seen) * logarithm(smaller(1 + squares / dof, splat(1e300)));
}

/* `batch` holds centred rows by column: (inputs + columns) x BATCH. */
INLINE void batch_densities(const Gaussians *g, const double *batch, int64_t count, double *out, int64_t inputs,
                            int64_t columns, int diagonal) {
    const int64_t width = g->width, span = inputs + columns;
    for (int64_t lane = 0; lane < g->states; lane += LANES) {
        vec squares[BATCH];
        EACH(t, BATCH) squares[t] = *V(g->jitter + lane);
        for (int64_t i = 0; i < columns; i++) {
            vec residual[BATCH];
            EACH(t, BATCH) residual[t] = *V(g->shift + i * width + lane);
            for (int64_t j = diagonal ? i : 0; j <= inputs + i; j++) {
                vec weight = *V(g->whitening + (i * span + j) * width + lane);
                EACH(t, BATCH) residual[t] += weight * batch[j * BATCH + t];
            }
            EACH(t, BATCH) squares[t] += residual[t] * residual[t];
        }
        EACH(t, BATCH)
            if (t < count) *V(out + t * width + lane) = from_squares(g, squares[t], columns, lane);
    }
}

INLINE vec inner(const vec *a, const vec *b, int64_t count) {
    vec sum = {0};
    for (int64_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Takes from `target` its part along each of the first `count` orthonormal vectors of `basis`. */
INLINE void project_out(vec *target, const vec *basis, int64_t count, int64_t size) {
    for (int64_t k = 0; k < count; k++, basis += size) {
        vec along = inner(basis, target, size);
        for (int64_t i = 0; i < size; i++) target[i] -= along * basis[i];
    }
}

/* A row with missing cells. Integrating one out removes, from the whitened residual, the direction that it could
 * move it in. `basis` holds (columns + 1) x columns vectors. */
static void partial_densities(const Gaussians *g, const double *row, double *out, vec *basis) {
    const int64_t width = g->width, inputs = g->inputs, columns = g->columns, span = inputs + columns;
    int64_t seen = 0;
    for (int64_t j = inputs; j < span; j++) seen += !isnan(row[j]);
    for (int64_t j = 0; j < inputs; j++) seen = isnan(row[j]) ? 0 : seen;
    for (int64_t lane = 0; lane < g->states; lane += LANES) {
        if (seen == 0) {
            *V(out + lane) = *V(g->constant + lane);
            continue;
        }
        vec *residual = basis + columns * columns, log_volume = {0};
        for (int64_t i = 0; i < columns; i++) residual[i] = *V(g->shift + i * width + lane);
        int64_t missing = 0;
        for (int64_t j = 0; j < span; j++) {
            const double *column = g->whitening + j * width + lane;
            if (!isnan(row[j])) {
                const double centred = row[j] - g->centre[j];
                for (int64_t i = 0; i < columns; i++) residual[i] += *V(column + i * span * width) * centred;
                continue;
            }
            vec *direction = basis + missing * columns;
            for (int64_t i = 0; i < columns; i++) direction[i] = *V(column + i * span * width);
            project_out(direction, basis, missing++, columns);
            vec length = larger(inner(direction, direction, columns), splat(1e-300)); /* the padding is all zeros */
            for (int l = 0; l < LANES; l++) length[l] = sqrt(length[l]);
            for (int64_t i = 0; i < columns; i++) direction[i] *= 1 / length;
            log_volume += logarithm(length);
        }
        project_out(residual, basis, missing, columns);
        vec squares = *V(g->jitter + lane) + inner(residual, residual, columns);
        *V(out + lane) = from_squares(g, squares, seen, lane) - log_volume;
    }
}

/* Redoes those of these rows that have a missing cell. `centred` holds them all, in `size` numbers. */
INLINE void mend_incomplete(const Gaussians *g, const double *rows, int64_t count, const double *centred, int64_t size,
                            double *out, vec *basis) {
    const int64_t span = g->inputs + g->columns;
    vec sum = {0};
    for (int64_t k = 0; k < size / LANES; k++) sum += V(centred)[k];
    for (int64_t t = isnan(all_sum(sum)[0]) ? 0 : count; t < count; t++) {
        int incomplete = 0;
        for (int64_t j = 0; j < span; j++) incomplete |= isnan(rows[t * span + j]);
        if (incomplete) partial_densities(g, rows + t * span, out + t * g->width, basis);
    }
}

INLINE void narrow_densities(const Gaussians *shared, const double *rows, int64_t count, double *out, double *batch,
                             int64_t inputs, int64_t columns, int diagonal) {
    const Gaussians local = *shared, *g = &local; /* a copy, which stores to `out` cannot alias */
    const int64_t span = inputs + columns;
    for (; count > 0; count -= BATCH, rows += BATCH * span, out += BATCH * g->width) {
        const int64_t size = count < BATCH ? count : BATCH;
        for (int64_t t = 0; t < size; t++)
            for (int64_t j = 0; j < span; j++) batch[j * BATCH + t] = rows[t * span + j] - g->centre[j];
        if (size == BATCH) batch_densities(g, batch, BATCH, out, inputs, columns, diagonal);
        else batch_densities(g, batch, size, out, inputs, columns, diagonal);
        mend_incomplete(shared, rows, size, batch, span * BATCH, out, V(batch + BATCH * span));
    }
}

/* How many of a row's cells the whitened columns from `first` to `first` + WIDE depend on. */
INLINE int64_t cells_read(const Gaussians *g, int64_t first) {
    return g->inputs + (first + WIDE < g->columns ? first + WIDE : g->columns);
}

/* Lays out one vector of states' shifts and weights in the order in which wide_densities reads them. */
static void pack_weights(const Gaussians *g, int64_t lane, vec *packed) {
    const int64_t width = g->width, span = g->inputs + g->columns;
    for (int64_t first = 0; first < g->columns; first += WIDE) {
        for (int64_t j = -1; j < cells_read(g, first); j++) {
            for (int64_t i = first; i < first + WIDE; i++) {
                if (i >= g->columns) *packed++ = splat(0);
                else *packed++ = *V((j < 0 ? g->shift + i * width : g->whitening + (i * span + j) * width) + lane);
            }
        }
    }
}

/* With many columns, the whitening is a triangular matrix product, taken a tile at a time. */
static void wide_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *centred) {
    const int64_t span = g->inputs + g->columns, width = g->width;
    vec *packed = V(centred + DENSITY_ROWS * span);
    for (; count > 0; count -= DENSITY_ROWS, rows += DENSITY_ROWS * span, out += DENSITY_ROWS * width) {
        const int64_t size = count < DENSITY_ROWS ? count : DENSITY_ROWS;
        for (int64_t t = 0; t < size; t++)
            for (int64_t j = 0; j < span; j++) centred[t * span + j] = rows[t * span + j] - g->centre[j];
        for (int64_t lane = 0; lane < g->states; lane += LANES) {
            pack_weights(g, lane, packed);
            for (int64_t t = 0; t < size; t += TALL) {
                const vec *weights = packed;
                vec squares[TALL], residual[TALL][WIDE];
                EACH(r, TALL) squares[r] = *V(g->jitter + lane);
                for (int64_t first = 0; first < g->columns; first += WIDE) {
                    const int64_t cells = cells_read(g, first);
                    EACH(r, TALL) EACH(v, WIDE) residual[r][v] = weights[v];
                    add_tile(residual, centred + t * span, span, 1, (double *)(weights + WIDE), WIDE * LANES, cells,
                             TALL, WIDE);
                    EACH(v, WIDE) EACH(r, TALL) squares[r] += residual[r][v] * residual[r][v];
                    weights += (cells + 1) * WIDE;
                }
                for (int64_t r = 0; r < TALL && t + r < size; r++)
                    *V(out + (t + r) * width + lane) = from_squares(g, squares[r], g->columns, lane);
            }
        }
        mend_incomplete(g, rows, size, centred, (size + 7) / 8 * 8 * span, out, packed);
    }
}

/* For span = inputs + columns, `work` holds DENSITY_ROWS x span + 8 x (span + 1) x (columns + 2) zeros, and starts on a
 * cache line. */
static void gaussian_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *work) {
    if (g->inputs == 0 && g->columns == 1 && !g->dof) narrow_densities(g, rows, count, out, work, 0, 1, 0);
    else if (g->inputs == 0 && g->columns == 2 && !g->dof) narrow_densities(g, rows, count, out, work, 0, 2, 0);
    else if (g->columns > 4 && !g->diagonal) wide_densities(g, rows, count, out, work);
    else narrow_densities(g, rows, count, out, work, g->inputs, g->columns, g->diagonal);
}
