/* Gaussian and Student's t log densities, with or without regressors, of every row under every state. */
#pragma once
#include "vector.h"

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
        UNROLL for (int t = 0; t < BATCH; t++) squares[t] = *V(g->jitter + lane);
        for (int64_t i = 0; i < columns; i++) {
            vec residual[BATCH];
            UNROLL for (int t = 0; t < BATCH; t++) residual[t] = *V(g->shift + i * width + lane);
            for (int64_t j = diagonal ? i : 0; j <= inputs + i; j++) {
                vec weight = *V(g->whitening + (i * span + j) * width + lane);
                UNROLL for (int t = 0; t < BATCH; t++) residual[t] += weight * batch[j * BATCH + t];
            }
            UNROLL for (int t = 0; t < BATCH; t++) squares[t] += residual[t] * residual[t];
        }
        UNROLL for (int t = 0; t < BATCH; t++)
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
                for (int64_t i = 0; i < columns; i++) residual[i] += *V(column + i * span * width) * (row[j] - g->centre[j]);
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

INLINE void all_densities(const Gaussians *shared, const double *rows, int64_t count, double *out, double *batch,
                          int64_t inputs, int64_t columns, int diagonal) {
    const Gaussians local = *shared, *g = &local; /* a copy, which stores to `out` cannot alias */
    const int64_t span = inputs + columns, width = g->width;
    for (int64_t first = 0; first < count; first += BATCH) {
        int64_t size = count - first < BATCH ? count - first : BATCH;
        for (int64_t t = 0; t < size; t++)
            for (int64_t j = 0; j < span; j++) batch[j * BATCH + t] = rows[(first + t) * span + j] - g->centre[j];
        batch_densities(g, batch, size, out + first * width, inputs, columns, diagonal);
        vec sum = {0};
        for (int64_t k = 0; k < span * BATCH / LANES; k++) sum += V(batch)[k];
        for (int64_t t = isnan(all_sum(sum)[0]) ? first : count; t < first + size; t++) {
            int incomplete = 0;
            for (int64_t j = 0; j < span; j++) incomplete |= isnan(rows[t * span + j]);
            if (incomplete) partial_densities(shared, rows + t * span, out + t * width, V(batch + BATCH * span));
        }
    }
}

/* `work` holds 8 x (inputs + columns + (columns + 1) x columns) zeros. */
static void gaussian_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *work) {
    if (g->inputs == 0 && g->columns == 1 && !g->dof) all_densities(g, rows, count, out, work, 0, 1, 0);
    else if (g->inputs == 0 && g->columns == 2 && !g->dof) all_densities(g, rows, count, out, work, 0, 2, 0);
    else all_densities(g, rows, count, out, work, g->inputs, g->columns, g->diagonal);
}
