/* Arithmetic on the widest vector that this compilation may use. */
#pragma once
#include <math.h>
#include <string.h>

#include "kernels.h"

#if defined(__AVX512F__)
#define LANES 8
#define X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#define LANES 4
#define X86(name) _mm256_##name##_pd
#else
#define LANES 2
#ifdef __SSE2__
#define X86(name) _mm_##name##_pd
#endif
#endif
#ifdef X86
#include <immintrin.h>
#endif

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define V(pointer) ((vec *)(pointer))

/* Runs `call` with `vectors` a compile-time constant where it is small, so that loops over it unroll. */
#define WITH_VECTORS(states, call)                                        \
    switch (vectors_for(states)) {                                        \
    case 1: { const int64_t vectors = 1; call; break; }                   \
    case 2: { const int64_t vectors = 2; call; break; }                   \
    case 3: { const int64_t vectors = 3; call; break; }                   \
    case 4: { const int64_t vectors = 4; call; break; }                   \
    case 5: { const int64_t vectors = 5; call; break; }                   \
    default: { const int64_t vectors = vectors_for(states); call; break; } \
    }

/* A flushed value is below 3e-308, so one of at least this size has lost nothing that a double could hold. */
#define SAFE 1e-285

INLINE int64_t vectors_for(int64_t states) { return (states + LANES - 1) / LANES; }
INLINE int64_t width_of(int64_t vectors) { return (vectors * LANES + 7) / 8 * 8; }
INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec choose(mask test, vec yes, vec no) { return (vec)(((mask)yes & test) | ((mask)no & ~test)); }

#ifdef X86
INLINE vec larger(vec a, vec b) { return X86(max)(a, b); }
INLINE vec smaller(vec a, vec b) { return X86(min)(a, b); }
#else
INLINE vec larger(vec a, vec b) { return choose((mask)(a > b), a, b); }
INLINE vec smaller(vec a, vec b) { return choose((mask)(a < b), a, b); }
#endif
#if LANES == 8
INLINE vec where_above(vec a, vec b, vec yes, vec no) {
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), no, yes);
}
#else
INLINE vec where_above(vec a, vec b, vec yes, vec no) { return choose((mask)(a > b), yes, no); }
#endif
INLINE vec plus(vec a, vec b) { return a + b; }

#if LANES == 8
#define TURNED(n) 0 ^ n, 1 ^ n, 2 ^ n, 3 ^ n, 4 ^ n, 5 ^ n, 6 ^ n, 7 ^ n
#define EVENS 0, 2, 4, 6, 8, 10, 12, 14
#define ODDS 1, 3, 5, 7, 9, 11, 13, 15
#define FOLD(op, a) (a = op(a, TURN(a, 4)), a = op(a, TURN(a, 2)), op(a, TURN(a, 1)))
#elif LANES == 4
#define TURNED(n) 0 ^ n, 1 ^ n, 2 ^ n, 3 ^ n
#define EVENS 0, 2, 4, 6
#define ODDS 1, 3, 5, 7
#define FOLD(op, a) (a = op(a, TURN(a, 2)), op(a, TURN(a, 1)))
#else
#define TURNED(n) 0 ^ n, 1 ^ n
#define EVENS 0, 2
#define ODDS 1, 3
#define FOLD(op, a) op(a, TURN(a, 1))
#endif
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#define TURN(a, n) SHUFFLE(a, a, TURNED(n))

/* Each leaves its result in every lane. */
INLINE vec all_sum(vec a) { return FOLD(plus, a); }
INLINE vec all_max(vec a) { return FOLD(larger, a); }
INLINE vec all_min(vec a) { return FOLD(smaller, a); }

/* The sum, or the largest lane, of each of LANES vectors. That takes half the work of folding them one by one. */
INLINE vec each_folded(const vec *given, int maximum) {
    vec parts[LANES];
    UNROLL for (int k = 0; k < LANES; k++) parts[k] = given[k];
    UNROLL for (int count = LANES / 2; count > 0; count /= 2) {
        UNROLL for (int k = 0; k < count; k++) {
            const vec a = SHUFFLE(parts[2 * k], parts[2 * k + 1], EVENS), b = SHUFFLE(parts[2 * k], parts[2 * k + 1], ODDS);
            parts[k] = maximum ? larger(a, b) : plus(a, b);
        }
    }
    return parts[0];
}

INLINE int any_below(vec a, double limit) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, splat(limit), _CMP_LT_OQ);
#elif defined(X86)
    return X86(movemask)((vec)(a < limit));
#else
    return a[0] < limit || a[1] < limit;
#endif
}

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) for x <= 0, to 3e-14 of its value; zero for NaN and where the result would be subnormal. */
#if LANES == 8
INLINE vec exp_negative(vec x) {
    /* 2^(k / 16) comes from a table that fits in two registers, which leaves a short series. */
    const vec low = {1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
                     1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927};
    const vec high = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
                      1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
    const double rounder = 0x1.8p48;
    vec rounded = x * 1.4426950408889634 + rounder, twos = rounded - rounder, r = x - twos * 0x1.62e42fefa39efp-1;
    vec series = (((((r * (1. / 720) + 1. / 120) * r + 1. / 24) * r + 1. / 6) * r + .5) * r + 1) * r + 1;
    return _mm512_maskz_scalef_pd(_mm512_cmp_pd_mask(x, splat(-708), _CMP_GT_OQ),
                                  series * _mm512_permutex2var_pd(low, (__m512i)rounded, high), twos);
}
#else
INLINE vec exp_negative(vec x) {
    const double rounder = 0x1.8p52;
    vec rounded = x * 1.4426950408889634 + rounder, twos = rounded - rounder;
    vec r = x - twos * LN2_HIGH - twos * LN2_LOW, square = r * r;
    /* The Taylor series, split by parity to halve the chain of dependent operations. */
    vec odd = square * (1. / 39916800) + 1. / 362880, even = square * (1. / 3628800) + 1. / 40320;
    odd = (((odd * square + 1. / 5040) * square + 1. / 120) * square + 1. / 6) * square + 1;
    even = (((even * square + 1. / 720) * square + 1. / 24) * square + .5) * square + 1;
    return (vec)(((bits)(odd * r + even) + ((bits)rounded << 52)) & (bits)(x > -708.));
}
#endif

/* log(x) for finite x; -inf for zero and subnormals. */
INLINE vec logarithm(vec x) {
    /* x = 2^twos * fraction, with the fraction between sqrt(1/2) and sqrt(2). */
    bits biased = ((bits)x + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    vec twos = (vec)(biased | 0x4330000000000000ULL) - (0x1p52 + 1023);
    vec fraction = (vec)((bits)x - ((biased - 1023) << 52));
    vec s = (fraction - 1) / (fraction + 1), square = s * s, series = splat(2. / 19);
    _Pragma("GCC unroll 9") for (int k = 17; k > 0; k -= 2) series = series * square + 2. / k;
    return choose((mask)(x >= 0x1p-1022), twos * LN2_HIGH + (twos * LN2_LOW + s * series), splat(-INFINITY));
}

INLINE vec lane_max(const double *row, int64_t vectors) {
    vec top = V(row)[0];
    UNROLL for (int64_t v = 1; v < vectors; v++) top = larger(top, V(row)[v]);
    return top;
}

INLINE vec row_max(const double *row, int64_t vectors) { return all_max(lane_max(row, vectors)); }

enum { STRETCH = 32 }; /* rows whose likelihoods are taken together, while they fit in the first cache */

/* Writes the largest entry of each of the next rows, and returns their sum. In a pass's own loop, all else would wait
 * for each. */
INLINE double row_maxima(const double *logs, int64_t count, double *tops, int64_t vectors) {
    vec sum = {0}, rows[LANES];
    for (int64_t t = 0; t < count && t < STRETCH; t += LANES) {
        UNROLL for (int k = 0; k < LANES; k++)
            rows[k] = t + k < count ? lane_max(logs + (t + k) * width_of(vectors), vectors) : splat(0);
        sum += *V(tops + t) = each_folded(rows, 1);
    }
    return all_sum(sum)[0];
}

/* Writes exp(logs) for the next rows, scaled by each row's largest, and returns the sum of the logs of those scales. */
INLINE double scaled_likelihoods(const double *logs, int64_t left, double *out, int64_t vectors) {
    const int64_t count = left < STRETCH ? left : STRETCH, width = width_of(vectors);
    double tops[STRETCH], sum = row_maxima(logs, count, tops, vectors);
    for (int64_t t = 0; t < count; t++, logs += width, out += width)
        UNROLL for (int64_t v = 0; v < vectors; v++) V(out)[v] = exp_negative(V(logs)[v] - tops[t]);
    return sum;
}

/* Asks for a row of messages ahead of its use; they are far too many for the cache. */
INLINE void prefetch(const double *row, int64_t vectors) {
    UNROLL for (int64_t i = 0; i < vectors * LANES; i += 8) __builtin_prefetch(row + i);
}

INLINE double dot(const double *a, const double *b, int64_t vectors) {
    vec sum = V(a)[0] * V(b)[0];
    UNROLL for (int64_t v = 1; v < vectors; v++) sum += V(a)[v] * V(b)[v];
    return all_sum(sum)[0];
}

INLINE void multiply_tile(const double *x, const double *matrix, int64_t rows, int64_t width, vec *out, int tile) {
    const int ways = tile < 4 ? 4 : 2; /* separate sums, so that an addition need not wait for the last */
    vec sums[4][4] = {{{0}}};
    int64_t i = 0;
    for (; i + ways <= rows; i += ways, matrix += ways * width) {
        UNROLL for (int k = 0; k < ways; k++)
            UNROLL for (int v = 0; v < tile; v++) sums[k][v] += x[i + k] * V(matrix + k * width)[v];
    }
    UNROLL for (int k = 0; k < ways - 1; k++)
        if (i + k < rows) UNROLL for (int v = 0; v < tile; v++) sums[k][v] += x[i + k] * V(matrix + k * width)[v];
    UNROLL for (int v = 0; v < tile; v++)
        out[v] = ways == 2 ? sums[0][v] + sums[1][v] : (sums[0][v] + sums[1][v]) + (sums[2][v] + sums[3][v]);
}

/* out = x . matrix, where the matrix is rows x width. */
INLINE void multiply(const double *x, const double *matrix, int64_t rows, int64_t width, double *out, int64_t vectors) {
    int64_t v = 0;
    for (; vectors - v > 5 || vectors - v == 4; v += 4) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 4);
    if (vectors - v >= 3) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 3), v += 3;
    if (vectors - v == 2) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 2);
    if (vectors - v == 1) multiply_tile(x, matrix + v * LANES, rows, width, V(out) + v, 1);
}

/* Adds log(factor) to a total that is held as log_sum + log(product), taking few logs. */
INLINE void keep_log(double factor, double *product, double *log_sum) {
    if (factor < 1e-100 || factor > 1e100) *log_sum += log(factor);
    else if ((*product *= factor) < 1e-100 || *product > 1e100) *log_sum += log(*product), *product = 1;
}

/* Subnormals run many times slower on x86, so the scaled kernels have the processor flush them to zero. */
#ifdef X86
INLINE unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
INLINE void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned before) { (void)before; }
#endif
