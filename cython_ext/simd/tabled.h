/* Forward messages in the log domain, for any duration law (thesis 3.2.2).
 *
 * Each state keeps a weight for every row at which its current segment may have started, and those lie along the
 * lanes. Two such starts see the same future rows, so only the law can change their ratio; and if the law is
 * log-concave, only in favour of the later one. The oldest start is therefore dropped for good once it is a margin
 * behind a later one, and a row costs about as much as the segments that are still plausible are long. */
#pragma once
#include "logmoves.h"

/* One state's view of the work space. weights[s] is for a start at row s, from `oldest` up to the current row. */
typedef struct {
    double *weights, *terms;
    const double *backwards; /* the law, longest first, so that it lines up with the weights */
    int64_t state, oldest;
} Starts;

/* The log weight of a segment ending at row t, or of its lasting through it, as a largest term and the sum of the
 * terms over that. Leaves each start's term in `terms`. */
INLINE double weigh(const Tables *tables, const LogPass *pass, const Starts *own, int64_t t, int lasting, double *sum) {
    const int64_t count = t - own->oldest + 1, offset = own->state * tables->lengths;
    const double *table = (lasting ? tables->log_survival : tables->log_pmf) + offset;
    const double *law = own->backwards + tables->window - count, *weights = own->weights + own->oldest;
    const int censored_start = pass->reversed && own->oldest == 0;
    double *terms = own->terms;
    if (tables->columns || lasting || censored_start) {
        const int32_t *columns = tables->columns ? tables->columns + t * tables->window : NULL;
        for (int64_t k = 0; k < count; k++) terms[k] = table[columns ? columns[count - 1 - k] : count - 1 - k];
        *V(terms + count) = splat(0);
        if (censored_start) terms[0] = tables->log_survival[offset + t];
        law = terms;
    }
    vec top = splat(-INFINITY), total = {0};
    for (int64_t k = 0; k < count; k += LANES) top = larger(top, *V(terms + k) = *V(weights + k) + *V(law + k));
    top = all_max(top);
    for (int64_t k = 0; k < count && !pass->maximum; k += LANES)
        if (any_below(top - *V(terms + k), 50)) total += exp_negative(*V(terms + k) - top);
    *sum = pass->maximum ? 1 : all_sum(total)[0];
    return top[0];
}

/* Drops the starts that cannot last to row t, and returns the largest weight of the others. */
INLINE double survivors(const Tables *tables, Starts *own, int64_t t) {
    const double *log_survival = tables->log_survival + own->state * tables->lengths;
    for (; own->oldest < t; own->oldest++) {
        const int64_t age = t - own->oldest;
        if (own->weights[own->oldest] == -INFINITY) continue;
        if (age >= tables->window ? !tables->complete : tables->columns || log_survival[age] > -INFINITY) break;
    }
    vec top = splat(-INFINITY);
    for (int64_t s = own->oldest; s < t; s += LANES) top = larger(top, *V(own->weights + s));
    return all_max(top)[0];
}

/* `work` holds (4 x states + 9) x (window + width + 8) doubles. */
static int64_t tabled_forward(const Moves *moves, const Moves *logs, const Tables *tables, LogPass *pass, double *work) {
    const int64_t states = moves->states, width = moves->width, vectors = vectors_for(states);
    const int64_t window = tables->window, stride = window + width + 8;
    double *starts = work, *spare = work + stride, *sums = work + 2 * stride, *terms = work + 3 * stride;
    double *buffers = work + 4 * stride;
    Starts *all = (Starts *)(buffers + 3 * states * stride); /* four doubles' worth each */
    for (int64_t i = 0; i < states; i++) {
        double *backwards = buffers + (3 * i + 2) * stride;
        all[i] = (Starts){buffers + 3 * i * stride, terms, backwards, i, 0};
        const int64_t longest = tables->columns ? 0 : window < pass->rows ? window : pass->rows;
        for (int64_t c = 0; c < longest; c++) backwards[window - 1 - c] = tables->log_pmf[i * tables->lengths + c];
    }
    memcpy(starts, logs->initial, vectors * sizeof(vec));
    pass->log_total = 0;
    for (int64_t t = 0, base = 0; t < pass->rows; t++) {
        double *potentials = pass->potentials + t * width, *ends = pass->ends + t * width;
        const int is_last = t == pass->rows - 1, slide = t - base == 2 * window + 1;
        if (pass->starts) memcpy(pass->starts + t * width, starts, vectors * sizeof(vec));

        double shift = -INFINITY;
        for (int64_t i = 0; i < states; i++) {
            Starts *own = all + i;
            if (slide) { /* the buffer is full: move its second half to the front */
                memmove(own->weights + base, own->weights + base + window, (window + 1) * sizeof(double));
                own->weights -= window;
            }
            if (log_stay(logs, i) > -INFINITY) own->oldest = t;
            *V(own->weights + t) = splat(-INFINITY);
            double peak = survivors(tables, own, t);
            if (t - own->oldest >= window) return TOO_NARROW;
            peak = (peak > starts[i] ? peak : starts[i]) + potentials[i];
            shift = peak > shift ? peak : shift;
        }
        base += slide ? window : 0;
        if (!(shift > -INFINITY)) return t;
        if (!pass->reversed) subtract(potentials, shift, vectors), pass->log_total += shift;

        for (int64_t i = 0; i < states; i++) {
            Starts *own = all + i;
            *V(own->weights + t + 1) = splat(-INFINITY);
            own->weights[t] = starts[i];
            for (int64_t s = own->oldest; s <= t; s += LANES) *V(own->weights + s) += potentials[i];
            if (log_stay(logs, i) > -INFINITY) {
                ends[i] = own->weights[t], sums[i] = 1;
                if (pass->present) pass->present[t * width + i] = ends[i];
                continue;
            }
            if (pass->present) {
                double top = weigh(tables, pass, own, t, 1, sums + i);
                pass->present[t * width + i] = top + log(sums[i]);
            }
            ends[i] = weigh(tables, pass, own, t, is_last && !pass->reversed, sums + i);
            const double limit = ends[i] - tables->margin[i];
            for (const double *term = terms; own->oldest < t && *term < limit; term++) own->oldest++;
        }
        for (int64_t i = states; i < vectors * LANES; i++) ends[i] = -INFINITY;
        for (int64_t v = 0; v < vectors; v++) V(ends)[v] += logarithm(V(sums)[v]);
        if (!is_last) log_move(moves, logs, pass, t + 1, starts, spare);
    }
    return close_pass(pass, width, vectors);
}
