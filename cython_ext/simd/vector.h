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
#define EACH(k, count) UNROLL for (int k = 0; k < (count); k++)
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
#elif LANES == 4
INLINE vec where_above(vec a, vec b, vec yes, vec no) { return _mm256_blendv_pd(no, yes, (vec)(a > b)); }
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
    EACH(k, LANES) parts[k] = given[k];
    UNROLL for (int count = LANES / 2; count > 0; count /= 2) {
        EACH(k, count) {
            const vec a = SHUFFLE(parts[2 * k], parts[2 * k + 1], EVENS);
            const vec b = SHUFFLE(parts[2 * k], parts[2 * k + 1], ODDS);
            parts[k] = maximum ? larger(a, b) : plus(a, b);
        }
    }
    return parts[0];
}

/* A bit for each lane that is below the limit. */
INLINE int any_below(vec a, double limit) {
#if LANES == 8
    return _mm512_cmp_pd_mask(a, splat(limit), _CMP_LT_OQ);
#elif defined(X86)
    return X86(movemask)((vec)(a < limit));
#else
    return (a[0] < limit) | (a[1] < limit) << 1;
#endif
}

INLINE vec lane_max(const double *row, int64_t vectors) {
    vec top = V(row)[0];
    UNROLL for (int64_t v = 1; v < vectors; v++) top = larger(top, V(row)[v]);
    return top;
}

INLINE vec row_max(const double *row, int64_t vectors) { return all_max(lane_max(row, vectors)); }

enum { STRETCH = 32 }; /* rows that are worked on together, while they fit in the first cache */

/* Asks for a row of messages ahead of its use; they are far too many for the cache. */
INLINE void prefetch(const double *row, int64_t vectors) {
    UNROLL for (int64_t i = 0; i < vectors * LANES; i += 8) __builtin_prefetch(row + i);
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
