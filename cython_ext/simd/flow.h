/* Expected counts from log-domain forward messages (thesis 5.2.17 to 5.2.23).
 *
 * This is the walk of trace.h with probability in place of a draw: the chance that a segment ends at a row is shared
 * among its starts, and that of a start among the states before it. Negligible chances are not followed. */
#pragma once
#include "trace.h"

#define NEGLIGIBLE 1e-13

/* Shares `chance`, that a segment of `state` ends at row `end`, among its starts. Returns 0 if they reach past the
 * tables' window. */
static int share_end(const Moves *logs, const Tables *tables, const LogPass *pass, int64_t end, int64_t state,
                     double chance, const Tally *tally, double *begun, double *weights, double *shares) {
    const int64_t width = logs->width, most = end < tables->window ? end + 1 : tables->window;
    const int is_last = end == pass->rows - 1;
    const double *law = (is_last ? tables->log_survival : tables->log_pmf) + state * tables->lengths;
    const double enough = 1 - fmax(1e-10, NEGLIGIBLE / chance);
    double inside = -pass->ends[end * width + state], sum = 0;
    int64_t count = 0;
    while (count < most && inside > -INFINITY && !(sum > enough && sum > 0)) {
        vec terms = splat(-INFINITY);
        for (int lane = 0; lane < LANES && count + lane < most; lane++) {
            const int64_t cell = (end - count - lane) * width + state;
            inside += pass->potentials[cell];
            terms[lane] = inside + pass->starts[cell] + law[count + lane];
        }
        sum += all_sum(*V(shares + count) = exp_negative(smaller(terms, splat(0))))[0];
        count += LANES;
    }
    if (!(sum > enough) && inside > -INFINITY && most <= end && !tables->complete) return 0;
    if (!(sum > 0)) shares[0] = sum = 1; /* potentials so large that rounding has lost the start */
    double *lengths = (is_last ? tally->censored : tally->whole) + state * tables->window, held = 0;
    chance /= sum;
    for (int64_t k = (count < most ? count : most) - 1; k >= 0; k--) {
        const double share = shares[k] * chance;
        begun[(end - k) * width + state] += share;
        weights[(end - k) * width + state] += held += share;
        if (!tally->counted || tally->counted[end - k]) lengths[k] += share;
    }
    return 1;
}

/* `begun` and `weights` are rows x width, and start as zeros; `weights` gains each state's probability. `ending` is the
 * chance that each state's segment ends at the row that comes next. The tally's moves are by the state that they reach,
 * and then by the one that they leave. `work` holds width + window + 8 doubles. */
static int64_t log_flow(const Moves *logs, const Tables *tables, const LogPass *pass, const Tally *tally, double *begun,
                        double *weights, double *ending, double *work) {
    const int64_t states = logs->states, width = logs->width, vectors = vectors_for(states);
    double *entries = work, *shares = entries + width;
    for (int64_t v = 0; v < vectors && pass->last == pass->rows; v++)
        V(ending)[v] = exp_negative(V(pass->ends + (pass->rows - 1) * width)[v]);
    for (int64_t t = pass->last - 1; t >= pass->first; t--) {
        const double *starting = begun + t * width, counts = !tally->counted || tally->counted[t];
        for (int64_t i = 0; i < states; i++) {
            if (!(ending[i] > NEGLIGIBLE)) continue;
            const int is_timed = tally->whole && log_stay(logs, i) == -INFINITY;
            if (!is_timed) begun[t * width + i] = weights[t * width + i] = ending[i];
            else if (!share_end(logs, tables, pass, t, i, ending[i], tally, begun, weights, shares)) return TOO_NARROW;
        }
        if (t == 0) {
            for (int64_t j = 0; j < states; j++) tally->moves[states * width + j] += counts * starting[j];
            break;
        }
        double changes = 0;
        for (int64_t v = 0; v < vectors; v++) V(ending)[v] = splat(0);
        for (int64_t j = 0; j < states; j++) {
            if (!(starting[j] > NEGLIGIBLE)) continue;
            log_entries(logs, pass, t, j, entries);
            vec top = row_max(entries, vectors), sum = {0};
            for (int64_t v = 0; v < vectors; v++) sum += V(entries)[v] = exp_negative(V(entries)[v] - top);
            if (!(all_sum(sum)[0] > 0)) continue;
            const double scale = starting[j] / all_sum(sum)[0];
            changes += starting[j] - scale * entries[j];
            for (int64_t v = 0; v < vectors; v++) {
                V(ending)[v] += scale * V(entries)[v];
                V(tally->moves + j * width)[v] += counts * scale * V(entries)[v];
            }
        }
        if (tally->changes) tally->changes[t] = fmin(fmax(changes, 0), 1);
    }
    return PASSED;
}
