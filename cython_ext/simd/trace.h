/* The walk back through log-domain messages, a segment at a time: a draw of the path, or the best path. */
#pragma once
#include "draw.h"
#include "logmoves.h"

/* Chooses a state by its log weight in `logs`, which it overwrites. */
static int64_t choose_state(double *logs, int64_t states, int maximum, bitgen_t *rng) {
    vec top = row_max(logs, vectors_for(states));
    if (maximum) {
        int64_t best = 0;
        while (best < states - 1 && logs[best] < top[0]) best++;
        return best;
    }
    for (int64_t lane = 0; lane < states; lane += LANES) *V(logs + lane) = exp_negative(*V(logs + lane) - top);
    return pick(logs, states, rng);
}

/* The log weight of each state ending at row t - 1 and moving to `state`. */
INLINE void log_entries(const Moves *logs, const LogPass *pass, int64_t t, int64_t state, double *out) {
    const double *ends = pass->ends + (t - 1) * logs->width, *incoming = logs->incoming + state * logs->width;
    for (int64_t lane = 0; lane < logs->states; lane += LANES) *V(out + lane) = *V(ends + lane) + *V(incoming + lane);
    if (is_closed(pass, t))
        for (int64_t i = 0; i < logs->states; i++) out[i] = i == state ? out[i] : -INFINITY;
}

/* The first row of the segment of `state` that ends at row `end`; or TOO_NARROW if it lies past the window. */
static int64_t choose_start(const Moves *logs, const Tables *tables, const LogPass *pass, int64_t end, int64_t state,
                            bitgen_t *rng, double *work) {
    if (tables->window == 1 || log_stay(logs, state) > -INFINITY) return end;
    const double *law = (end == pass->rows - 1 ? tables->log_survival : tables->log_pmf) + state * tables->lengths;
    const double whole = pass->ends[end * logs->width + state];
    double inside = 0, best = -INFINITY, left = pass->maximum ? 1 : uniform(rng);
    int64_t likeliest = end;
    for (int64_t t = end; t >= 0 && end - t < tables->window; t--) {
        inside += pass->potentials[t * logs->width + state];
        double start = pass->starts ? pass->starts[t * logs->width + state] : logs->initial[state];
        if (t && !pass->starts) {
            log_entries(logs, pass, t, state, work);
            start = log_total(work, vectors_for(logs->states), pass->maximum);
        }
        int64_t column = tables->columns ? tables->columns[end * tables->window + end - t] : end - t;
        double share = start + inside + law[column] - whole;
        if (pass->maximum ? share > -1e-11 : (left -= exp(share)) < 0) return t;
        if (share > best) best = share, likeliest = t;
    }
    if (!tables->complete && tables->window <= end && inside > -INFINITY) return TOO_NARROW;
    return likeliest; /* rounding left the shares just short */
}

/* Stops once it has labelled the first row. Unless it begins at the sequence's end, the last of `runs` is the segment
 * that follows. `rng` is not used for the best path. `work` holds width doubles. */
static int64_t log_trace(const Moves *logs, const Tables *tables, const LogPass *pass, bitgen_t *rng, Runs *runs,
                         double *work) {
    for (int64_t end = pass->last - 1; end >= pass->first;) {
        const int is_last = end == pass->rows - 1;
        if (is_last) memcpy(work, pass->ends + end * logs->width, vectors_for(logs->states) * sizeof(vec));
        else log_entries(logs, pass, end + 1, runs->states[runs->count - 1], work);
        const int64_t state = choose_state(work, logs->states, pass->maximum, rng);
        const int64_t start = choose_start(logs, tables, pass, end, state, rng, work);
        if (start == TOO_NARROW) return TOO_NARROW;
        prepend(runs, start, state, is_last);
        end = start - 1;
    }
    return PASSED;
}
