/* Forward messages in the log domain, for any duration law (thesis 3.2.2). */
#pragma once
#include "linear.h"

/* The law of a segment that ends at row t, or that lasts through it, where `backwards` does not hold that. */
static void line_up(const Tables *tables, const LogPass *pass, Starts *starts, int64_t state, int64_t t, int lasting) {
    const double *table = (lasting ? tables->log_survival : tables->log_pmf) + state * tables->lengths;
    const int32_t *columns = tables->columns ? tables->columns + t * tables->window : NULL;
    double *law = starts->spare - vector_start(starts->oldest);
    *V(starts->spare) = *V(law + vector_start(t)) = splat(0);
    for (int64_t s = starts->oldest; s <= t && starts->reach; s++) law[s] = table[columns ? columns[t - s] : t - s];
    if (pass->reversed && starts->oldest == 0 && starts->reach)
        law[0] = tables->log_survival[state * tables->lengths + t];
    starts->law = law;
}

/* Adds a start at row t, and that row's potential to every start. Gives each lane's largest weight and term. */
INLINE void take_in(const Starts *starts, int64_t t, double start, double potential, vec *peak_out, vec *top_out) {
    const int64_t last = vector_start(t);
    const double *law = starts->law;
    double *weights = starts->weights;
    vec peak = *V(weights + last) = with_start(starts, t, start, -INFINITY) + potential;
    vec top = peak + *V(law + last);
    for (int64_t s = vector_start(starts->oldest); s < last; s += LANES) {
        const vec weight = *V(weights + s) += potential;
        peak = larger(peak, weight), top = larger(top, weight + *V(law + s));
    }
    *peak_out = peak, *top_out = top;
}

/* Each lane's sum of the weights under the law, over `top`. The oldest vectors of starts are first dropped, while all
 * of their terms are a margin below it. */
INLINE vec summed_terms(Starts *starts, int64_t t, double top, double margin, int maximum) {
    const double *weights = starts->weights, *law = starts->law;
    int64_t s = vector_start(starts->oldest);
    const double limit = top - margin;
    while (s + LANES <= t && limit > -INFINITY && !any_below(splat(limit) - (*V(weights + s) + *V(law + s)), 0))
        starts->oldest = s += LANES;
    if (maximum) return splat(1. / LANES);
    vec total = {0};
    for (; s <= t; s += LANES) total += exp_negative(*V(weights + s) + *V(law + s) - top);
    return total;
}

/* The log weight of the state holding at row t. */
static double lasting_weight(const Tables *tables, const LogPass *pass, Starts starts, int64_t state, int64_t t) {
    line_up(tables, pass, &starts, state, t, 1);
    vec top = splat(-INFINITY);
    for (int64_t s = vector_start(starts.oldest); s <= t; s += LANES)
        top = larger(top, *V(starts.weights + s) + *V(starts.law + s));
    top = all_max(top);
    return top[0] + log(all_sum(summed_terms(&starts, t, top[0], INFINITY, 0))[0]);
}

/* Drops the starts that cannot last to row t, and those that a window has no room for but that are under `limit` at the
 * row before. Returns the largest weight of the others. */
static double expire(const Tables *tables, Starts *starts, int64_t t, double limit) {
    const int is_final = starts->reach < tables->window || tables->complete;
    for (; starts->oldest < t && t - starts->oldest >= starts->reach; starts->weights[starts->oldest++] = -INFINITY) {
        const double weight = starts->weights[starts->oldest];
        if (!is_final && weight > -INFINITY && !(weight + starts->law[starts->oldest] < limit)) break;
    }
    vec peak = splat(-INFINITY);
    for (int64_t s = vector_start(starts->oldest); s < t; s += LANES) peak = larger(peak, *V(starts->weights + s));
    return all_max(peak)[0];
}

/* For `work`, see starts.h. */
static int64_t tabled_forward(const Moves *moves, const Moves *logs, const Tables *tables, LogPass *pass,
                              double *work) {
    const int64_t states = moves->states, width = moves->width, vectors = vectors_for(states), window = tables->window;
    const int maximum = pass->maximum, reversed = pass->reversed;
    const Space space = space_in(work, window, width);
    double *starts = space.starts, *spare = space.spare, *peaks = space.peaks, *tops = space.tops;
    Starts *all = space.all;
    if (pass->first == 0) {
        lay_out(logs, tables, pass->rows, &space);
        *space.is_linear = lay_out_linear(logs, tables, pass, &space), pass->log_total = 0;
    }
    int64_t t = *space.is_linear ? linear_forward(moves, logs, tables, pass, &space) : pass->first;
    for (; t < pass->last; t++) {
        double *potentials = pass->potentials + t * width, *ends = pass->ends + t * width;
        const int is_last = t == pass->rows - 1, lasting = is_last && !reversed;
        const int is_plain = !lasting && !tables->columns;
        if (pass->starts) memcpy(pass->starts + t * width, starts, vectors * sizeof(vec));
        for (int64_t i = 0; i < states && t > 0; i++) {
            if (peaks[i] == -INFINITY) all[i].oldest = t;
            if (t - all[i].oldest < all[i].reach) continue;
            peaks[i] = expire(tables, all + i, t, tops[i] - tables->margin[i]);
            if (t - all[i].oldest >= window) return TOO_NARROW;
        }
        make_room(&space, states, t);

        for (int64_t i = states; i < vectors * LANES; i++) starts[i] = -INFINITY;
        for (int64_t v = 0; v < vectors; v++) V(spare)[v] = larger(V(peaks)[v], V(starts)[v]) + V(potentials)[v];
        const double shift = row_max(spare, vectors)[0];
        if (!(shift > -INFINITY)) return t;
        if (!reversed) subtract(potentials, shift, vectors), pass->log_total += shift;

        for (int64_t i = 0; i < states; i++) {
            if (is_plain && !(reversed && all[i].oldest == 0)) all[i].law = all[i].backwards + window - 1 - t;
            else line_up(tables, pass, all + i, i, t, lasting);
            take_in(all + i, t, starts[i], potentials[i], space.lane_peaks + i, space.lane_tops + i);
        }
        for (int64_t v = 0; v < vectors; v++) {
            V(peaks)[v] = each_folded(space.lane_peaks + v * LANES, 1);
            V(tops)[v] = each_folded(space.lane_tops + v * LANES, 1);
        }
        for (int64_t i = 0; i < states; i++)
            space.lane_sums[i] = summed_terms(all + i, t, tops[i], tables->margin[i], maximum);
        for (int64_t v = 0; v < vectors; v++) V(ends)[v] = each_folded(space.lane_sums + v * LANES, 0);
        all_logarithms(V(ends), vectors);
        for (int64_t v = 0; v < vectors; v++) V(ends)[v] += V(tops)[v];
        for (int64_t i = 0; i < states && pass->present; i++) {
            pass->present[t * width + i] = lasting_weight(tables, pass, all[i], i, t);
            if (!is_plain) line_up(tables, pass, all + i, i, t, lasting);
        }
        if (!is_last) log_move(moves, logs, pass, t + 1, starts, spare);
    }
    return close_pass(pass, width, vectors);
}
