/* What the backward samplers share. */
#pragma once
#include "vector.h"

INLINE double uniform(bitgen_t *rng) { return rng->next_double(rng->state); }

/* Draws an index in proportion to its weight. */
static inline int64_t pick(const double *weights, int64_t count, bitgen_t *rng) {
    double left = 0;
    for (int64_t i = 0; i < count; i++) left += weights[i];
    left *= uniform(rng);
    int64_t last = 0;
    for (int64_t i = 0; i < count; i++) {
        if (!(weights[i] > 0)) continue;
        last = i;
        if ((left -= weights[i]) < 0) break;
    }
    return last;
}

INLINE void record(Runs *runs, int64_t row, int64_t state) {
    runs->states[runs->count] = (int32_t)state;
    runs->starts[runs->count++] = runs->origin + row;
}

/* Records a segment that starts at `row`, joining it to the later one if that has the same state. */
INLINE void prepend(Runs *runs, int64_t row, int64_t state, int is_last) {
    runs->count -= !is_last && runs->states[runs->count - 1] == state;
    record(runs, row, state);
}
