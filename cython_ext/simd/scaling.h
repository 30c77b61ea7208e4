/* What keeps the scaled passes within a double's range. */
#pragma once
#include "exponential.h"

/* Writes the largest entry of each of the next rows, and returns their sum. In a pass's own loop, all else would wait
 * for each. */
INLINE double row_maxima(const double *logs, int64_t count, double *tops, int64_t vectors) {
    vec sum = {0}, rows[LANES];
    for (int64_t t = 0; t < count && t < STRETCH; t += LANES) {
        EACH(k, LANES)
            rows[k] = t + k < count ? lane_max(logs + (t + k) * width_of(vectors), vectors) : splat(0);
        sum += *V(tops + t) = each_folded(rows, 1);
    }
    return all_sum(sum)[0];
}

/* Writes exp(logs) for the next rows, scaled by each row's largest, and returns the sum of the logs of those scales. */
INLINE double scaled_likelihoods(const double *logs, int64_t left, double *out, int64_t vectors) {
    const int64_t count = left < STRETCH ? left : STRETCH, width = width_of(vectors);
    double tops[STRETCH], sum = row_maxima(logs, count, tops, vectors);
    int64_t first = 0;
    for (; first + TOGETHER <= count; first += TOGETHER) {
        for (int64_t v = 0; v < vectors; v++) {
            vec x[TOGETHER];
            EACH(k, TOGETHER) x[k] = V(logs + (first + k) * width)[v] - tops[first + k];
            exponentials(x, TOGETHER);
            EACH(k, TOGETHER) V(out + (first + k) * width)[v] = x[k];
        }
    }
    for (; first < count; first++) {
        EACH(v, vectors) V(out + first * width)[v] = V(logs + first * width)[v] - tops[first];
        all_exponentials(V(out + first * width), vectors);
    }
    return sum;
}

/* Adds log(factor) to a total that is held as log_sum + log(product), taking few logs. */
INLINE void keep_log(double factor, double *product, double *log_sum) {
    if (factor < 1e-100 || factor > 1e100) *log_sum += log(factor);
    else if ((*product *= factor) < 1e-100 || *product > 1e100) *log_sum += log(*product), *product = 1;
}
