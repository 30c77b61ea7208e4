/* Scaled forward messages and backward sampling for a Markov chain. */
#pragma once
#include "draw.h"
#include "few.h"
#include "products.h"
#include "scaling.h"

#define SMALL 1e-100 /* messages are left to shrink until one falls below this */

INLINE int markov_rows(const Moves *moves, const double *logs, int64_t count, double *messages, Carry *carry,
                       int64_t vectors) {
    const int64_t states = moves->states, width = width_of(vectors);
    const double *outgoing = moves->outgoing;
    double product = 1, log_sum = 0;
    vec arriving[vectors];
    EACH(v, vectors) arriving[v] = V(carry->arriving)[v];
    for (int64_t t = 0; t < count; t++, logs += width, messages += width) {
        if (t % STRETCH == 0) log_sum += scaled_likelihoods(logs, count - t, messages, vectors);
        prefetch(messages + STRETCH * width, vectors);
        EACH(v, vectors) V(messages)[v] *= arriving[v];
        multiply(messages, outgoing, states, width, (double *)arriving, vectors);
        vec least = arriving[0], total = {0};
        UNROLL for (int64_t v = 1; v < vectors; v++) least = smaller(least, arriving[v]);
        if (!any_below(least, SMALL) && t < count - 1) continue;
        if (any_below(least, SAFE)) return 0;
        EACH(v, vectors) total += V(messages)[v];
        total = all_sum(total);
        EACH(v, vectors) arriving[v] *= 1 / total;
        keep_log(total[0], &product, &log_sum);
    }
    EACH(v, vectors) V(carry->arriving)[v] = arriving[v];
    for (int64_t i = states; i < width; i++) carry->arriving[i] = 0; /* as tiles leave it, so that carries compare */
    carry->log_total += log_sum + log(product);
    return isfinite(carry->log_total); /* weights that sum to more than 1 can overflow */
}

static __attribute__((noinline)) int plain_forward(const Moves *moves, const double *logs, int64_t count,
                                                   double *messages, Carry *carry) {
    int accurate;
    WITH_VECTORS(moves->states, accurate = markov_rows(moves, logs, count, messages, carry, vectors))
    return accurate;
}

/* Writes messages[t] in proportion to p(state at t | rows up to t). Returns 0 if underflow may have cost accuracy:
 * what a row flushes is negligible for good so long as every state is then reached with a weight of SAFE.
 * The padding of `outgoing` must be 1, so that it passes that test. Unless `keeps`, the messages are only scratch. */
static int markov_forward(const Moves *moves, const double *logs, int64_t count, double *messages, int keeps,
                          Carry *carry) {
    const int is_tiled = suits_tiles(moves);
    int accurate = 1;
    unsigned mode = flush_subnormals();
    while (count > 0 && accurate) {
        const int64_t size = is_tiled && count > TILE ? TILE : count;
        accurate = 0;
        if (is_tiled && size == TILE)
            WITH_FEW(moves->states, accurate = forward_tile(moves, logs, keeps ? messages : NULL, carry, n))
        if (!accurate) accurate = plain_forward(moves, logs, size, messages, carry);
        count -= size, logs += size * moves->width, messages += size * moves->width;
    }
    restore_subnormals(mode);
    return accurate;
}

INLINE void markov_walk(const Moves *moves, const double *messages, int64_t first, int64_t count, Cursor *cursor,
                        bitgen_t *rng, Runs *runs, double *work, int64_t vectors) {
    const int64_t width = width_of(vectors);
    int64_t t = count - 1, state = cursor->state;
    double level = cursor->level;
    if (state < 0) state = pick(messages + t-- * width, moves->states, rng), level = uniform(rng);
    for (; t >= 0; t--) {
        /* One uniform a segment: the state holds while the chance of having held so long exceeds it. */
        const double *incoming = moves->incoming + state * width, *row = messages + t * width;
        prefetch(row - STRETCH * width, vectors);
        level *= dot(row, incoming, vectors) / (row[state] * incoming[state]);
        if (level < 1) continue;
        record(runs, first + t + 1, state);
        EACH(v, vectors) V(work)[v] = V(row)[v] * V(incoming)[v];
        work[state] = 0;
        state = pick(work, moves->states, rng), level = uniform(rng);
    }
    if (first == 0) record(runs, 0, state);
    cursor->state = state, cursor->level = level;
}

/* Walks back over the `count` rows from row `first`, and records each segment once its start is known.
 * `work` holds width doubles. */
static void markov_sample(const Moves *moves, const double *messages, int64_t first, int64_t count, Cursor *cursor,
                          bitgen_t *rng, Runs *runs, double *work) {
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, markov_walk(moves, messages, first, count, cursor, rng, runs, work, vectors))
    restore_subnormals(mode);
}
