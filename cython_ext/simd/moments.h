/* The moment matrix of a run of rows. */
#pragma once
#include "vector.h"

enum { STACK = 4 }; /* rows that share each update of the matrix */

/* Up to two columns, the sums fit in registers. */
INLINE void narrow_moments(const double *rows, int64_t count, const double *centre, double *moments, int columns) {
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    int64_t skipped = 0;
    for (int64_t t = 0; t < count; t++, rows += columns) {
        double a = rows[0] - centre[0], b = rows[columns - 1] - centre[columns - 1];
        if (isnan(a)) { skipped++; continue; }
        x += a, y += b, xx += a * a, xy += a * b, yy += b * b;
    }
    moments[0] += count - skipped, moments[8] += x, moments[9] += xx;
    if (columns == 2) moments[16] += y, moments[17] += xy, moments[18] += yy;
}

/* Adds weight * z z', for z = (1, row - centre), to the lower triangle of `moments`, and spoils the upper one.
 * Its rows are 1 + columns rounded up to a multiple of 8 long; `work` holds STACK such rows of zeros.
 * `weights` may be NULL. A row that starts with NaN is left out. */
static void run_moments(const double *rows, int64_t count, int64_t columns, const double *centre,
                        const double *weights, double *moments, double *work) {
    if (!weights && columns == 1) return narrow_moments(rows, count, centre, moments, 1);
    if (!weights && columns == 2) return narrow_moments(rows, count, centre, moments, 2);
    const int64_t stride = (columns + 8) / 8 * 8;
    for (int64_t first = 0; first < count; first += STACK) {
        double weight[STACK] = {0};
        for (int64_t t = 0; t < STACK && first + t < count; t++) {
            if (isnan(rows[(first + t) * columns])) continue;
            weight[t] = weights ? weights[first + t] : 1;
            work[t * stride] = 1;
            for (int64_t j = 0; j < columns; j++) work[t * stride + 1 + j] = rows[(first + t) * columns + j] - centre[j];
        }
        for (int64_t i = 0; i <= columns; i++) {
            double factor[STACK];
            UNROLL for (int t = 0; t < STACK; t++) factor[t] = weight[t] * work[t * stride + i];
            for (int64_t j = 0; j <= i; j += LANES) {
                vec sum = *V(moments + i * stride + j);
                UNROLL for (int t = 0; t < STACK; t++) sum += factor[t] * *V(work + t * stride + j);
                *V(moments + i * stride + j) = sum;
            }
        }
    }
}
