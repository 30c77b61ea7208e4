/* The work space of a forward pass under a tabled duration law.
 *
 * Each state keeps a weight for every row at which its current segment may have started, and those lie along the
 * lanes. Two such starts see the same future rows, so only the law can change their ratio; and if the law is
 * log-concave, only in favour of the later one. The oldest start is therefore dropped for good once it is a margin
 * behind a later one, and a row costs about as much as the segments that are still plausible are long. */
#pragma once
#include "logmoves.h"

/* One state's view. weights[s] is for a start at row s. It is read in whole vectors, from the one with `oldest` to the
 * one with the current row, and has no weight outside those rows. */
typedef struct {
    double *weights, *spare;
    const double *backwards; /* the law, longest first, so that it lines up with the weights */
    const double *law;       /* law[s] is for the start at row s, at the current row */
    int64_t oldest;
    int64_t reach; /* no younger start has outlasted the law or the window; 0 for a state that follows itself */
} Starts;

typedef struct {
    int64_t span;   /* a state's weights have room for twice this many rows, and its `spare` for 16 more than this */
    double *starts; /* width, as are the next: the log weight of starting at the coming row */
    double *peaks;  /* the log of the largest weight */
    double *tops;   /* the log of the largest weight under the law */
    double *spare, *tilts, *heights, *floors, *is_linear; /* all but the first are for linear.h */
    vec *lane_peaks, *lane_tops, *lane_sums;              /* a vector for each state */
    Starts *all;                                          /* at most eight doubles' worth each */
} Space;

/* `work` holds (4 x states + 40) x (window + width + 32) doubles, and starts on a cache line. */
INLINE Space space_in(double *work, int64_t window, int64_t width) {
    vec *lanes = V(work + 8 * width);
    return (Space){(window + 15) / 8 * 8, work, work + width, work + 2 * width, work + 3 * width, work + 4 * width,
                   work + 5 * width, work + 6 * width, work + 7 * width, lanes, lanes + width, lanes + 2 * width,
                   (Starts *)(lanes + 3 * width)};
}

INLINE int64_t vector_start(int64_t row) { return row & -LANES; }

/* The vector of weights that holds row t, with `weight` put there. A vector that begins at t is otherwise `none`. */
INLINE vec with_start(const Starts *starts, int64_t t, double weight, double none) {
    const int64_t last = vector_start(t);
    const vec lanes = {TURNED(0)}, earlier = t == last ? splat(none) : *V(starts->weights + last);
    return choose((mask)(lanes == (double)(t - last)), splat(weight), earlier);
}

/* Readies it for a sequence of that many rows. */
static void lay_out(const Moves *logs, const Tables *tables, int64_t rows, const Space *space) {
    const int64_t window = tables->window, longest = window < rows ? window : rows, stride = space->span + 16;
    double *buffers = (double *)space->all + 8 * logs->width;
    for (int64_t i = 0; i < logs->states; i++, buffers += 4 * stride) {
        const int is_timed = log_stay(logs, i) == -INFINITY;
        double *backwards = buffers + 3 * stride + 8;
        int64_t reach = is_timed ? window : 0;
        for (int64_t c = longest - 1; c >= 0 && !tables->columns; c--) {
            backwards[window - 1 - c] = is_timed ? tables->log_pmf[i * tables->lengths + c] : 0;
            if (is_timed && c > 0 && tables->log_survival[i * tables->lengths + c] == -INFINITY) reach = c;
        }
        space->all[i] = (Starts){buffers, buffers + 2 * stride, backwards, NULL, 0, reach};
    }
    for (int64_t i = 0; i < logs->width; i++) {
        space->starts[i] = logs->initial[i], space->peaks[i] = -INFINITY;
        space->lane_peaks[i] = space->lane_tops[i] = splat(-INFINITY), space->lane_sums[i] = splat(0);
    }
}

/* If the buffers are full at row t, moves their second halves to the front. */
INLINE void make_room(const Space *space, int64_t states, int64_t t) {
    const int64_t span = space->span;
    if (t % 8 || t % span || t < 2 * span) return;
    for (int64_t i = 0; i < states; i++) {
        memcpy(space->all[i].weights + t - 2 * span, space->all[i].weights + t - span, span * sizeof(double));
        space->all[i].weights -= span;
    }
}
