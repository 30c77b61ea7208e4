/* The best path of a Markov chain. */
#pragma once
#include "tiles.h"

typedef int16_t shorts __attribute__((vector_size(2 * LANES), aligned(2), may_alias));

/* Each state's weight of staying; and the most by which a move of its can beat another state's to the same place.
 * A state that is further than that behind the best can only be the way to itself. */
static void lay_out_moves(const Moves *logs, double *stays, double *leads) {
    const int64_t states = logs->states, width = logs->width;
    for (int64_t i = 0; i < width; i++) stays[i] = leads[i] = -INFINITY;
    for (int64_t j = 0; j < states; j++) {
        const double *incoming = logs->incoming + j * width;
        double least = stays[j] = incoming[j];
        for (int64_t i = 0; i < states; i++) least = incoming[i] < least ? incoming[i] : least;
        for (int64_t i = 0; i < states; i++)
            if (i != j && incoming[i] - least > leads[i]) leads[i] = incoming[i] - least;
    }
}

INLINE int best_rows(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry,
                     int64_t vectors) {
    const int64_t width = width_of(vectors);
    const double *outgoing = logs->outgoing;
    const mask lanes = {TURNED(0)};
    double *best = carry->inside, stays[width], leads[width], tops[STRETCH], log_sum = 0;
    vec most[vectors], from[vectors];
    lay_out_moves(logs, stays, leads);
    EACH(v, vectors) most[v] = V(carry->arriving)[v];
    for (int64_t t = 0; t < count; t++, potentials += width, pointers += width) {
        if (t % STRETCH == 0 && !((log_sum += row_maxima(potentials, count - t, tops, vectors)) > -INFINITY)) return 0;
        EACH(v, vectors) most[v] += V(potentials)[v] - tops[t % STRETCH];
        vec top = row_max((double *)most, vectors);
        if (t % STRETCH == 0 || t == count - 1) {
            if (!(top[0] > -1e4)) return 0;
            EACH(v, vectors) most[v] -= top;
            log_sum += top[0], top = splat(0);
        }
        EACH(v, vectors) V(best)[v] = most[v], most[v] += V(stays)[v], from[v] = (vec)(lanes + v * LANES);
        EACH(group, vectors) {
            int near = any_below(top - (V(best)[group] + V(leads)[group]), 1e-9);
            for (; near; near &= near - 1) {
                const int64_t i = group * LANES + __builtin_ctz(near);
                EACH(v, vectors) {
                    const vec weight = best[i] + V(outgoing + i * width)[v];
                    from[v] = where_above(weight, most[v], (vec)((mask){0} + i), from[v]);
                    most[v] = larger(most[v], weight);
                }
            }
        }
        EACH(v, vectors) ((shorts *)pointers)[v] = __builtin_convertvector((mask)from[v], shorts);
    }
    EACH(v, vectors) V(carry->arriving)[v] = most[v];
    carry->log_total += log_sum;
    return 1;
}

/* x = the best weight of reaching each state from x, in each lane. Returns the row of pointers, as one word a lane. */
INLINE bits best_moves(vec *x, const Square outgoing, int n) {
    vec most[FEW];
    bits pointers = {0};
    EACH(j, n) {
        const int shift = 16 * (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? j : 3 - j);
        vec from = (vec)((bits){0} + ((uint64_t)j << shift));
        most[j] = x[j] + outgoing[j][j];
        EACH(i, n) {
            if (i == j) continue;
            from = where_above(x[i] + outgoing[i][j], most[j], (vec)((bits){0} + ((uint64_t)i << shift)), from);
            most[j] = larger(most[j], x[i] + outgoing[i][j]);
        }
        pointers |= (bits)from;
    }
    EACH(j, n) x[j] = most[j];
    return pointers;
}

/* Does for a tile what best_rows does. Its transfer matrices take the best path in place of the sum. */
INLINE int best_tile(const Moves *logs, const double *potentials, int16_t *pointers, Carry *carry, int n) {
    Tile tile;
    Square outgoing, transfer;
    vec shifts = {0}, most[FEW];
    spread(logs->outgoing, outgoing, n);
    read_tile(potentials, tile, n);
    EACH(i, n) EACH(j, n) transfer[i][j] = splat(i == j ? 0 : -INFINITY);
    for (int t = 0; t < LEG; t++) {
        const vec top = lane_max((double *)tile[t], n);
        shifts += top;
        EACH(j, n) tile[t][j] -= top;
        EACH(i, n) {
            EACH(j, n) transfer[i][j] += tile[t][j];
            best_moves(transfer[i], outgoing, n);
        }
    }
    if (!((carry->log_total += all_sum(shifts)[0]) > -INFINITY)) return 0;
    double *arriving = carry->arriving, top;
    for (int leg = 0; leg < LANES; leg++) {
        top = -INFINITY;
        EACH(j, n) IN_LEG(most[j], leg) = arriving[j], arriving[j] = -INFINITY;
        EACH(j, n) EACH(i, n) {
            const double weight = IN_LEG(most[i], leg) + IN_LEG(transfer[i][j], leg);
            arriving[j] = weight > arriving[j] ? weight : arriving[j], top = weight > top ? weight : top;
        }
        if (!(top > -1e4)) return 0;
        EACH(j, n) arriving[j] -= top;
        carry->log_total += top;
    }
    for (int t = 0; t < LEG; t++) {
        EACH(j, n) most[j] += tile[t][j];
        if (t == LEG - 1) EACH(j, n) carry->inside[j] = most[j][LANES - 1];
        const bits rows = best_moves(most, outgoing, n);
        EACH(leg, LANES) memcpy(pointers + (leg * LEG + t) * FEW_WIDTH, (const uint64_t *)&rows + leg, 8);
    }
    /* As best_rows leaves them, the weights are relative to that of the best path to the last row. */
    double best = carry->inside[0];
    EACH(j, n) best = carry->inside[j] > best ? carry->inside[j] : best;
    EACH(j, n) carry->inside[j] -= best, carry->arriving[j] += top - best;
    carry->log_total += best - top;
    return 1;
}

/* Writes pointers[t, j], the best state at row t from which to reach j. `carry->inside` is left with the log weights
 * of the best paths to the last row, less `log_total`. Returns 0 if those fell so far that rounding may decide. */
static int markov_best(const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *carry) {
    int accurate = 1;
    for (; is_few(logs) && count >= TILE && accurate; count -= TILE) {
        WITH_FEW(logs->states, accurate = best_tile(logs, potentials, pointers, carry, n))
        potentials += TILE * FEW_WIDTH, pointers += TILE * FEW_WIDTH;
    }
    if (accurate && count)
        WITH_VECTORS(logs->states, accurate = best_rows(logs, potentials, count, pointers, carry, vectors))
    return accurate;
}
