/* Scaled forward messages and backward sampling for a semi-Markov chain whose durations are a line of stages.
 * A row costs O(states x stages + states^2), and only two numbers a state are kept from it. */
#pragma once
#include "draw.h"

#define BAND(name) (*V(bands + (name) * width))

/* Whether every stage that these lanes can reach is about to be reached with a weight of SAFE. */
static int stages_are_safe(const double *bands, const double *inside, vec arriving, int64_t stages, int64_t width) {
    vec earlier = {0}, least = splat(1);
    for (int64_t k = 0; k < stages; k++, bands += BANDS * width, inside += width) {
        vec reached = *V(inside) * BAND(STAY) + earlier * BAND(ADVANCE) + arriving * BAND(ENTER);
        least = smaller(least, choose((mask)(BAND(ENTER) + BAND(ADVANCE) > 0), reached, least));
        earlier = *V(inside);
    }
    return !any_below(least, SAFE);
}

INLINE int staged_rows(const Moves *moves, const Stages *line, const double *logs, int64_t count, int opening,
                       double *likelihoods, double *exits, Carry *carry, int64_t vectors) {
    const int64_t states = moves->states, width = moves->width, stages = line->stages;
    const double *outgoing = moves->outgoing, *all_bands = line->bands, *least_enter = line->least_enter;
    double *arriving = carry->arriving, *all_inside = carry->inside, product = 1, log_sum = 0;
    vec norm = splat(carry->norm);
    for (int64_t t = 0; t < count; t++, logs += width, likelihoods += width, exits += width, opening = 0) {
        if (t % STRETCH == 0)
            log_sum += scaled_likelihoods(logs, count - t < STRETCH ? count - t : STRETCH, width, likelihoods, vectors);
        prefetch(likelihoods + STRETCH * width, vectors);
        prefetch(exits + STRETCH * width, vectors);
        vec inverse = 1 / norm, total = {0};
        UNROLL for (int64_t v = 0; v < vectors; v++) {
            const double *bands = all_bands + v * LANES;
            double *inside = all_inside + v * LANES;
            vec likelihood = V(likelihoods)[v] *= inverse, entering = V(arriving)[v];
            vec earlier = {0}, held = {0}, leaving = {0};
            /* Mostly the new arrivals alone pass the test. The first row follows no flush, so it needs none. */
            if (any_below(entering * V(least_enter)[v], SAFE) && !opening &&
                !stages_are_safe(bands, inside, entering, stages, width))
                return 0;
            for (int64_t k = 0; k < stages; k++, bands += BANDS * width, inside += width) {
                vec before = *V(inside);
                vec after = (before * BAND(STAY) + earlier * BAND(ADVANCE) + entering * BAND(ENTER)) * likelihood;
                *V(inside) = after;
                held += after;
                leaving += after * BAND(LEAVE);
                earlier = before;
            }
            total += held;
            V(exits)[v] = leaving;
        }
        multiply(exits, outgoing, states, width, arriving, vectors);
        norm = all_sum(total);
        if (!(norm[0] >= SAFE)) return 0;
        keep_log(norm[0], &product, &log_sum);
    }
    carry->norm = norm[0];
    carry->log_total += log_sum + log(product);
    return 1;
}

/* Writes each row's scaled likelihoods, and the weight of a segment ending there. `opening` marks a block that
 * starts a sequence. Returns 0 if underflow may have cost accuracy, by the test of markov_forward on every stage. */
static int staged_forward(const Moves *moves, const Stages *line, const double *logs, int64_t count, int opening,
                          double *likelihoods, double *exits, Carry *carry) {
    int accurate;
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states,
                 accurate = staged_rows(moves, line, logs, count, opening, likelihoods, exits, carry, vectors))
    restore_subnormals(mode);
    return accurate;
}

INLINE void staged_walk(const Moves *moves, const Stages *line, const double *likelihoods, const double *exits,
                        int64_t count, const Carry *carry, bitgen_t *rng, Runs *runs, double *work, int64_t vectors) {
    const int64_t states = moves->states, width = moves->width, step = BANDS * width;
    double *onward = work + width; /* for each stage, the weight of the rest of the segment, as a share of its end's */
    for (int64_t i = 0; i < states; i++) {
        work[i] = 0;
        for (int64_t k = 0; k < line->stages; k++) work[i] += carry->inside[k * width + i];
    }
    int64_t t = count - 1, state = pick(work, states, rng);
    double end = work[state];
    for (int is_last = 1;; is_last = 0) {
        const double *bands = line->bands + state, *incoming = moves->incoming + state * width;
        const int64_t used = line->used[state];
        for (int64_t k = 0; k < used; k++) onward[k] = (is_last ? 1 : bands[k * step + LEAVE * width]) / end;
        /* Walk back, adding the chance that the segment starts at each row until the sum passes a uniform. */
        double left = uniform(rng);
        int64_t start = t;
        for (;; t--) {
            __builtin_prefetch(likelihoods + (t - STRETCH / 2) * width + state);
            prefetch(exits + (t - STRETCH / 2) * width, vectors);
            double likelihood = likelihoods[t * width + state], whole = 0, advanced = 0;
            for (int64_t k = used - 1; k >= 0; k--) {
                const double *stage = bands + k * step;
                double here = onward[k] * likelihood;
                whole += here * stage[ENTER * width];
                onward[k] = here * stage[STAY * width] + advanced;
                advanced = here * stage[ADVANCE * width];
            }
            double chance = whole * (t ? dot(exits + (t - 1) * width, incoming, vectors) : moves->initial[state]);
            if (chance > 0) start = t; /* rounding can leave the sum just short of 1 */
            if ((left -= chance) < 0 || t == 0) break;
        }
        prepend(runs, start, state, is_last);
        if (start == 0) return;
        t = start - 1;
        UNROLL for (int64_t v = 0; v < vectors; v++) V(work)[v] = V(exits + t * width)[v] * V(incoming)[v];
        state = pick(work, states, rng);
        end = exits[t * width + state];
    }
}

/* `carry` is as the forward pass left it at the sequence's last row. `work` holds width + stages doubles. */
static void staged_sample(const Moves *moves, const Stages *line, const double *likelihoods, const double *exits,
                          int64_t count, const Carry *carry, bitgen_t *rng, Runs *runs, double *work) {
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, staged_walk(moves, line, likelihoods, exits, count, carry, rng, runs, work, vectors))
    restore_subnormals(mode);
}
