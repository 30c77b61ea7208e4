/* The step from the ends of segments to the starts of the next ones, in the log domain. */
#pragma once
#include "exponential.h"
#include "products.h"

INLINE int is_closed(const LogPass *pass, int64_t t) { return pass->open && !pass->open[t]; }
INLINE double log_stay(const Moves *logs, int64_t state) { return logs->outgoing[state * logs->width + state]; }

/* The starts at row t: log sum_i exp(ends[t - 1, i] + logs.outgoing[i, j]), or the largest term.
 * `work` holds width doubles. */
static void log_move(const Moves *moves, const Moves *logs, const LogPass *pass, int64_t t, double *starts,
                     double *work) {
    const int64_t states = moves->states, width = moves->width, vectors = vectors_for(states);
    const double *ends = pass->ends + (t - 1) * width;
    const int maximum = pass->maximum;
    if (is_closed(pass, t)) {
        for (int64_t j = 0; j < states; j++) starts[j] = ends[j] + log_stay(logs, j);
        return;
    }
    vec top = row_max(ends, vectors);
    if (!maximum) {
        for (int64_t v = 0; v < vectors; v++) V(work)[v] = V(ends)[v] - top;
        all_exponentials(V(work), vectors);
        multiply(work, moves->outgoing, states, width, starts, vectors);
        all_logarithms(V(starts), vectors);
    }
    for (int64_t v = 0; v < vectors; v++) {
        if (!maximum && !any_below(V(starts)[v], log(SAFE))) {
            V(starts)[v] += top;
            continue;
        }
        /* One scale did not serve all of these lanes, so each takes its own. */
        vec best = splat(-INFINITY), sum = {0};
        for (int64_t i = 0; i < states; i++) best = larger(best, ends[i] + V(logs->outgoing + i * width)[v]);
        if (!maximum) {
            for (int64_t i = 0; i < states; i++) {
                vec gap = ends[i] + V(logs->outgoing + i * width)[v] - best;
                if (any_below(-gap, 50)) sum += exp_negative(gap);
            }
            best += logarithm(sum);
        }
        V(starts)[v] = best;
    }
}

/* The log of a row's sum, or its largest entry. */
static inline double log_total(const double *row, int64_t vectors, int maximum) {
    vec top = row_max(row, vectors), sum = {0};
    if (maximum) return top[0];
    for (int64_t v = 0; v < vectors; v++) sum += exp_negative(V(row)[v] - top);
    return top[0] + log(all_sum(sum)[0]);
}

INLINE void subtract(double *row, double shift, int64_t vectors) {
    for (int64_t v = 0; v < vectors; v++) V(row)[v] -= shift;
}

/* At the sequence's end, shifts the last row so that the whole weighs 1. Returns that row if no path reaches it. */
static int64_t close_pass(LogPass *pass, int64_t width, int64_t vectors) {
    const int64_t last = pass->rows - 1;
    if (pass->reversed || pass->last <= last) return PASSED;
    double shift = log_total(pass->ends + last * width, vectors, pass->maximum);
    if (!(shift > -INFINITY)) return last;
    subtract(pass->ends + last * width, shift, vectors);
    subtract(pass->potentials + last * width, shift, vectors);
    pass->log_total += shift;
    return PASSED;
}
