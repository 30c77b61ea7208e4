/* The best path of a Markov chain. */
#pragma once
#include "vector.h"

typedef int16_t shorts __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

INLINE int best_rows(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry,
                     int64_t vectors) {
    const int64_t states = logs->states, width = width_of(vectors);
    double *arriving = carry->arriving, *best = carry->inside, log_sum = 0;
    for (int64_t t = 0; t < count; t++, potentials += width, pointers += width) {
        vec top = row_max(potentials, vectors);
        if (!(top[0] > -INFINITY)) return 0;
        UNROLL for (int64_t v = 0; v < vectors; v++) V(best)[v] = V(arriving)[v] + (V(potentials)[v] - top);
        log_sum += top[0];
        if (t % STRETCH == 0 || t == count - 1) {
            top = row_max(best, vectors);
            if (!(top[0] > -1e4)) return 0;
            UNROLL for (int64_t v = 0; v < vectors; v++) V(best)[v] -= top;
            log_sum += top[0];
        }
        UNROLL for (int64_t v = 0; v < vectors; v++) {
            vec most = best[0] + V(logs->outgoing)[v];
            mask from = {0};
            for (int64_t i = 1; i < states; i++) {
                vec weight = best[i] + V(logs->outgoing + i * width)[v];
                from = (mask)choose((mask)(weight > most), (vec)((mask){0} + i), (vec)from);
                most = larger(most, weight);
            }
            V(arriving)[v] = most;
            ((shorts *)pointers)[v] = __builtin_convertvector(from, shorts);
        }
    }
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
