/* Scaled forward messages and backward sampling for a Markov chain. */
#pragma once
#include "draw.h"

INLINE int markov_rows(const Moves *moves, const double *logs, int64_t count, double *messages, Carry *carry,
                       int64_t vectors) {
    const int64_t states = moves->states, width = moves->width;
    const double *outgoing = moves->outgoing;
    double *arriving = carry->arriving, product = 1, log_sum = 0;
    vec norm = splat(carry->norm), least = splat(1);
    for (int64_t t = 0; t < count; t++, logs += width, messages += width) {
        if (t % STRETCH == 0)
            log_sum += scaled_likelihoods(logs, count - t < STRETCH ? count - t : STRETCH, width, messages, vectors);
        prefetch(messages + STRETCH * width, vectors);
        vec inverse = 1 / norm, total = {0};
        UNROLL for (int64_t v = 0; v < vectors; v++) total += V(messages)[v] = V(arriving)[v] * (V(messages)[v] * inverse);
        multiply(messages, outgoing, states, width, arriving, vectors);
        UNROLL for (int64_t v = 0; v < vectors; v++) least = smaller(least, V(arriving)[v]);
        if (any_below(least, SAFE)) return 0;
        norm = all_sum(total);
        keep_log(norm[0], &product, &log_sum);
    }
    carry->norm = norm[0];
    carry->log_total += log_sum + log(product);
    return 1;
}

/* Writes messages[t] in proportion to p(state at t | rows up to t). Returns 0 if underflow may have cost accuracy:
 * what a row flushes is negligible for good so long as every state is then reached with a weight of SAFE.
 * The padding of `outgoing` must be 1, so that it passes that test. */
static int markov_forward(const Moves *moves, const double *logs, int64_t count, double *messages, Carry *carry) {
    int accurate;
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, accurate = markov_rows(moves, logs, count, messages, carry, vectors))
    restore_subnormals(mode);
    return accurate;
}

INLINE void markov_walk(const Moves *moves, const double *messages, int64_t count, bitgen_t *rng, Runs *runs,
                        double *work, int64_t vectors) {
    const int64_t width = moves->width;
    int64_t t = count - 1, state = pick(messages + t * width, moves->states, rng);
    for (int is_last = 1;; is_last = 0) {
        /* One uniform a segment: the state holds while the chance of having held so long exceeds it. */
        const double *incoming = moves->incoming + state * width, *before = messages + (t - 1) * width;
        double level = uniform(rng);
        for (; t > 0; t--, before -= width) {
            prefetch(before - STRETCH * width, vectors);
            level *= dot(before, incoming, vectors) / (before[state] * incoming[state]);
            if (!(level < 1)) break;
        }
        prepend(runs, t, state, is_last);
        if (t-- == 0) return;
        UNROLL for (int64_t v = 0; v < vectors; v++) V(work)[v] = V(before)[v] * V(incoming)[v];
        work[state] = 0;
        state = pick(work, moves->states, rng);
    }
}

/* `work` holds width doubles. */
static void markov_sample(const Moves *moves, const double *messages, int64_t count, bitgen_t *rng, Runs *runs,
                          double *work) {
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, markov_walk(moves, messages, count, rng, runs, work, vectors))
    restore_subnormals(mode);
}
