/* Scaled forward messages and backward sampling for a semi-Markov chain whose durations are a line of stages.
 * A row costs O(states x stages + states^2), and only two numbers a state are kept from it. */
#pragma once
#include "draw.h"
#include "products.h"
#include "scaling.h"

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

/* Each step takes the stages on by a row, writes the `exits`, and returns the weight that they hold; or zero if
 * a stage is reached with less than SAFE. The first row follows no flush, so it needs no such test. */
INLINE vec line_step(const Stages *line, int64_t width, const vec *likelihoods, const vec *arriving, int opening,
                     double *all_inside, double *exits, int64_t vectors) {
    const int64_t stages = line->stages;
    vec total = {0};
    EACH(v, vectors) {
        const double *bands = line->bands + v * LANES;
        double *inside = all_inside + v * LANES;
        vec likelihood = likelihoods[v], entering = arriving[v], earlier = {0}, held = {0}, leaving = {0};
        /* Mostly the new arrivals alone pass the test. */
        if (any_below(entering * V(line->least_enter)[v], SAFE) && !opening &&
            !stages_are_safe(bands, inside, entering, stages, width))
            return splat(0);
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
    return total;
}

/* A negative binomial's generating function is (1 - p)^r z / (1 - p z)^r: r filters in a row, with no delay between
 * them. Each holds the arrivals, and p times what it and those before it held. That takes two operations a stage
 * for the line's six. The rows of `cascade` are each filter's p, or 0 past the r-th; each one's share in the weight
 * of a segment that goes on; and (1 - p)^r. The first filter is the least, and the last the largest.
 * No state from vector v on has more than depth[v] filters, so this is quickest with states in order of falling r. */
INLINE vec cascade_step(const Stages *line, const int64_t *depth, int64_t width, const vec *likelihoods,
                        const vec *arriving, int opening, double *inside, double *exits, int64_t vectors) {
    const int64_t stages = line->stages;
    const double *stay = line->cascade, *leave = stay + 2 * stages * width;
    vec kept[vectors], entered[vectors], factor[vectors], total = {0};
    EACH(v, vectors) {
        factor[v] = likelihoods[v], entered[v] = arriving[v] * factor[v], kept[v] = V(stay)[v] * V(inside)[v];
        if (any_below(kept[v] + arriving[v], SAFE) && !opening) return splat(0);
        V(inside)[v] = kept[v] * factor[v] + entered[v];
    }
    int64_t k = 1;
    EACH(finished, vectors) {
        for (; k < depth[vectors - finished - 1]; k++) {
            stay += width, inside += width;
            EACH(v, vectors - finished) {
                kept[v] += V(stay)[v] * V(inside)[v];
                V(inside)[v] = kept[v] * factor[v] + entered[v];
            }
        }
    }
    EACH(v, vectors) {
        const vec last = kept[v] * factor[v] + entered[v];
        total += last;
        V(exits)[v] = last * V(leave)[v];
    }
    return total;
}

INLINE int staged_rows(const Moves *moves, const Stages *shared, const double *logs, int64_t count, int opening,
                       double *likelihoods, double *exits, Carry *carry, int64_t vectors) {
    const Stages local = *shared, *line = &local; /* a copy, which stores to the messages cannot alias */
    const int64_t states = moves->states, width = width_of(vectors);
    const double *outgoing = moves->outgoing;
    double *inside = carry->inside, product = 1, log_sum = 0;
    double norm = carry->norm;
    vec arriving[vectors];
    int64_t depth[vectors];
    EACH(v, vectors) arriving[v] = V(carry->arriving)[v], depth[v] = line->deepest[v * LANES];
    for (int64_t t = 0; t < count; t++, logs += width, likelihoods += width, exits += width, opening = 0) {
        if (t % STRETCH == 0) log_sum += scaled_likelihoods(logs, count - t, likelihoods, vectors);
        prefetch(likelihoods + STRETCH * width, vectors);
        prefetch(exits + STRETCH * width, vectors);
        if (norm != 1) {
            EACH(v, vectors) V(likelihoods)[v] *= 1 / norm;
            keep_log(norm, &product, &log_sum), norm = 1;
        }
        const vec held = line->cascade
            ? cascade_step(line, depth, width, V(likelihoods), arriving, opening, inside, exits, vectors)
            : line_step(line, width, V(likelihoods), arriving, opening, inside, exits, vectors);
        multiply(exits, outgoing, states, width, (double *)arriving, vectors);
        if (any_below(-held, -1e-20) && !any_below(-held, -1e3)) continue; /* the scale is left to drift so far */
        if (!((norm = all_sum(held)[0]) >= SAFE)) return 0;
    }
    vec total = {0};
    EACH(v, vectors) {
        vec present = {0};
        for (int64_t k = 0; k < depth[v]; k++) {
            const vec share = line->cascade ? V(line->cascade + (line->stages + k) * width)[v] : splat(1);
            present += V(inside + k * width)[v] * share;
        }
        total += V(carry->present)[v] = present;
        V(carry->arriving)[v] = arriving[v];
    }
    total = all_sum(total);
    carry->norm = norm;
    carry->log_scale += product == 1 ? log_sum : log_sum + log(product);
    carry->log_total = carry->log_scale + log(total[0]);
    return total[0] >= SAFE;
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

INLINE int staged_walk(const Moves *moves, const Stages *line, const double *likelihoods, const double *exits,
                       int64_t first, int64_t count, const Carry *carry, Cursor *cursor, bitgen_t *rng, Runs *runs,
                       double *work, int64_t vectors) {
    const int64_t states = moves->states, width = width_of(vectors), step = BANDS * width;
    int64_t state = cursor->state;
    double level = cursor->level, whole = cursor->whole, *onward = cursor->onward;
    for (int64_t t = count - 1; t >= 0; t--) {
        const double *ends = exits + t * width;
        prefetch(ends - STRETCH / 2 * width, vectors);
        if (state < 0) {
            state = pick(carry->present, states, rng), level = uniform(rng);
            for (int64_t k = 0; k < line->used[state]; k++) onward[k] = 1 / carry->present[state];
        } else if ((level -= whole * dot(ends, moves->incoming + state * width, vectors)) < 0) {
            /* The chances of the segment starting at each later row have added up to the uniform. */
            const int64_t later = state;
            EACH(v, vectors) V(work)[v] = V(ends)[v] * V(moves->incoming + later * width)[v];
            state = pick(work, states, rng), level = uniform(rng);
            if (state != later) record(runs, first + t + 1, later);
            for (int64_t k = 0; k < line->used[state]; k++)
                onward[k] = line->bands[k * step + LEAVE * width + state] / ends[state];
        }
        prefetch(likelihoods + (t - STRETCH / 2) * width + state, 1);
        double likelihood = likelihoods[t * width + state], advanced = whole = 0;
        for (int64_t k = line->used[state] - 1; k >= 0; k--) {
            const double *stage = line->bands + k * step + state, here = onward[k] * likelihood;
            whole += here * stage[ENTER * width];
            onward[k] = here * stage[STAY * width] + advanced;
            advanced = here * stage[ADVANCE * width];
        }
    }
    if (first == 0) record(runs, 0, state);
    cursor->state = state, cursor->level = level, cursor->whole = whole;
    return first > 0 || whole * moves->initial[state] >= level * (1 - 1e-6);
}

/* As markov_sample. At the sequence's end, `carry` is as the forward pass left it. Returns 0 if rounding left a
 * segment's chances short of its uniform, so that it found no start. */
static int staged_sample(const Moves *moves, const Stages *line, const double *likelihoods, const double *exits,
                         int64_t first, int64_t count, const Carry *carry, Cursor *cursor, bitgen_t *rng, Runs *runs,
                         double *work) {
    int accurate;
    unsigned mode = flush_subnormals();
    WITH_VECTORS(moves->states, accurate = staged_walk(moves, line, likelihoods, exits, first, count, carry, cursor,
                                                       rng, runs, work, vectors))
    restore_subnormals(mode);
    return accurate;
}
