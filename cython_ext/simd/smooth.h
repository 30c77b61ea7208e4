/* The posterior of a Markov chain, from its scaled forward messages alone:
 * p(i at t, j at t + 1) = messages[t, i] A[i, j] p(j at t + 1) / (messages[t] . A)[j]. */
#pragma once
#include "vector.h"

enum { PAIRS = 8 }; /* rows that share each update of the counts */

INLINE void add_pairs(const double *before, const double *ratios, int64_t states, int64_t width, double *sums,
                      int64_t vectors) {
    for (int64_t i = 0; i < states; i++) {
        UNROLL for (int64_t v = 0; v < vectors; v++) {
            vec sum = V(sums + i * width)[v];
            UNROLL for (int k = 0; k < PAIRS; k++) sum += before[k * width + i] * V(ratios + k * width)[v];
            V(sums + i * width)[v] = sum;
        }
    }
}

INLINE void smooth_rows(const Moves *moves, double *messages, int64_t count, const Tally *tally, double *work,
                        int64_t vectors) {
    const int64_t states = moves->states, width = width_of(vectors);
    double *before = work, *ratios = before + PAIRS * width, *back = ratios + PAIRS * width, *stays = back + width;
    double *sums = stays + width, *row = messages + (count - 1) * width;
    memset(work, 0, (2 * PAIRS + 2 + states) * width * sizeof(double));
    for (int64_t i = 0; i < states; i++) stays[i] = moves->outgoing[i * width + i];
    vec total = {0};
    for (int64_t v = 0; v < vectors; v++) total += V(row)[v];
    total = all_sum(total);
    for (int64_t v = 0; v < vectors; v++) V(row)[v] /= total;

    for (int64_t t = count - 1; t > 0;) {
        const int64_t size = t < PAIRS ? t : PAIRS;
        /* The divisions come first, since they do not wait for the rows after them. */
        for (int64_t k = 0; k < size; k++) {
            double *ratio = ratios + k * width;
            prefetch(row - (k + STRETCH) * width, vectors);
            multiply(row - (k + 1) * width, moves->outgoing, states, width, ratio, vectors);
            UNROLL for (int64_t v = 0; v < vectors; v++) V(ratio)[v] = 1 / V(ratio)[v];
        }
        for (int64_t k = 0; k < size; k++, t--, row -= width) {
            double *ratio = ratios + k * width;
            const double share = !tally->counted || tally->counted[t];
            UNROLL for (int64_t v = 0; v < vectors; v++) V(ratio)[v] *= V(row)[v];
            multiply(ratio, moves->incoming, states, width, back, vectors);
            vec held = {0};
            UNROLL for (int64_t v = 0; v < vectors; v++) {
                vec message = V(row - width)[v];
                V(before + k * width)[v] = message * share;
                V(row - width)[v] = message * V(back)[v];
                held += message * V(ratio)[v] * V(stays)[v];
            }
            if (tally->changes) tally->changes[t] = fmax(1 - all_sum(held)[0], 0);
        }
        if (size < PAIRS) memset(before + size * width, 0, (PAIRS - size) * width * sizeof(double));
        add_pairs(before, ratios, states, width, sums, vectors);
    }
    for (int64_t i = 0; i < states * width; i++) tally->moves[i] += sums[i] * moves->outgoing[i];
    for (int64_t i = 0; i < states && (!tally->counted || tally->counted[0]); i++)
        tally->moves[states * width + i] += messages[i];
}

/* Turns what markov_forward wrote into each state's probability. `work` holds (states + 18) x width doubles. */
static void markov_smooth(const Moves *moves, double *messages, int64_t count, const Tally *tally, double *work) {
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, smooth_rows(moves, messages, count, tally, work, vectors))
    restore_subnormals(mode);
}
