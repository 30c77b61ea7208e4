/* The best path of a Markov chain. */
#pragma once
#include "vector.h"

typedef int16_t shorts __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

INLINE int best_rows(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry,
                     int64_t vectors) {
    const int64_t states = logs->states, width = width_of(vectors);
    const double *outgoing = logs->outgoing;
    double *best = carry->inside, tops[STRETCH], log_sum = 0;
    vec most[vectors], from[vectors];
    UNROLL for (int64_t v = 0; v < vectors; v++) most[v] = V(carry->arriving)[v];
    for (int64_t t = 0; t < count; t++, potentials += width, pointers += width) {
        if (t % STRETCH == 0 && !((log_sum += row_maxima(potentials, count - t, tops, vectors)) > -INFINITY)) return 0;
        UNROLL for (int64_t v = 0; v < vectors; v++) V(best)[v] = most[v] + (V(potentials)[v] - tops[t % STRETCH]);
        if (t % STRETCH == 0 || t == count - 1) {
            const vec top = row_max(best, vectors);
            if (!(top[0] > -1e4)) return 0;
            UNROLL for (int64_t v = 0; v < vectors; v++) V(best)[v] -= top;
            log_sum += top[0];
        }
        UNROLL for (int64_t v = 0; v < vectors; v++) most[v] = best[0] + V(outgoing)[v], from[v] = splat(0);
        for (int64_t i = 1; i < states; i++) {
            UNROLL for (int64_t v = 0; v < vectors; v++) {
                const vec weight = best[i] + V(outgoing + i * width)[v];
                from[v] = where_above(weight, most[v], (vec)((mask){0} + i), from[v]);
                most[v] = larger(most[v], weight);
            }
        }
        UNROLL for (int64_t v = 0; v < vectors; v++) ((shorts *)pointers)[v] = __builtin_convertvector((mask)from[v], shorts);
    }
    UNROLL for (int64_t v = 0; v < vectors; v++) V(carry->arriving)[v] = most[v];
    carry->log_total += log_sum;
    return 1;
}

/* Writes pointers[t, j], the best state at row t from which to reach j. `carry->inside` is left with the log weights
 * of the best paths to the last row, less `log_total`. Returns 0 if those fell so far that rounding may decide. */
static int markov_best(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry) {
    int accurate;
    WITH_VECTORS(logs->states, accurate = best_rows(logs, potentials, count, pointers, carry, vectors))
    return accurate;
}
