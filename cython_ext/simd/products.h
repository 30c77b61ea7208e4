/* Products of small matrices, whose rows lie along the lanes. */
#pragma once
#include "vector.h"

INLINE double dot(const double *a, const double *b, int64_t vectors) {
    vec sum = V(a)[0] * V(b)[0];
    UNROLL for (int64_t v = 1; v < vectors; v++) sum += V(a)[v] * V(b)[v];
    return all_sum(sum)[0];
}

INLINE void multiply_tile(const double *x, const double *matrix, int64_t rows, int64_t width, vec *out, int tile) {
    const int ways = tile * LANES < 12 || (LANES == 8 && tile < 4) ? 4 : 2; /* so that no addition waits for the last */
    vec sums[4][4] = {{{0}}};
    int64_t i = 0;
    for (; i + ways <= rows; i += ways, matrix += ways * width) {
        EACH(k, ways)
            EACH(v, tile) sums[k][v] += x[i + k] * V(matrix + k * width)[v];
    }
    EACH(k, ways - 1)
        if (i + k < rows) EACH(v, tile) sums[k][v] += x[i + k] * V(matrix + k * width)[v];
    EACH(v, tile)
        out[v] = ways == 2 ? sums[0][v] + sums[1][v] : (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

/* out = x . matrix, where the matrix is rows x width. */
INLINE void multiply(const double *x, const double *matrix, int64_t rows, int64_t width, double *out, int64_t vectors) {
    int64_t v = 0;
    for (; vectors - v > 5 || vectors - v == 4; v += 4)
        multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 4);
    if (vectors - v >= 3) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 3), v += 3;
    if (vectors - v == 2) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 2);
    if (vectors - v == 1) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 1);
}

enum { TALL = LANES == 8 ? 8 : 4, WIDE = 3 }; /* a tile of rows x vectors that the registers can hold */

/* sums[r][v] += the sum over k of a[r * down + k * along] times vector v of b + k * stride. */
INLINE void add_tile(vec sums[TALL][WIDE], const double *a, int64_t down, int64_t along, const double *b,
                     int64_t stride, int64_t inner, int tall, int wide) {
    for (int64_t k = 0; k < inner; k++, a += along, b += stride) {
        vec row[WIDE];
        EACH(v, wide) row[v] = V(b)[v];
        EACH(r, tall) EACH(v, wide) sums[r][v] += a[r * down] * row[v];
    }
}

INLINE void add_strip(double *out, int64_t rows, const double *a, int64_t down, int64_t along, const double *b,
                      int64_t inner, int64_t width, int wide) {
    enum { ROWS = 4 };
    for (int64_t first = 0; first < rows; first += ROWS, out += ROWS * width, a += ROWS * down) {
        vec sums[TALL][WIDE];
        EACH(r, ROWS) EACH(v, wide) sums[r][v] = V(out + r * width)[v];
        add_tile(sums, a, down, along, b, width, inner, ROWS, wide);
        EACH(r, ROWS) EACH(v, wide) V(out + r * width)[v] = sums[r][v];
    }
}

/* out += a . b, where entry (r, k) of a is at r * down + k * along. `rows` is rounded up to a multiple of 4. */
static void add_product(double *out, int64_t rows, const double *a, int64_t down, int64_t along, const double *b,
                        int64_t inner, int64_t width, int64_t vectors) {
    for (int64_t left = vectors, wide; left > 0; left -= wide, out += wide * LANES, b += wide * LANES) {
        if (left == 3 || left > 4) add_strip(out, rows, a, down, along, b, inner, width, wide = 3);
        else if (left > 1) add_strip(out, rows, a, down, along, b, inner, width, wide = 2);
        else add_strip(out, rows, a, down, along, b, inner, width, wide = 1);
    }
}
