/* The quick form of the tabled pass, which takes no exponential for each start.
 *
 * A state's weights are plain numbers of at most 1, on the scale in `peaks`. So is its law, on the scale in `heights`,
 * once a rising one has been levelled by a factor for each row of age, which the weights take on instead. While the
 * newest start's term is above exp(-RANGE), what underflows is negligible at this row; and it is far behind a later
 * start, so it stays negligible. At the first row where that fails, the weights become logs and tabled.h goes on. */
#pragma once
#include "starts.h"

enum { RANGE = 650, TIDY_ROWS = 8, LAW_PADDING = 16 };

/* linear_law(...)[s] is for the start at row s, at row t. It is 0 for up to LAW_PADDING rows past the window. */
INLINE double *linear_law(const Starts *starts, int64_t window, int64_t t) {
    return starts->spare + LAW_PADDING + window - 1 - t;
}

/* Returns 0 if this pass, or one of its laws, must be in logs from the start. */
static int lay_out_linear(const Moves *logs, const Tables *tables, const LogPass *pass, const Space *space) {
    if (pass->maximum || pass->reversed || pass->present || tables->columns) return 0;
    if (pass->rows < tables->window / 32) return 0; /* too few to pay for the laws' exponentials */
    for (int64_t i = 0; i < logs->states; i++) {
        const Starts *starts = space->all + i;
        const double *log_pmf = tables->log_pmf + i * tables->lengths;
        const int64_t count = starts->reach < pass->rows ? starts->reach : pass->rows;
        if (count == 0 || tables->margin[i] > 41) return 0; /* a wider margin is for a law that is not log-concave */
        double tilt = fmax((log_pmf[count - 1] - log_pmf[0]) / count, 0), height = -INFINITY;
        for (int64_t c = 0; c < count; c++) height = fmax(height, log_pmf[c] - c * tilt);
        space->tilts[i] = tilt, space->heights[i] = height, space->floors[i] = height - log_pmf[0] - RANGE;
        if (!(space->floors[i] < -50)) return 0;
        double *law = linear_law(starts, tables->window, 0);
        for (int64_t k = 0; k < space->span + 16; k++) starts->spare[k] = -INFINITY;
        for (int64_t c = 0; c < count; c++) law[-c] = log_pmf[c] - c * tilt - height;
        all_exponentials(V(starts->spare), (space->span + 16) / LANES);
    }
    return 1;
}

/* Before row t: drops one state's old starts, and makes its largest weight 1. Returns 0 if the window may be too narrow
 * before the next call. */
static int tidy(const Tables *tables, Starts *starts, int64_t t, double *peak) {
    const double *law = linear_law(starts, tables->window, t - 1);
    double *weights = starts->weights;
    while (t - starts->oldest >= starts->reach && starts->oldest < t) weights[starts->oldest++] = 0;
    vec top = {0}, most = {0};
    for (int64_t s = vector_start(starts->oldest); s < t; s += LANES) top = larger(top, *V(weights + s) * *V(law + s));
    const double limit = all_max(top)[0] * 4e-18;
    int64_t first = vector_start(starts->oldest);
    while (first + LANES < t && !any_below(-*V(weights + first) * *V(law + first), -limit))
        starts->oldest = first += LANES;
    for (int64_t s = first; s < t; s += LANES) most = larger(most, *V(weights + s));
    most = all_max(most);
    if (most[0] < 1e-3 && most[0] > 0) {
        for (int64_t s = first; s < t; s += LANES) *V(weights + s) /= most;
        *peak += log(most[0]);
    }
    return starts->reach < tables->window || tables->complete || t + TIDY_ROWS - starts->oldest < tables->window;
}

/* Fades one state's weights, adds a start at row t, and returns each lane's sum under the law. */
INLINE vec fade_and_sum(const Starts *starts, int64_t window, int64_t t, double fading, double start) {
    const double *law = linear_law(starts, window, t);
    double *weights = starts->weights;
    const int64_t last = vector_start(t);
    if (t > last) *V(weights + last) *= fading;
    vec sum = (*V(weights + last) = with_start(starts, t, start, 0)) * *V(law + last);
    for (int64_t s = vector_start(starts->oldest); s < last; s += LANES)
        sum += (*V(weights + s) *= fading) * *V(law + s);
    return sum;
}

/* Takes row t, unless it is out of range. */
INLINE int linear_row(const Moves *moves, const Tables *tables, LogPass *pass, const Space *space, int64_t t) {
    const int64_t states = moves->states, width = moves->width, vectors = vectors_for(states);
    double *potentials = pass->potentials + t * width, *ends = pass->ends + t * width, *starts = space->starts;
    vec gaps[vectors], scales[vectors], fading[vectors], fresh[vectors], top = splat(-INFINITY);
    for (int64_t i = states; i < vectors * LANES; i++) starts[i] = 0;
    for (int64_t v = 0; v < vectors; v++) {
        const vec start = V(starts)[v], aged = V(space->peaks)[v] + V(space->tilts)[v];
        gaps[v] = start - aged, scales[v] = larger(start, aged), fading[v] = smaller(gaps[v], -gaps[v]);
        if (any_below(start, -1e300) | any_below(gaps[v] - V(space->floors)[v], 0)) return 0;
        top = larger(top, scales[v] + V(potentials)[v]);
    }
    const double shift = all_max(top)[0];
    if (!(shift > -INFINITY)) return 0;
    subtract(potentials, shift, vectors), pass->log_total += shift;
    all_exponentials(fading, vectors);
    for (int64_t v = 0; v < vectors; v++) {
        fresh[v] = where_above(gaps[v], splat(0), splat(1), fading[v]);
        fading[v] = where_above(gaps[v], splat(0), fading[v], splat(1));
        V(space->peaks)[v] = scales[v] + V(potentials)[v];
    }
    make_room(space, states, t);
    const double *each_fading = (double *)fading, *each_fresh = (double *)fresh;
    for (int64_t i = 0; i < states; i++)
        space->lane_sums[i] = fade_and_sum(space->all + i, tables->window, t, each_fading[i], each_fresh[i]);
    for (int64_t v = 0; v < vectors; v++) V(ends)[v] = each_folded(space->lane_sums + v * LANES, 0);
    all_logarithms(V(ends), vectors);
    for (int64_t v = 0; v < vectors; v++) V(ends)[v] += V(space->peaks)[v] + V(space->heights)[v];
    return 1;
}

/* Turns the weights into logs, before row t. */
static void hand_over(const Space *space, int64_t states, int64_t t) {
    for (int64_t i = 0; i < states; i++) {
        Starts *starts = space->all + i;
        double scale = space->peaks[i], peak = -INFINITY;
        for (int64_t s = vector_start(starts->oldest); s < vector_start(t + LANES - 1); s++)
            peak = fmax(peak, starts->weights[s] = log(starts->weights[s]) + scale - (t - 1 - s) * space->tilts[i]);
        space->peaks[i] = peak;
    }
    *space->is_linear = 0;
}

/* Returns the first row that it has not taken. The sequence's last row is always left, since it is censored. */
static int64_t linear_forward(const Moves *moves, const Moves *logs, const Tables *tables, LogPass *pass,
                              const Space *space) {
    const unsigned mode = flush_subnormals();
    int64_t t = pass->first;
    for (; t < pass->last; t++) {
        int fits = t < pass->rows - 1;
        for (int64_t i = 0; i < moves->states && t % TIDY_ROWS == 0; i++)
            fits &= tidy(tables, space->all + i, t, space->peaks + i);
        if (pass->starts) memcpy(pass->starts + t * moves->width, space->starts, moves->width * sizeof(double));
        if (!fits || !linear_row(moves, tables, pass, space, t)) break;
        log_move(moves, logs, pass, t + 1, space->starts, space->spare);
    }
    if (t < pass->last) hand_over(space, moves->states, t);
    restore_subnormals(mode);
    return t;
}
