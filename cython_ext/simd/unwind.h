/* The walks back through the messages of nested.h: a path, or expected counts (thesis 6.5).
 *
 * Given that a state's segment ends at some row, the substates' backward messages from there give the chance of each
 * row being its first. A walk goes back until those chances are used up. */
#pragma once
#include "nested.h"
#include "trace.h"

#define NEGLIGIBLE 1e-13

typedef struct {
    const Nest *nest;
    const LogPass *pass;
    const Tables *tables; /* the law; or if NULL, that of the stages */
    const Stages *line;
    int64_t width, state, end;
    double *onward, log_scale, *spare;
    double whole;      /* the log weight of the segment's end */
    double left, best; /* in a trace: the chance that is yet to be used up, and the largest share so far */
    int64_t start;     /* the row of that share */
} Walk;
_Static_assert(sizeof(Walk) <= WALK_DOUBLES * sizeof(double), "a walk must fit at the start of its work");

/* The log law of the segment if it starts at row t. With stages, the rows must be asked for in order. */
INLINE double log_law(Walk *walk, int64_t t) {
    const int censored = walk->end == walk->pass->rows - 1;
    const Tables *tables = walk->tables;
    if (tables)
        return (censored ? tables->log_survival : tables->log_pmf)[walk->state * tables->lengths + walk->end - t];
    const int64_t width = walk->width, used = walk->line->used[walk->state];
    double whole = 0, advanced = 0, sum = 0, *onward = walk->onward;
    if (t == walk->end) walk->log_scale = 0;
    for (int64_t k = used - 1; k >= 0; k--) {
        const double *stage = walk->line->bands + k * BANDS * width + walk->state;
        const double here = t < walk->end ? onward[k] : censored ? 1 : stage[LEAVE * width];
        whole += here * stage[ENTER * width];
        sum += onward[k] = here * stage[STAY * width] + advanced;
        advanced = here * stage[ADVANCE * width];
    }
    const double law = log(whole) + walk->log_scale;
    if (sum < 1e-50 && sum > 0) {
        for (int64_t k = 0; k < used; k++) onward[k] /= sum;
        walk->log_scale += log(sum);
    }
    return law;
}

/* Writes the log weight of rows t to the end, given each substate at row t, from that of the `next` row. Returns the
 * log weight of the segment starting at t, as a share of its end's. */
INLINE double step_back(Walk *walk, int64_t t, const double *next, double *out) {
    const Nest *nest = walk->nest;
    const int64_t i = walk->state, vectors = vectors_for(nest->substates), states = walk->nest->states;
    if (t < walk->end) inner_step(nest->moves + states + i, nest->logs + states + i, next, out, walk->spare);
    else memset(out, 0, vectors * sizeof(vec)), clear_padding(out, nest->substates);
    add_potentials(out, potentials_of(nest, walk->pass, t, i), vectors);
    const double start = walk->pass->starts[t * walk->width + i] + log_law(walk, t);
    if (!(start > -INFINITY)) return -INFINITY;
    for (int64_t v = 0; v < vectors; v++) V(walk->spare)[v] = V(out)[v] + V(nest->logs[i].initial)[v];
    return start + row_total(walk->spare, vectors) - walk->whole;
}

/* As log_trace, with the law in `tables` or else in `line`. It walks from row t for as long as the pass holds the rows,
 * and returns the row to go on from, or -1 once it has labelled row `earliest`. The first call is from the last row.
 * `work` holds WALK_DOUBLES + width + 3 x inner width + stages doubles, which the next call needs as they are. */
static int64_t nested_trace(const Moves *logs, const Nest *nest, const Tables *tables, const Stages *line,
                            const LogPass *pass, int64_t t, int64_t earliest, bitgen_t *rng, Runs *runs, double *work) {
    const int64_t width = logs->width, inner = nest->moves->width, last = pass->rows - 1;
    double *entries = work + WALK_DOUBLES, *rows = entries + width;
    Walk *walk = (Walk *)work;
    if (t == last) *walk = (Walk){nest, pass, tables, line, width, 0, last, rows + 3 * inner, 0, rows + 2 * inner};
    while (pass->first <= t && t < pass->last) {
        if (t == walk->end) {
            if (t == last) memcpy(entries, pass->ends + t * width, width * sizeof(double));
            else log_entries(logs, pass, t + 1, walk->state, entries);
            walk->state = choose_state(entries, logs->states, pass->maximum, rng);
            walk->whole = pass->ends[t * width + walk->state];
            walk->left = pass->maximum ? 1 : uniform(rng), walk->best = -INFINITY, walk->start = t;
        }
        const double share = step_back(walk, t, rows + (t + 1) % 2 * inner, rows + t % 2 * inner);
        const int chosen = pass->maximum ? share > -1e-11 : (walk->left -= exp(share)) < 0;
        if (chosen || share > walk->best) walk->best = share, walk->start = t; /* rounding can leave the shares short */
        if (!chosen && --t >= 0 && (!tables || walk->end - t < tables->window)) continue;
        prepend(runs, walk->start, walk->state, walk->end == last);
        if ((t = walk->end = walk->start - 1) < earliest) return -1;
    }
    return t;
}

/* Gives the rows from `first` to the walk's end their substates, for segments that start there with these `chances`. */
static void share_rows(const Walk *walk, int64_t first, const double *backward, const double *chances,
                       const uint8_t *counted, double *weights, double *moves, double *work) {
    const Nest *nest = walk->nest;
    const int64_t i = walk->state, size = nest->substates, inner = nest->moves->width, vectors = vectors_for(size);
    double *now = work, *next = work + inner, *row = next + inner;
    memset(now, 0, inner * sizeof(double));
    for (int64_t t = first; t <= walk->end; t++) {
        const double *ahead = backward + (walk->end - t) * inner;
        memset(next, 0, inner * sizeof(double));
        for (int64_t j = 0; j <= size; j++) { /* the last is a segment's start */
            const double mass = j < size ? now[j] : chances[walk->end - t];
            if (!(mass > 1e-6 * NEGLIGIBLE)) continue;
            const double *from = j < size ? nest->logs[i].outgoing + j * inner : nest->logs[i].initial;
            vec sum = {0};
            for (int64_t v = 0; v < vectors; v++) V(row)[v] = V(from)[v] + V(ahead)[v];
            const vec top = row_max(row, vectors);
            for (int64_t v = 0; v < vectors; v++) sum += V(row)[v] = exp_negative(V(row)[v] - top);
            sum = mass / all_sum(sum);
            for (int64_t v = 0; v < vectors; v++) {
                V(next)[v] += V(row)[v] * sum;
                if (!counted || counted[t]) V(moves + (i * (size + 1) + j) * inner)[v] += V(row)[v] * sum;
            }
        }
        for (int64_t j = 0; j < size; j++) weights[t * nest->stride + i * size + j] += now[j] = next[j];
    }
}

/* Sends the chances of the segments that begin at row t back to the states that end before it. */
static void share_entries(const Moves *logs, const LogPass *pass, const Tally *tally, int64_t t, const double *begun,
                          double *ending) {
    const int64_t states = logs->states, width = logs->width, counts = !tally->counted || tally->counted[t];
    memset(ending, 0, width * sizeof(double));
    for (int64_t j = 0; j < states; j++) {
        if (!(begun[j] > 0)) continue;
        if (t == 0) {
            tally->moves[states * width + j] += counts * begun[j];
            continue;
        }
        if (tally->changes) tally->changes[t] += begun[j];
        for (int64_t v = 0; v < vectors_for(states); v++) {
            const vec entries = V(pass->ends + (t - 1) * width)[v] + V(logs->incoming + j * width)[v];
            const vec moved = begun[j] * exp_negative(entries - pass->starts[t * width + j]);
            V(ending)[v] += moved;
            if (counts) V(tally->moves + j * width)[v] += moved;
        }
    }
}

/* Adds to the tally, with the moves into a state in its row; to the substates' probabilities in `weights`,
 * rows x stride; and to their `moves`, states x (substates + 1) x inner width. It reaches a window of rows before the
 * first. `all_begun`, rows x width, starts as zeros; it, `weights` and `ending` go on from the call for the later rows.
 * `work` holds (window + 4) x inner width + window doubles. */
static void nested_flow(const Moves *logs, const Nest *nest, const Tables *tables, const LogPass *pass,
                        const Tally *tally, double *all_begun, double *weights, double *moves, double *ending,
                        double *work) {
    const int64_t states = logs->states, width = logs->width, inner = nest->moves->width, window = tables->window;
    double *backward = work + 4 * inner, *chances = backward + window * inner;
    Walk walk = {nest, pass, tables, NULL, width, 0, 0, NULL, 0, work};
    const int64_t last = pass->rows - 1;
    for (int64_t end = pass->last - 1; end >= pass->first; end--) {
        for (int64_t i = 0; i < states; i++) {
            walk.end = end, walk.state = i, walk.whole = pass->ends[end * width + i];
            const double mass = end == last ? exp(walk.whole) : ending[i];
            double left = mass, *segments = (end == last ? tally->censored : tally->whole) + i * window;
            int64_t t = end + 1;
            while (left > NEGLIGIBLE && t > 0 && end - t + 1 < window) {
                const int64_t age = end - --t;
                chances[age] = mass * exp(step_back(&walk, t, backward + (age - 1) * inner, backward + age * inner));
                left -= chances[age], all_begun[t * width + i] += chances[age];
                if (!tally->counted || tally->counted[t]) segments[age] += chances[age];
            }
            share_rows(&walk, t, backward, chances, tally->counted, weights, moves, work + inner);
        }
        share_entries(logs, pass, tally, end, all_begun + end * width, ending);
    }
}

/* Draws the substates of a segment of `state` from row `first` to row `last`, or finds the likeliest. Only the
 * pass's potentials and `maximum` are read. `work` holds (its rows + 1) x inner width doubles. */
static void nested_substates(const Nest *nest, const LogPass *pass, int64_t state, int64_t first, int64_t last,
                             bitgen_t *rng, int32_t *out, double *work) {
    const int64_t inner = nest->moves->width, vectors = vectors_for(nest->substates), back = nest->states + state;
    double *rows = work + inner;
    for (int64_t t = last; t >= first; t--) {
        double *row = rows + (t - first) * inner;
        const LogPass one = {.ends = row + inner, .maximum = pass->maximum};
        if (t < last) log_move(nest->moves + back, nest->logs + back, &one, 1, row, work);
        else memset(row, 0, inner * sizeof(double));
        clear_padding(row, nest->substates);
        add_potentials(row, potentials_of(nest, pass, t, state), vectors);
    }
    for (int64_t t = first; t <= last; t++) {
        double *row = rows + (t - first) * inner;
        const Moves *logs = nest->logs + state;
        add_potentials(row, t > first ? logs->outgoing + out[t - 1] * inner : logs->initial, vectors);
        out[t] = (int32_t)choose_state(row, nest->substates, pass->maximum, rng);
    }
}

/* Each state's log density of each row given the rows before, were its chain to run through all of them.
 * `work` holds (states + 1) x inner width doubles, and `out` is rows x width. */
static void nested_predictions(const Nest *nest, const LogPass *pass, int64_t width, double *out, double *work) {
    const int64_t inner = nest->moves->width, size = nest->substates, vectors = vectors_for(size);
    double *row = work + nest->states * inner;
    for (int64_t i = 0; i < nest->states; i++) memcpy(work + i * inner, nest->moves[i].initial, inner * sizeof(double));
    for (int64_t t = 0; t < pass->rows; t++) {
        for (int64_t i = 0; i < nest->states; i++) {
            for (int64_t j = 0; j < inner; j++) row[j] = j < size ? potentials_of(nest, pass, t, i)[j] : -INFINITY;
            const vec top = larger(row_max(row, vectors), splat(-1e300));
            vec sum = {0};
            for (int64_t v = 0; v < vectors; v++)
                sum += V(row)[v] = (exp_negative(V(row)[v] - top) + 1e-100) * V(work + i * inner)[v];
            sum = all_sum(sum), out[t * width + i] = top[0] + logarithm(sum)[0];
            for (int64_t v = 0; v < vectors; v++) V(row)[v] /= sum;
            multiply(row, nest->plain + i * size * inner, size, inner, work + i * inner, vectors);
        }
    }
}
