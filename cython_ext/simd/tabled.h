/* Forward messages in the log domain, for any duration law (thesis 3.2.2).
 *
 * Each state keeps a weight for every row at which its current segment may have started, and those lie along the
 * lanes. Two such starts see the same future rows, so only the law can change their ratio; and if the law is
 * log-concave, only in favour of the later one. The oldest start is therefore dropped for good once it is a margin
 * behind a later one, and a row costs about as much as the segments that are still plausible are long. */
#pragma once
#include "logmoves.h"

/* One state's view of the work space. weights[s] is for a start at row s. It is read in whole vectors, from the one with
 * `oldest` to the one with the current row, and is -inf outside those rows. */
typedef struct {
    double *weights, *spare;
    const double *backwards; /* the law, longest first, so that it lines up with the weights */
    const double *law;       /* law[s] is for the start at row s, at the current row */
    int64_t oldest;
    int64_t reach; /* no younger start has outlasted the law or the window; 0 for a state that follows itself */
} Starts;

INLINE int64_t vector_start(int64_t row) { return row & -LANES; }

/* The law of a segment that ends at row t, or that lasts through it, where `backwards` does not hold that. */
static void line_up(const Tables *tables, const LogPass *pass, Starts *own, int64_t state, int64_t t, int lasting) {
    const double *table = (lasting ? tables->log_survival : tables->log_pmf) + state * tables->lengths;
    const int32_t *columns = tables->columns ? tables->columns + t * tables->window : NULL;
    double *law = own->spare - vector_start(own->oldest);
    *V(own->spare) = *V(law + vector_start(t)) = splat(0);
    for (int64_t s = own->oldest; s <= t && own->reach; s++) law[s] = table[columns ? columns[t - s] : t - s];
    if (pass->reversed && own->oldest == 0 && own->reach) law[0] = tables->log_survival[state * tables->lengths + t];
    own->law = law;
}

/* Adds a start at row t, and that row's potential to every start. Gives each lane's largest weight, and largest term. */
INLINE void take_in(const Starts *own, int64_t t, double start, double potential, vec *peak_out, vec *top_out) {
    const int64_t last = vector_start(t);
    const vec lanes = {TURNED(0)};
    const double *law = own->law;
    double *weights = own->weights;
    const vec earlier = t == last ? splat(-INFINITY) : *V(weights + last);
    vec peak = *V(weights + last) = choose((mask)(lanes == (double)(t - last)), splat(start), earlier) + potential;
    vec top = peak + *V(law + last);
    for (int64_t s = vector_start(own->oldest); s < last; s += LANES) {
        const vec weight = *V(weights + s) += potential;
        peak = larger(peak, weight), top = larger(top, weight + *V(law + s));
    }
    *peak_out = peak, *top_out = top;
}

/* Each lane's sum of the weights under the law, over `top`. The oldest vectors of starts are first dropped, while all of
 * their terms are a margin below it. */
INLINE vec summed_terms(Starts *own, int64_t t, double top, double margin, int maximum) {
    const double *weights = own->weights, *law = own->law;
    int64_t s = vector_start(own->oldest);
    const double limit = top - margin;
    while (s + LANES <= t && limit > -INFINITY && !any_below(splat(limit) - (*V(weights + s) + *V(law + s)), 0))
        own->oldest = s += LANES;
    if (maximum) return splat(1. / LANES);
    vec total = {0};
    for (; s <= t; s += LANES) total += exp_negative(*V(weights + s) + *V(law + s) - top);
    return total;
}

/* The log weight of the state holding at row t. */
static double lasting_weight(const Tables *tables, const LogPass *pass, Starts own, int64_t state, int64_t t) {
    line_up(tables, pass, &own, state, t, 1);
    vec top = splat(-INFINITY);
    for (int64_t s = vector_start(own.oldest); s <= t; s += LANES) top = larger(top, *V(own.weights + s) + *V(own.law + s));
    top = all_max(top);
    return top[0] + log(all_sum(summed_terms(&own, t, top[0], INFINITY, 0))[0]);
}

/* Drops the starts that cannot last to row t, and those that a window has no room for but that are under `limit` at the
 * row before. Returns the largest weight of the others. */
static double expire(const Tables *tables, Starts *own, int64_t t, double limit) {
    const int is_final = own->reach < tables->window || tables->complete;
    for (; own->oldest < t && t - own->oldest >= own->reach; own->weights[own->oldest++] = -INFINITY) {
        const double weight = own->weights[own->oldest];
        if (!is_final && weight > -INFINITY && !(weight + own->law[own->oldest] < limit)) break;
    }
    vec peak = splat(-INFINITY);
    for (int64_t s = vector_start(own->oldest); s < t; s += LANES) peak = larger(peak, *V(own->weights + s));
    return all_max(peak)[0];
}

static void lay_out(const Moves *logs, const Tables *tables, int64_t rows, double *buffers, int64_t stride, Starts *all) {
    const int64_t window = tables->window, longest = window < rows ? window : rows;
    for (int64_t i = 0; i < logs->states; i++, buffers += 4 * stride) {
        const int is_timed = log_stay(logs, i) == -INFINITY;
        double *backwards = buffers + 3 * stride + 8;
        int64_t reach = is_timed ? window : 0;
        for (int64_t c = longest - 1; c >= 0 && !tables->columns; c--) {
            backwards[window - 1 - c] = is_timed ? tables->log_pmf[i * tables->lengths + c] : 0;
            if (is_timed && c > 0 && tables->log_survival[i * tables->lengths + c] == -INFINITY) reach = c;
        }
        all[i] = (Starts){buffers, buffers + 2 * stride, backwards, NULL, 0, reach};
    }
}

/* `work` holds (4 x states + 40) x (window + width + 32) doubles, and starts on a cache line. */
static int64_t tabled_forward(const Moves *moves, const Moves *logs, const Tables *tables, LogPass *pass, double *work) {
    const int64_t states = moves->states, width = moves->width, vectors = vectors_for(states);
    const int64_t window = tables->window, span = (window + 15) / 8 * 8, stride = span + 16;
    const int maximum = pass->maximum, reversed = pass->reversed;
    double *starts = work, *spare = starts + width, *peaks = spare + width, *tops = peaks + width;
    vec *lane_peaks = V(tops + width), *lane_tops = lane_peaks + width, *lane_sums = lane_tops + width;
    Starts *all = (Starts *)(lane_sums + width); /* at most eight doubles' worth each */
    if (pass->first == 0) {
        lay_out(logs, tables, pass->rows, (double *)all + 8 * width, stride, all);
        for (int64_t i = 0; i < width; i++) {
            starts[i] = logs->initial[i], peaks[i] = -INFINITY;
            lane_peaks[i] = lane_tops[i] = splat(-INFINITY), lane_sums[i] = splat(0);
        }
        pass->log_total = 0;
    }
    int64_t base = pass->first > span ? ((pass->first - 1) / span - 1) * span : 0; /* the buffers' first row */
    for (int64_t t = pass->first; t < pass->last; t++) {
        double *potentials = pass->potentials + t * width, *ends = pass->ends + t * width;
        const int is_last = t == pass->rows - 1, lasting = is_last && !reversed, is_plain = !lasting && !tables->columns;
        if (pass->starts) memcpy(pass->starts + t * width, starts, vectors * sizeof(vec));
        for (int64_t i = 0; i < states && t > 0; i++) {
            if (peaks[i] == -INFINITY) all[i].oldest = t;
            if (t - all[i].oldest < all[i].reach) continue;
            peaks[i] = expire(tables, all + i, t, tops[i] - tables->margin[i]);
            if (t - all[i].oldest >= window) return TOO_NARROW;
        }
        if (t - base == 2 * span) { /* the buffers are full: move their second halves to the front */
            for (int64_t i = 0; i < states; i++) {
                memcpy(all[i].weights + base, all[i].weights + base + span, span * sizeof(double));
                all[i].weights -= span;
            }
            base += span;
        }

        for (int64_t i = states; i < vectors * LANES; i++) starts[i] = -INFINITY;
        for (int64_t v = 0; v < vectors; v++) V(spare)[v] = larger(V(peaks)[v], V(starts)[v]) + V(potentials)[v];
        const double shift = row_max(spare, vectors)[0];
        if (!(shift > -INFINITY)) return t;
        if (!reversed) subtract(potentials, shift, vectors), pass->log_total += shift;

        for (int64_t i = 0; i < states; i++) {
            if (is_plain && !(reversed && all[i].oldest == 0)) all[i].law = all[i].backwards + window - 1 - t;
            else line_up(tables, pass, all + i, i, t, lasting);
            take_in(all + i, t, starts[i], potentials[i], lane_peaks + i, lane_tops + i);
        }
        for (int64_t v = 0; v < vectors; v++)
            V(peaks)[v] = each_folded(lane_peaks + v * LANES, 1), V(tops)[v] = each_folded(lane_tops + v * LANES, 1);
        for (int64_t i = 0; i < states; i++) lane_sums[i] = summed_terms(all + i, t, tops[i], tables->margin[i], maximum);
        for (int64_t v = 0; v < vectors; v++) V(ends)[v] = V(tops)[v] + logarithm(each_folded(lane_sums + v * LANES, 0));
        for (int64_t i = 0; i < states && pass->present; i++) {
            pass->present[t * width + i] = lasting_weight(tables, pass, all[i], i, t);
            if (!is_plain) line_up(tables, pass, all + i, i, t, lasting);
        }
        if (!is_last) log_move(moves, logs, pass, t + 1, starts, spare);
    }
    return close_pass(pass, width, vectors);
}
