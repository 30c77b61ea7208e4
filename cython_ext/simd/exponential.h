/* Exponentials and logarithms of vectors.
 *
 * Each is a long chain of dependent operations, and a processor looks too short a way ahead to overlap several. So the
 * plural forms take a few vectors through it in step. Their `count` is a constant, at most TOGETHER. */
#pragma once
#include "vector.h"

enum { TOGETHER = 4 };

#define LN2 0x1.62e42fefa39efp-1
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) for x <= 0, in place, to 5e-14 of its value; zero for NaN and where the result would be subnormal. */
#if LANES == 8
INLINE void exponentials(vec *x, int count) {
    /* 2^(k / 16) comes from a table that fits in two registers, which leaves a short series. */
    const vec low = {1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
                     1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927};
    const vec high = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
                      1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
    const double rounder = 0x1.8p48, terms[] = {1. / 120, 1. / 24, 1. / 6, .5, 1, 1};
    vec rounded[TOGETHER], twos[TOGETHER], r[TOGETHER], series[TOGETHER];
    EACH(k, count) rounded[k] = x[k] * (1 / LN2) + rounder, twos[k] = rounded[k] - rounder;
    EACH(k, count) r[k] = x[k] - twos[k] * LN2, series[k] = splat(1. / 720);
    EACH(i, 6) EACH(k, count) series[k] = series[k] * r[k] + terms[i];
    EACH(k, count) series[k] *= _mm512_permutex2var_pd(low, (__m512i)rounded[k], high);
    EACH(k, count) x[k] = _mm512_maskz_scalef_pd(_mm512_cmp_pd_mask(x[k], splat(-708), _CMP_GT_OQ), series[k], twos[k]);
}
#else
INLINE void exponentials(vec *x, int count) {
    /* The minimax polynomial for |r| <= ln(2) / 2 that is 1 at 0. */
    const double rounder = 0x1.8p52, terms[] = {2.4882001593963798e-5, 1.9841603128796493e-4, 1.388880818138438e-3,
                                                8.33333300774108e-3,   .041666666985229785,   .1666666666774591,
                                                .49999999999610256,    .9999999999999132};
    vec rounded[TOGETHER], r[TOGETHER], series[TOGETHER];
    EACH(k, count) rounded[k] = x[k] * (1 / LN2) + rounder;
#ifdef __FMA__
    EACH(k, count) r[k] = x[k] - (rounded[k] - rounder) * LN2;
#else
    EACH(k, count) r[k] = x[k] - (rounded[k] - rounder) * LN2_HIGH - (rounded[k] - rounder) * LN2_LOW;
#endif
    EACH(k, count) series[k] = splat(2.747678348979504e-6);
    EACH(i, 8) EACH(k, count) series[k] = series[k] * r[k] + terms[i];
    EACH(k, count) x[k] = (vec)(((bits)(series[k] * r[k] + 1) + ((bits)rounded[k] << 52)) & (bits)(x[k] > -708.));
}
#endif

/* log(x) for finite x of at least 2^-1022, in place, to 1e-15 of its value. */
INLINE void positive_logarithms(vec *x, int count) {
    /* The series of 2 atanh(s) / s in s^2, shortened by Chebyshev's economisation. */
    const double terms[] = {.18140139484359608, .22222863671801005, .28571424123774913,
                            .4000000001125972,  .6666666666666206,  2};
    vec twos[TOGETHER], s[TOGETHER], square[TOGETHER], series[TOGETHER];
    EACH(k, count) { /* x = 2^twos * fraction, with the fraction between sqrt(1/2) and sqrt(2) */
        const bits biased = ((bits)x[k] + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
        const vec fraction = (vec)((bits)x[k] - ((biased - 1023) << 52));
        twos[k] = (vec)(biased | 0x4330000000000000ULL) - (0x1p52 + 1023), s[k] = (fraction - 1) / (fraction + 1);
    }
    EACH(k, count) square[k] = s[k] * s[k], series[k] = splat(.16622559025779945);
    EACH(i, 6) EACH(k, count) series[k] = series[k] * square[k] + terms[i];
    EACH(k, count) x[k] = twos[k] * LN2 + s[k] * series[k];
}

/* The same, with -inf for zero and subnormals. */
INLINE void logarithms(vec *x, int count) {
    vec logs[TOGETHER];
    EACH(k, count) logs[k] = x[k];
    positive_logarithms(logs, count);
    EACH(k, count) x[k] = choose((mask)(x[k] >= 0x1p-1022), logs[k], splat(-INFINITY));
}

INLINE vec exp_negative(vec x) { return exponentials(&x, 1), x; }
INLINE vec logarithm(vec x) { return logarithms(&x, 1), x; }

/* Applies a plural form to any number of vectors. */
#define IN_STEP(function, vectors, count)                                   \
    for (int64_t done = 0; done < (count);) {                               \
        vec *const next = (vectors) + done;                                 \
        const int64_t left = (count) - done;                                \
        if (left == 4 || left > 5) function(next, 4), done += 4;            \
        else if (left >= 3) function(next, 3), done += 3;                   \
        else if (left == 2) function(next, 2), done += 2;                   \
        else function(next, 1), done += 1;                                  \
    }

static void all_exponentials(vec *x, int64_t count) { IN_STEP(exponentials, x, count) }
static void all_logarithms(vec *x, int64_t count) { IN_STEP(logarithms, x, count) }
