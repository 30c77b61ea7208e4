/* The moment matrix of a run of rows. */
#pragma once
#include "vector.h"

enum { STACK = 4 }; /* rows that share each update of the matrix */

/* Up to two columns, the sums fit in registers. */
INLINE void narrow_moments(const double *rows, int64_t count, const double *centre, double *moments, int columns,
                           int weighted) {
    double total = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (int64_t t = 0; t < count; t++, rows += columns + weighted) {
        const double a = rows[0] - centre[0], b = rows[columns - 1] - centre[columns - 1];
        if (isnan(a)) continue;
        const double w = weighted ? rows[columns] : 1, wa = w * a, wb = w * b;
        total += w, x += wa, y += wb, xx += wa * a, xy += wa * b, yy += wb * b;
    }
    moments[0] += total, moments[8] += x, moments[9] += xx;
    if (columns == 2) moments[16] += y, moments[17] += xy, moments[18] += yy;
}

/* Adds weight * z z', for z = (1, row - centre), to the lower triangle of `moments`, and spoils the upper one.
 * Its rows are 1 + columns rounded up to a multiple of 8 long; `work` holds STACK such rows of zeros.
 * If `weighted` is 1, each row's cells are followed by its weight. A row that starts with NaN is left out. */
static void run_moments(const double *rows, int64_t count, int64_t columns, const double *centre, int weighted,
                        double *moments, double *work) {
    if (!weighted && columns == 1) return narrow_moments(rows, count, centre, moments, 1, 0);
    if (!weighted && columns == 2) return narrow_moments(rows, count, centre, moments, 2, 0);
    if (columns == 1) return narrow_moments(rows, count, centre, moments, 1, 1);
    if (columns == 2) return narrow_moments(rows, count, centre, moments, 2, 1);
    const int64_t stride = (columns + 8) / 8 * 8;
    for (int64_t first = 0; first < count; first += STACK) {
        double weight[STACK] = {0};
        for (int64_t t = 0; t < STACK && first + t < count; t++) {
            const double *row = rows + (first + t) * (columns + weighted);
            if (isnan(row[0])) continue;
            weight[t] = weighted ? row[columns] : 1;
            work[t * stride] = 1;
            for (int64_t j = 0; j < columns; j++) work[t * stride + 1 + j] = row[j] - centre[j];
        }
        for (int64_t i = 0; i <= columns; i++) {
            double factor[STACK];
            EACH(t, STACK) factor[t] = weight[t] * work[t * stride + i];
            for (int64_t j = 0; j <= i; j += LANES) {
                vec sum = *V(moments + i * stride + j);
                EACH(t, STACK) sum += factor[t] * *V(work + t * stride + j);
                *V(moments + i * stride + j) = sum;
            }
        }
    }
}

enum { GROUP = 8 }; /* rows that share each update of the states' matrices */

/* Up to two columns, a vector of states' sums fit in registers. */
INLINE int64_t narrow_soft_moments(const double *rows, int64_t count, const double *centre, const double *weights,
                                   int64_t states, int64_t width, double *moments, int columns) {
    const int entries = columns == 1 ? 3 : 6;
    int64_t skipped = 0;
    for (int64_t first = 0; first < count; first += STRETCH) {
        double x[STRETCH], y[STRETCH];
        const double *row_weights[STRETCH];
        int64_t size = 0;
        for (int64_t t = first; t < count && t < first + STRETCH; t++) {
            x[size] = rows[t * columns] - centre[0], y[size] = rows[(t + 1) * columns - 1] - centre[columns - 1];
            row_weights[size] = weights + t * width;
            prefetch(row_weights[size] + 2 * STRETCH * width, vectors_for(states));
            if (isunordered(x[size], y[size])) skipped++;
            else size++;
        }
        for (int64_t lane = 0; lane < states; lane += LANES) {
            vec sums[6] = {{0}};
            for (int64_t t = 0; t < size; t++) {
                const vec w = *V(row_weights[t] + lane), wx = w * x[t], wy = w * y[t];
                sums[0] += w, sums[1] += wx, sums[2] += wx * x[t];
                sums[3] += wy, sums[4] += wy * x[t], sums[5] += wy * y[t];
            }
            EACH(k, entries) *V(moments + k * width + lane) += sums[k];
        }
    }
    return skipped;
}

INLINE int64_t soft_moments(const double *rows, int64_t count, const double *centre, const double *weights,
                            int64_t states, int64_t width, double *moments, double *z, int64_t columns) {
    int64_t skipped = 0;
    for (int64_t first = 0; first < count; first += GROUP) {
        const double *row_weights[GROUP];
        for (int t = 0; t < GROUP; t++) {
            const int64_t row = first + t < count ? first + t : first;
            int absent = first + t >= count, incomplete = 0;
            for (int64_t j = 0; j < columns; j++)
                incomplete |= isnan(z[(j + 1) * GROUP + t] = rows[row * columns + j] - centre[j]);
            z[t] = 1, row_weights[t] = weights + row * width, skipped += incomplete && !absent;
            if (absent || incomplete) for (int64_t j = 0; j <= columns; j++) z[j * GROUP + t] = 0;
        }
        for (int64_t lane = 0; lane < states; lane += LANES) {
            vec *sums = V(moments + lane), top = {0};
            EACH(t, GROUP) top = larger(top, *V(row_weights[t] + lane));
            if (!any_below(-top, -1e-30)) continue;
            for (int64_t i = 0; i <= columns; i++) {
                vec factor[GROUP];
                EACH(t, GROUP) factor[t] = *V(row_weights[t] + lane) * z[i * GROUP + t];
                for (int64_t j = 0; j <= i; j++, sums += width / LANES) {
                    vec sum = {0};
                    EACH(t, GROUP) sum += factor[t] * z[j * GROUP + t];
                    *sums += sum;
                }
            }
        }
    }
    return skipped;
}

/* Adds weights[t, state] * z z' for every state. `moments` is the lower triangle, row by row, x width. `work` holds
 * GROUP x (1 + columns) doubles. Returns the number of rows that were left out for having a NaN. */
static int64_t weighted_moments(const double *rows, int64_t count, int64_t columns, const double *centre,
                                const double *weights, int64_t states, int64_t width, double *moments, double *work) {
    unsigned mode = flush_subnormals();
    int64_t skipped;
    if (columns == 1) skipped = narrow_soft_moments(rows, count, centre, weights, states, width, moments, 1);
    else if (columns == 2) skipped = narrow_soft_moments(rows, count, centre, weights, states, width, moments, 2);
    else skipped = soft_moments(rows, count, centre, weights, states, width, moments, work, columns);
    restore_subnormals(mode);
    return skipped;
}
