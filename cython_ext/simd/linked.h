/* Forward messages in the log domain, for durations given as a linear system. Nothing here can underflow.
 * A Markov chain is the system with one stage, which every segment leaves at once. */
#pragma once
#include "logmoves.h"

/* The log of the size of slot k's sum, for the lanes from `lane`; its sign goes to `sign`. */
INLINE vec follow(const Links *links, int64_t k, const double *values, const double *signs, int64_t lane,
                  int64_t width, vec *sign) {
    const int64_t first = links->first[k], last = links->first[k + 1];
#define TERM(e) (*V(values + links->source[e] * width + lane) + *V(links->log_weight + (e) * width + lane))
    vec top = splat(-INFINITY), sum = {0};
    for (int64_t e = first; e < last; e++) top = larger(top, TERM(e));
    *sign = splat(1);
    if (!links->sign && last - first == 1) return top;
    for (int64_t e = first; e < last; e++) {
        vec term = exp_negative(TERM(e) - top);
        if (links->sign) term *= *V(signs + links->source[e] * width + lane) * *V(links->sign + e * width + lane);
        sum += term;
    }
    *sign = choose((mask)(sum < 0), splat(-1), *sign);
    return top + logarithm(sum * *sign);
#undef TERM
}

/* A slot that is a probability: only rounding can make it negative. */
static void read_slot(const Links *links, int64_t k, const double *values, const double *signs, const Moves *moves,
                      double *out) {
    for (int64_t lane = 0; lane < moves->states; lane += LANES) {
        vec sign, value = follow(links, k, values, signs, lane, moves->width, &sign);
        *V(out + lane) = choose((mask)(sign > 0), value, splat(-INFINITY));
    }
}

/* `work` holds (4 x (stages + 2) + 2) x width doubles. */
static int64_t linked_forward(const Moves *moves, const Moves *logs, const Links *links, LogPass *pass, double *work) {
    const int64_t width = moves->width, vectors = vectors_for(moves->states), stages = links->stages;
    const int64_t size = (stages + 2) * width, bytes = vectors * sizeof(vec);
    /* The two halves swap at each row. Each holds the logs of the stages and of the inputs, then their signs. */
    double *starts = work + 4 * size, *spare = starts + width;
    if (pass->first == 0) {
        for (int64_t i = 0; i < 4 * size; i++) work[i] = i / size % 2 ? 1 : -INFINITY;
        memcpy(starts, logs->initial, bytes);
        pass->log_total = 0;
    }
    for (int64_t t = pass->first; t < pass->last; t++) {
        double *old = work + t % 2 * 2 * size, *new = work + (t + 1) % 2 * 2 * size;
        double *potentials = pass->potentials + t * width, *ends = pass->ends + t * width;
        const int is_last = t == pass->rows - 1;
        if (pass->starts) memcpy(pass->starts + t * width, starts, bytes);
        memcpy(old + (stages + (t == 0)) * width, starts, bytes);

        /* The row's shift is found before it is applied, so that a huge potential cannot round the stages away. */
        vec top = splat(-INFINITY);
        for (int64_t v = 0; v < vectors; v++) {
            for (int64_t k = 0; k < stages; k++) {
                vec *stage = V(new + k * width) + v;
                *stage = follow(links, k, old, old + size, v * LANES, width, V(new + size + k * width) + v);
                top = larger(top, *stage + V(potentials)[v]);
            }
        }
        double shift = all_max(top)[0];
        if (!(shift > -INFINITY)) return t;
        if (!pass->reversed) subtract(potentials, shift, vectors), pass->log_total += shift;
        for (int64_t k = 0; k < stages; k++)
            for (int64_t v = 0; v < vectors; v++) V(new + k * width)[v] += V(potentials)[v];

        read_slot(links, stages + (is_last && !pass->reversed), new, new + size, moves, ends);
        if (pass->present) read_slot(links, stages + 1, new, new + size, moves, pass->present + t * width);
        if (!is_last) log_move(moves, logs, pass, t + 1, starts, spare);
        if (t == 0) for (int64_t i = 0; i < width; i++) old[(stages + 1) * width + i] = -INFINITY;
    }
    return close_pass(pass, width, vectors);
}
