/* Forward messages for a semi-Markov chain whose segments each run a Markov chain of substates (thesis 6.4).
 *
 * Both passes leave only the outer chain's messages, as logs, in `ends` and `starts`.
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
    if (pass->last <= last) return PASSED;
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
    double *arriving = work + 8, *exits = arriving + width, *held = exits + width, *likelihoods = held + width;
    double *mixed = likelihoods + nest->stride, *all_inside = mixed + inner;
    if (pass->first == 0) {
        memset(work, 0, (all_inside + states * line->stages * inner - work) * sizeof(double));
        memcpy(arriving, moves->initial, states * sizeof(double));
        work[0] = 1, pass->log_total = 0;
    }
    double norm = work[0];
    for (int64_t t = pass->first; t < pass->last; t++) {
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
            const Moves *inner_chain = nest->moves + i;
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
                    vec x = V(here)[v] + arriving[i] * bands[ENTER * width] * V(inner_chain->initial)[v];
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
    work[0] = norm;
    return close_nested(nest, pass, width, outer_vectors);
}

/* For durations that are a line of stages: O(states x stages x substates^2 + states^2) a row (thesis 6.4.3). Returns
 * DECLINED if underflow may have cost accuracy.
 * `work` holds 8 + 3 x width + stride + (states x stages + 1) x inner width. */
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

/* One step of a chain of substates for a vector of starts, in logs. Substate j is at `rows + j * stride`. */
INLINE void step_starts(const Moves *moves, const Moves *logs, double *rows, int64_t stride, vec *before, vec *scaled) {
    const int64_t size = moves->states, width = moves->width;
    vec top = splat(-1e300), least = {0};
    for (int64_t i = 0; i < size; i++) top = larger(top, before[i] = *V(rows + i * stride));
    for (int64_t i = 0; i < size; i++) {
        least = smaller(least, choose((mask)(before[i] > -INFINITY), before[i] - top, least));
        scaled[i] = exp_negative(before[i] - top);
    }
    const int is_wide = any_below(least, -400); /* one scale does not serve all substates */
    for (int64_t j = 0; j < size; j++) {
        vec sum = {0};
        if (is_wide) {
            const double *into = logs->incoming + j * width;
            top = splat(-1e300);
            for (int64_t i = 0; i < size; i++) top = larger(top, before[i] + into[i]);
            for (int64_t i = 0; i < size; i++) sum += exp_negative(before[i] + into[i] - top);
        } else {
            for (int64_t i = 0; i < size; i++) sum += scaled[i] * moves->incoming[j * width + i];
        }
        *V(rows + j * stride) = logarithm(sum) + top;
    }
}

/* For any law, in the log domain (thesis 6.4.2). Each state keeps its substates' weights for every start that is still
 * plausible, and here those starts lie along the lanes. As in starts.h, the oldest is dropped once it is a margin
 * behind later ones, in every substate. With room = 2 x window + 16, `begun` holds states x (room + 2) numbers, and
 * `work` 8 + (states x substates + 2) x room + 24 x substates + 2 x width. */
static int64_t nested_tabled(const Moves *moves, const Moves *logs, const Nest *nest, const Tables *tables,
                             LogPass *pass, int64_t *begun, double *work) {
    const int64_t states = moves->states, width = moves->width, size = nest->substates, window = tables->window;
    const int64_t room = 2 * window + 16;
    double *arriving = work + 8, *lanes = arriving + width;
    vec *before = V(lanes), *scaled = V(lanes + 8 * size), *best = V(lanes + 16 * size);
    double *spare = lanes + 24 * size, *terms = spare + width, *lasting = terms + room, *all_rows = lasting + room;
    int64_t *all_oldest = begun + states * room, *all_newest = all_oldest + states;
    if (pass->first == 0) {
        memset(all_oldest, 0, 2 * states * sizeof(int64_t));
        memcpy(arriving, logs->initial, width * sizeof(double));
        work[0] = pass->log_total = 0;
    }
    double shift = work[0];
    for (int64_t t = pass->first; t < pass->last; t++) {
        double *potentials = pass->potentials + t * nest->stride, *ends = pass->ends + t * width;
        memcpy(pass->starts + t * width, arriving, width * sizeof(double));
        shift += row_max(potentials, nest->stride / LANES)[0];
        if (!(shift > -INFINITY)) return t;
        subtract(potentials, shift, nest->stride / LANES), pass->log_total += shift;
        vec peak = splat(-INFINITY);
        for (int64_t i = 0; i < states; i++) {
            const double *log_pmf = tables->log_pmf + i * window, *log_survival = tables->log_survival + i * window;
            const double start = arriving[i], *substate_logs = potentials + i * size;
            double *rows = all_rows + i * size * room;
            int64_t *starts = begun + i * room, oldest = all_oldest[i], newest = all_newest[i];
            for (; oldest < newest; oldest++) {
                const int64_t age = t - starts[oldest];
                if (age >= window && !tables->complete) return TOO_NARROW;
                if (age < window && log_survival[age] > -INFINITY) break;
            }
            if (newest + 2 * LANES > room) {
                for (int64_t j = 0; j < size; j++)
                    memmove(rows + j * room, rows + j * room + oldest, (newest - oldest + LANES) * sizeof(double));
                memmove(starts, starts + oldest, (newest - oldest) * sizeof(int64_t));
                newest -= oldest, oldest = 0;
            }
            for (int64_t n = oldest; n < newest; n += LANES)
                step_starts(nest->moves + i, nest->logs + i, rows + n, room, before, scaled);
            if (start > -INFINITY) {
                for (int64_t j = 0; j < size; j++) {
                    *V(rows + j * room + newest + 1) = splat(-INFINITY);
                    rows[j * room + newest] = start + nest->logs[i].initial[j];
                }
                starts[newest++] = t;
            }
            const int64_t count = newest - oldest;
            for (int64_t k = 0; k < count; k++)
                terms[k] = log_pmf[t - starts[oldest + k]], lasting[k] = log_survival[t - starts[oldest + k]];
            *V(terms + count) = *V(lasting + count) = splat(-INFINITY);
            for (int64_t j = 0; j < size; j++) best[j] = splat(-INFINITY);
            for (int64_t k = 0; k < count; k += LANES) {
                vec top = splat(-1e300), sum = {0};
                for (int64_t j = 0; j < size; j++) {
                    top = larger(top, before[j] = *V(rows + j * room + oldest + k) += substate_logs[j]);
                    best[j] = larger(best[j], before[j] + *V(terms + k));
                }
                for (int64_t j = 0; j < size; j++) sum += exp_negative(before[j] - top);
                top += logarithm(sum);
                *V(terms + k) += top, peak = larger(peak, *V(lasting + k) += top);
            }
            ends[i] = combined(t == pass->rows - 1 ? lasting : terms, count, pass->maximum);
            if (pass->present) pass->present[t * width + i] = combined(lasting, count, 0);

            for (int64_t j = 0; j < size; j++) best[j] = all_max(best[j]) - tables->margin[i];
            for (int matters = 0; !matters && oldest < newest; oldest += !matters) {
                const double law = log_pmf[t - starts[oldest]];
                for (int64_t j = 0; j < size; j++) {
                    const double weight = rows[j * room + oldest];
                    matters |= weight > -INFINITY && !(law > -INFINITY && weight + law < best[j][0]);
                }
            }
            all_oldest[i] = oldest, all_newest[i] = newest;
        }
        if (!((shift = all_max(peak)[0]) > -INFINITY)) return t;
        for (int64_t i = states; i < width; i++) ends[i] = -INFINITY;
        if (t < pass->rows - 1) log_move(moves, logs, pass, t + 1, arriving, spare);
    }
    work[0] = shift;
    return close_nested(nest, pass, width, vectors_for(states));
}
