/* The posterior of a Markov chain, from its scaled forward messages alone:
 * p(i at t, j at t + 1) = messages[t, i] A[i, j] p(j at t + 1) / (messages[t] . A)[j]. */
#pragma once
#include "few.h"
#include "products.h"

/* Smooths the `size` rows before `row`, which has been smoothed. `before` is a copy of their messages, and `ratios`
 * holds what those predict for the row after each. It is left with that row's probabilities over the prediction. */
INLINE void smooth_stretch(const Moves *moves, double *row, int64_t size, const double *before, double *ratios,
                           int64_t vectors) {
    const int64_t states = moves->states, width = width_of(vectors);
    const double *incoming = moves->incoming;
    vec after[vectors];
    /* The divisions come first, since they do not wait for the rows after them. */
    for (int64_t k = 0; k < size; k++) EACH(v, vectors) V(ratios + k * width)[v] = 1 / V(ratios + k * width)[v];
    EACH(v, vectors) after[v] = V(row)[v];
    for (int64_t k = size - 1; k >= 0; k--) {
        prefetch((row -= width) - STRETCH * width, vectors);
        EACH(v, vectors) V(ratios + k * width)[v] *= after[v];
        multiply(ratios + k * width, incoming, states, width, (double *)after, vectors);
        EACH(v, vectors) V(row)[v] = after[v] *= V(before + k * width)[v];
    }
}

/* Smooths whole tiles before row `last`, if they suit the chain, and returns the first row that is then smoothed. */
static int64_t smooth_tiles(const Moves *moves, double *messages, int64_t last, const Tally *tally, double *sums) {
    if (!suits_tiles(moves)) return last;
    for (; last >= TILE; last -= TILE)
        WITH_FEW(moves->states, smooth_tile(moves, messages, last - TILE, tally, sums, n))
    return last;
}

INLINE void smooth_rows(const Moves *moves, double *messages, int64_t count, const Tally *tally, double *work,
                        int64_t vectors) {
    const int64_t states = moves->states, width = width_of(vectors), bytes = width * sizeof(double);
    double *before = work, *ratios = before + STRETCH * width, *stays = ratios + STRETCH * width, *sums = stays + width;
    double *row = messages + (count - 1) * width;
    memset(work, 0, (2 * STRETCH + 1 + width) * bytes);
    for (int64_t i = 0; i < states; i++) stays[i] = moves->outgoing[i * width + i];
    vec total = {0};
    for (int64_t v = 0; v < vectors; v++) total += V(row)[v];
    total = all_sum(total);
    for (int64_t v = 0; v < vectors; v++) V(row)[v] /= total;

    for (int64_t last = smooth_tiles(moves, messages, count - 1, tally, sums); last > 0; last -= STRETCH) {
        const int64_t size = last < STRETCH ? last : STRETCH, first = last - size;
        for (int64_t k = 0; k < size; k++) {
            EACH(v, vectors) V(before + k * width)[v] = V(messages + (first + k) * width)[v];
            EACH(v, vectors) V(ratios + k * width)[v] = splat(0);
        }
        add_product(ratios, size, before, width, 1, moves->outgoing, states, width, vectors);
        smooth_stretch(moves, messages + last * width, size, before, ratios, vectors);
        for (int64_t k = 0; k < size && tally->changes; k++) {
            vec held = {0};
            EACH(v, vectors) held += V(before + k * width)[v] * V(ratios + k * width)[v] * V(stays)[v];
            tally->changes[first + k + 1] = fmax(1 - all_sum(held)[0], 0);
        }
        for (int64_t k = 0; k < size && tally->counted; k++)
            if (!tally->counted[first + k + 1]) memset(before + k * width, 0, bytes);
        add_product(sums, states, before, 1, width, ratios, size, width, vectors);
    }
    for (int64_t i = 0; i < states * width; i++) tally->moves[i] += sums[i] * moves->outgoing[i];
    for (int64_t i = 0; i < states && (!tally->counted || tally->counted[0]); i++)
        tally->moves[states * width + i] += messages[i];
}

/* Turns what markov_forward wrote into each state's probability. `work` holds (width + 65) x width doubles. */
static void markov_smooth(const Moves *moves, double *messages, int64_t count, const Tally *tally, double *work) {
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, smooth_rows(moves, messages, count, tally, work, vectors))
    restore_subnormals(mode);
}
