/* Forward messages for a semi-Markov chain whose segments each run a Markov chain of substates (thesis 6.4).
 *
 * Substates lie along the lanes. Both passes leave only the outer chain's messages, as logs, in `ends` and `starts`.
 * They shift the potentials in place, so that those messages stay near zero. */
#pragma once
#include "logmoves.h"

INLINE const double *potentials_of(const Nest *nest, const LogPass *pass, int64_t t, int64_t state) {
    return pass->potentials + t * nest->stride + state * nest->substates;
}

/* Adds one state's potentials to a row of substates. Lanes past the last read other states', but stay at -inf. */
INLINE void add_potentials(double *row, const double *potentials, int64_t vectors) {
    for (int64_t v = 0; v < vectors; v++) V(row)[v] += V(potentials)[v];
}

INLINE void clear_padding(double *row, int64_t size) {
    static const double lanes[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    const int64_t first = (size - 1) / LANES * LANES;
    *V(row + first) = choose((mask)(*V(lanes) < (double)(size - first)), *V(row + first), splat(-INFINITY));
}

/* One step of a chain of substates, in logs. `work` holds its width in doubles. */
INLINE void inner_step(const Moves *moves, const Moves *logs, const double *from, double *to, double *work) {
    const LogPass one = {.ends = (double *)from};
    log_move(moves, logs, &one, 1, to, work);
    clear_padding(to, moves->states);
}

INLINE double row_total(const double *row, int64_t vectors) {
    return row_max(row, vectors)[0] > -INFINITY ? log_total(row, vectors, 0) : -INFINITY;
}

static int64_t close_nested(const Nest *nest, LogPass *pass, int64_t width, int64_t vectors) {
    const int64_t last = pass->rows - 1;
    double *ends = pass->ends + last * width;
    const double shift = pass->maximum ? row_max(ends, vectors)[0] : row_total(ends, vectors);
    if (!(shift > -INFINITY)) return last;
    subtract(ends, shift, vectors), subtract(pass->potentials + last * nest->stride, shift, nest->stride / LANES);
    pass->log_total += shift;
    return PASSED;
}

/* A weight that is not truly zero is kept at FAINT or more, so one that is reached with less than CLEAR shows. */
#define FAINT 1e-200
#define CLEAR 1e-180

INLINE int64_t nested_stages(const Moves *moves, const Nest *nest, const Stages *line, LogPass *pass,
                             double *work, int64_t vectors) {
    const int64_t states = moves->states, width = moves->width, inner = nest->moves->width, size = nest->substates;
    const int64_t outer_vectors = vectors_for(states), wide = nest->stride / LANES;
    double *arriving = work, *exits = arriving + width, *held = exits + width, *likelihoods = held + width;
    double *mixed = likelihoods + nest->stride, *all_inside = mixed + inner;
    memset(work, 0, (all_inside + states * line->stages * inner - work) * sizeof(double));
    memcpy(arriving, moves->initial, states * sizeof(double));
    double norm = 1;
    pass->log_total = 0;
    for (int64_t t = 0; t < pass->rows; t++) {
        double *potentials = pass->potentials + t * nest->stride;
        const double log_norm = log(norm), shift = row_max(potentials, wide)[0] + log_norm;
        if (!(shift > -INFINITY)) return DECLINED;
        subtract(potentials, shift, wide), pass->log_total += shift;
        for (int64_t v = 0; v < wide; v++) {
            const vec x = V(potentials)[v], scaled = larger(exp_negative(x + log_norm), splat(1e-300)) * (1 / norm);
            V(likelihoods)[v] = choose((mask)(x > -INFINITY), scaled, (vec){0});
        }
        vec least = splat(1);
        norm = 0;
        for (int64_t i = 0; i < states; i++) {
            const Moves *own = nest->moves + i;
            double *inside = all_inside + i * line->stages * inner;
            vec total = {0}, leaving = {0};
            for (int64_t k = line->used[i] - 1; k >= 0; k--) {
                const double *bands = line->bands + k * BANDS * width + i;
                double *here = inside + k * inner;
                for (int64_t v = 0; v < vectors; v++) /* the first stage's ADVANCE is zero */
                    V(mixed)[v] = V(here)[v] * bands[STAY * width] + V(here - inner)[v] * bands[ADVANCE * width];
                multiply(mixed, nest->plain + i * size * inner, size, inner, here, vectors);
                for (int64_t v = 0; v < vectors; v++) {
                    const vec likelihood = V(likelihoods + i * size)[v];
                    vec x = V(here)[v] + arriving[i] * bands[ENTER * width] * V(own->initial)[v];
                    const mask live = (mask)(x > 0) & (mask)(likelihood > 0);
                    least = smaller(least, choose(live, x, least));
                    V(here)[v] = x = choose(live, larger(x * likelihood, splat(FAINT)), (vec){0});
                    total += x, leaving += x * bands[LEAVE * width];
                }
            }
            norm += held[i] = all_sum(total)[0], exits[i] = all_sum(leaving)[0];
        }
        if (any_below(least, CLEAR) || !(norm >= CLEAR)) return DECLINED;
        const int is_last = t == pass->rows - 1;
        for (int64_t v = 0; v < outer_vectors; v++) {
            V(pass->starts + t * width)[v] = logarithm(V(arriving)[v]);
            V(pass->ends + t * width)[v] = logarithm(V(is_last ? held : exits)[v]);
            if (pass->present) V(pass->present + t * width)[v] = logarithm(V(held)[v]);
        }
        multiply(exits, moves->outgoing, states, width, arriving, outer_vectors);
        for (int64_t i = !is_last && is_closed(pass, t + 1) ? 0 : states; i < width; i++) arriving[i] = 0;
    }
    return close_nested(nest, pass, width, outer_vectors);
}

/* For durations that are a line of stages: O(states x stages x substates^2 + states^2) a row (thesis 6.4.3). Returns
 * DECLINED if underflow may have cost accuracy. `work` holds 3 x width + stride + (states x stages + 1) x inner width. */
static int64_t nested_staged(const Moves *moves, const Nest *nest, const Stages *line, LogPass *pass,
                             double *work) {
    unsigned mode = flush_subnormals();
    const int64_t vectors = vectors_for(nest->substates);
    const int64_t outcome = vectors == 1 ? nested_stages(moves, nest, line, pass, work, 1)
                                         : nested_stages(moves, nest, line, pass, work, vectors);
    restore_subnormals(mode);
    return outcome;
}

INLINE double combined(const double *terms, int64_t count, int maximum) {
    vec top = splat(-INFINITY), sum = {0};
    for (int64_t k = 0; k < count; k += LANES) top = larger(top, *V(terms + k));
    top = all_max(top);
    if (maximum || !(top[0] > -INFINITY)) return top[0];
    for (int64_t k = 0; k < count; k += LANES) sum += exp_negative(*V(terms + k) - top);
    return top[0] + log(all_sum(sum)[0]);
}

/* For any law, in the log domain (thesis 6.4.2). Each state keeps a row of substates for every start that is still
 * plausible. As in tabled.h, the oldest is dropped once it is a margin behind the later ones, here in every substate.
 * `begun` holds states x (window + 2) numbers, and `work` (states x window + 3) x inner width + 2 x (window + 8) + width. */
static int64_t nested_tabled(const Moves *moves, const Moves *logs, const Nest *nest, const Tables *tables,
                             LogPass *pass, int64_t *begun, double *work) {
    const int64_t states = moves->states, width = moves->width, inner = nest->moves->width, window = tables->window;
    const int64_t vectors = vectors_for(nest->substates), outer_vectors = vectors_for(states);
    double *spare = work, *stepped = spare + width + inner, *later = stepped + inner, *terms = later + inner;
    double *lasting = terms + window + 8, *all_rows = lasting + window + 8;
    int64_t *oldest = begun + states * window, *newest = oldest + states; /* a ring of starts for each state */
    memset(oldest, 0, 2 * states * sizeof(int64_t));
    memcpy(pass->starts, logs->initial, width * sizeof(double));
    double shift = 0;
    pass->log_total = 0;
    for (int64_t t = 0; t < pass->rows; t++) {
        double *potentials = pass->potentials + t * nest->stride, *ends = pass->ends + t * width;
        shift += row_max(potentials, nest->stride / LANES)[0];
        if (!(shift > -INFINITY)) return t;
        subtract(potentials, shift, nest->stride / LANES), pass->log_total += shift, shift = -INFINITY;
        for (int64_t i = 0; i < states; i++) {
            const double *log_pmf = tables->log_pmf + i * window, *log_survival = tables->log_survival + i * window;
            double *rows = all_rows + i * window * inner;
            int64_t *starts = begun + i * window, count = 0;
            for (; oldest[i] < newest[i]; oldest[i]++) {
                const int64_t slot = oldest[i] % window, age = t - starts[slot];
                if (!(row_max(rows + slot * inner, vectors)[0] > -INFINITY)) continue;
                if (age >= window && !tables->complete) return TOO_NARROW;
                if (age < window && log_survival[age] > -INFINITY) break;
            }
            if (pass->starts[t * width + i] > -INFINITY) starts[newest[i]++ % window] = t;
            for (int64_t v = 0; v < vectors; v++) V(later)[v] = splat(-INFINITY);
            int64_t slot = newest[i] % window, kept = newest[i];
            for (int64_t n = newest[i] - 1; n >= oldest[i]; n--, count++) {
                double *row = rows + (slot = (slot ? slot : window) - 1) * inner;
                const int64_t age = t - starts[slot];
                if (age) inner_step(nest->moves + i, nest->logs + i, row, stepped, spare);
                else for (int64_t j = 0; j < inner; j++) stepped[j] = nest->logs[i].initial[j] + pass->starts[t * width + i];
                int matters = !(log_pmf[age] > -INFINITY);
                for (int64_t v = 0; v < vectors; v++) {
                    const vec weight = (V(row)[v] = V(stepped)[v] + V(potentials_of(nest, pass, t, i))[v]) + log_pmf[age];
                    matters |= any_below(V(later)[v] - tables->margin[i] - weight, 0);
                    V(later)[v] = larger(V(later)[v], weight);
                }
                kept = matters ? n : kept;
                const double total = row_total(row, vectors);
                terms[count] = total + log_pmf[age], lasting[count] = total + log_survival[age];
                shift = lasting[count] > shift ? lasting[count] : shift;
            }
            oldest[i] = kept, *V(terms + count) = *V(lasting + count) = splat(-INFINITY);
            ends[i] = combined(t == pass->rows - 1 ? lasting : terms, count, pass->maximum);
            if (pass->present) pass->present[t * width + i] = combined(lasting, count, 0);
        }
        if (!(shift > -INFINITY)) return t;
        for (int64_t i = states; i < width; i++) ends[i] = -INFINITY;
        if (t < pass->rows - 1) log_move(moves, logs, pass, t + 1, pass->starts + (t + 1) * width, spare);
    }
    return close_nested(nest, pass, width, outer_vectors);
}
