/* The best path of a Markov chain. */
#pragma once
#include "few.h"

typedef int16_t shorts __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

/* Each state's weight of staying; and the most by which a move of its can beat another state's to the same place.
 * A state that is further than that behind the best can only be the way to itself. */
static void lay_out_moves(const Moves *logs, double *stays, double *leads) {
    const int64_t states = logs->states, width = logs->width;
    for (int64_t i = 0; i < width; i++) stays[i] = leads[i] = -INFINITY;
    for (int64_t j = 0; j < states; j++) {
        const double *incoming = logs->incoming + j * width;
        double least = stays[j] = incoming[j];
        for (int64_t i = 0; i < states; i++) least = incoming[i] < least ? incoming[i] : least;
        for (int64_t i = 0; i < states; i++)
            if (i != j && incoming[i] - least > leads[i]) leads[i] = incoming[i] - least;
    }
}

/* Takes the moves from state i, whose best path has this weight, wherever they beat the `most` so far. */
INLINE void try_moves(double best, const double *outgoing, int64_t i, vec *most, vec *from, int64_t vectors) {
    EACH(v, vectors) {
        const vec weight = best + V(outgoing)[v];
        from[v] = where_above(weight, most[v], (vec)((mask){0} + i), from[v]);
        most[v] = larger(most[v], weight);
    }
}

/* `n` is the number of states, if they are so few that trying all of them is quicker than choosing; or else 0. */
INLINE int best_rows(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry,
                     int n, int64_t vectors) {
    const int64_t width = width_of(vectors);
    const double *outgoing = logs->outgoing;
    const mask lanes = {TURNED(0)};
    double *best = carry->inside, stays[width], leads[width], tops[STRETCH], log_sum = 0;
    vec most[vectors], from[vectors];
    lay_out_moves(logs, stays, leads);
    EACH(v, vectors) most[v] = V(carry->arriving)[v];
    for (int64_t t = 0; t < count; t++, potentials += width, pointers += width) {
        if (t % STRETCH == 0 && !((log_sum += row_maxima(potentials, count - t, tops, vectors)) > -INFINITY)) return 0;
        EACH(v, vectors) most[v] += V(potentials)[v] - tops[t % STRETCH];
        vec top = row_max((double *)most, vectors);
        if (t % STRETCH == 0 || t == count - 1) {
            if (!(top[0] > -1e4)) return 0;
            EACH(v, vectors) most[v] -= top;
            log_sum += top[0], top = splat(0);
        }
        EACH(v, vectors) V(best)[v] = most[v], most[v] += V(stays)[v], from[v] = (vec)(lanes + v * LANES);
        EACH(i, n) try_moves(best[i], outgoing + i * width, i, most, from, vectors);
        EACH(group, vectors) {
            int near = n ? 0 : any_below(top - (V(best)[group] + V(leads)[group]), 1e-9);
            for (; near; near &= near - 1) {
                const int64_t i = group * LANES + __builtin_ctz(near);
                try_moves(best[i], outgoing + i * width, i, most, from, vectors);
            }
        }
        EACH(v, vectors) ((shorts *)pointers)[v] = __builtin_convertvector((mask)from[v], shorts);
    }
    EACH(v, vectors) V(carry->arriving)[v] = most[v];
    carry->log_total += log_sum;
    return 1;
}

/* Writes pointers[t, j], the best state at row t from which to reach j. `carry->inside` is left with the log weights
 * of the best paths to the last row, less `log_total`. Returns 0 if those fell so far that rounding may decide. */
static int markov_best(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry) {
    int accurate;
    if (2 <= logs->states && logs->states <= FEW)
        WITH_FEW(logs->states, accurate = best_rows(logs, potentials, count, pointers, carry, n, vectors_for(n)))
    else WITH_VECTORS(logs->states, accurate = best_rows(logs, potentials, count, pointers, carry, 0, vectors))
    return accurate;
}
