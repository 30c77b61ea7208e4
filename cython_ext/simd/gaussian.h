/* Gaussian log densities, with or without regressors, of every row under every state. */
#pragma once
#include "vector.h"

enum { BATCH = 8 }; /* rows that share each load of a weight */

/* `batch` holds centred rows by column: (inputs + columns) x BATCH. */
INLINE void batch_densities(const Gaussians *g, const double *batch, int64_t count, double *out, int64_t inputs,
                            int64_t columns, int diagonal) {
    const int64_t width = g->width, span = inputs + columns;
    for (int64_t lane = 0; lane < g->states; lane += LANES) {
        vec squares[BATCH] = {{0}};
        for (int64_t i = 0; i < columns; i++) {
            vec residual[BATCH];
            UNROLL for (int t = 0; t < BATCH; t++) residual[t] = *V(g->shift + i * width + lane);
            for (int64_t j = diagonal ? i : 0; j <= inputs + i; j++) {
                vec weight = *V(g->whitening + (i * span + j) * width + lane);
                UNROLL for (int t = 0; t < BATCH; t++) residual[t] += weight * batch[j * BATCH + t];
            }
            UNROLL for (int t = 0; t < BATCH; t++) squares[t] += residual[t] * residual[t];
        }
        vec constant = *V(g->constant + lane);
        UNROLL for (int t = 0; t < BATCH; t++)
            if (t < count) *V(out + t * width + lane) = constant - .5 * squares[t];
    }
}

INLINE void all_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *batch,
                          int64_t inputs, int64_t columns, int diagonal) {
    const int64_t span = inputs + columns;
    for (int64_t first = 0; first < count; first += BATCH) {
        int64_t size = count - first < BATCH ? count - first : BATCH;
        for (int64_t t = 0; t < size; t++)
            for (int64_t j = 0; j < span; j++) batch[j * BATCH + t] = rows[(first + t) * span + j] - g->centre[j];
        batch_densities(g, batch, size, out + first * g->width, inputs, columns, diagonal);
    }
}

/* `work` holds BATCH x (inputs + columns) zeros. */
static void gaussian_densities(const Gaussians *shared, const double *rows, int64_t count, double *out, double *work) {
    const Gaussians local = *shared, *g = &local; /* a copy, which stores to `out` cannot alias */
    if (g->inputs == 0 && g->columns == 1) all_densities(g, rows, count, out, work, 0, 1, 0);
    else if (g->inputs == 0 && g->columns == 2) all_densities(g, rows, count, out, work, 0, 2, 0);
    else all_densities(g, rows, count, out, work, g->inputs, g->columns, g->diagonal);
}
