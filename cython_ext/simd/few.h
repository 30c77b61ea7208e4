/* The forward and backward passes of a Markov chain with few states, a tile at a time. See tiles.h. */
#pragma once
#include "tiles.h"

/* Replaces log-potentials by likelihoods, each row's scaled by its largest, and returns the sum of those logs.
 * The largest needs no exponential, so it is swapped to the end, and afterwards swapped back. */
INLINE double tile_likelihoods(Tile tile, int n) {
    vec sum = {0};
    for (int first = 0; first < LEG; first += TOGETHER) {
        vec leader[FEW][TOGETHER], others[FEW][TOGETHER]; /* leader[i] is the largest of the states up to i */
        EACH(t, TOGETHER) {
            const vec *row = tile[first + t];
            leader[0][t] = larger(row[0], splat(-INFINITY)); /* NaN counts as -inf, as it does in a plain row */
            EACH(i, n - 1) leader[i + 1][t] = larger(leader[i][t], row[i + 1]);
            EACH(i, n - 1) others[i][t] = smaller(leader[i][t], row[i + 1]) - leader[n - 1][t];
            sum += leader[n - 1][t];
        }
        EACH(i, n - 1) exponentials(others[i], TOGETHER);
        EACH(t, TOGETHER) {
            vec *row = tile[first + t], likelihood = splat(1);
            UNROLL for (int i = n - 2; i >= 0; i--) {
                const vec challenger = row[i + 1];
                row[i + 1] = where_above(challenger, leader[i][t], likelihood, others[i][t]);
                likelihood = where_above(challenger, leader[i][t], others[i][t], likelihood);
            }
            row[0] = likelihood;
        }
    }
    return all_sum(sum)[0];
}

typedef struct {
    Square transfer;   /* from the weights that arrive at a leg's first row to the message at its last */
    vec arriving[FEW]; /* those weights */
} Legs;

/* Takes `carry` over a tile of log-potentials, and leaves their likelihoods in `tile`. Nothing is rescaled within a
 * leg, so this returns 0 unless every state is still reached with far more than a leg can have flushed. */
INLINE int cross_tile(const Square outgoing, const double *logs, Tile tile, Legs *legs, double *arriving,
                      double *log_total, int n) {
    read_tile(logs, tile, n);
    double log_sum = tile_likelihoods(tile, n), product = 1;
    Square transfer;
    EACH(i, n) EACH(j, n) transfer[i][j] = i == j ? tile[0][j] : splat(0);
    for (int t = 1; t < LEG; t++) {
        EACH(i, n) {
            transform(transfer[i], outgoing, n);
            EACH(j, n) transfer[i][j] *= tile[t][j];
        }
    }
    EACH(i, n) EACH(j, n) legs->transfer[i][j] = transfer[i][j];
    for (int leg = 0; leg < LANES; leg++) {
        double total = 0;
        EACH(i, n) IN_LEG(legs->arriving[i], leg) = arriving[i];
        transform_by_leg(arriving, legs->transfer, leg, n);
        EACH(i, n) total += arriving[i];
        transform_by_leg(arriving, outgoing, leg, n);
        EACH(i, n) if (!(arriving[i] >= 1e-250)) return 0;
        EACH(i, n) arriving[i] *= 1 / total;
        keep_log(total, &product, &log_sum);
    }
    *log_total += log_sum + log(product);
    return isfinite(log_sum);
}

/* Writes the forward messages within the legs, and returns the least weight with which a state is reached. */
INLINE vec fill_legs(const Square outgoing, const Legs *legs, const Tile likelihoods, Tile messages, int n) {
    vec arriving[FEW], least = splat(1);
    EACH(i, n) arriving[i] = legs->arriving[i];
    for (int t = 0; t < LEG; t++) {
        EACH(i, n) messages[t][i] = arriving[i] *= likelihoods[t][i];
        transform(arriving, outgoing, n);
        EACH(i, n) least = smaller(least, arriving[i]);
    }
    return least;
}

/* Does for TILE rows what markov_forward does; or returns 0, with `carry` as it was. `messages` may be NULL. */
INLINE int forward_tile(const Moves *moves, const double *logs, double *messages, Carry *carry, int n) {
    Tile tile;
    Legs legs;
    Square outgoing;
    double arriving[FEW], log_total = carry->log_total;
    spread(moves->outgoing, outgoing, n);
    EACH(i, n) arriving[i] = carry->arriving[i];
    if (!cross_tile(outgoing, logs, tile, &legs, arriving, &log_total, n)) return 0;
    if (messages) {
        if (any_below(fill_legs(outgoing, &legs, tile, tile, n), 1e-250)) return 0;
        write_tile(tile, messages, n);
    }
    EACH(i, n) carry->arriving[i] = arriving[i];
    carry->log_total = log_total;
    return 1;
}

/* Smooths the TILE rows from row `first`, given the smoothed row after them, and adds to `sums` as smooth.h does.
 * Each leg's transfer matrix is stochastic, so nothing needs to be rescaled. */
INLINE void smooth_tile(const Moves *moves, double *messages, int64_t first, const Tally *tally, double *sums, int n) {
    Tile tile, per_predicted;
    Square outgoing, incoming, transfer, flows;
    spread(moves->outgoing, outgoing, n), spread(moves->incoming, incoming, n);
    read_tile(messages += first * FEW_WIDTH, tile, n);
    for (int t = 0; t < LEG; t++) {
        prefetch(messages - (t + 1) * LANES * FEW_WIDTH, FEW_WIDTH);
        EACH(i, n) per_predicted[t][i] = tile[t][i];
        transform(per_predicted[t], outgoing, n);
        EACH(i, n) per_predicted[t][i] = 1 / per_predicted[t][i];
    }

    EACH(i, n) EACH(j, n) transfer[i][j] = splat(i == j), flows[i][j] = splat(0);
    for (int t = LEG - 1; t >= 0; t--) {
        EACH(i, n) {
            EACH(j, n) transfer[i][j] *= per_predicted[t][j];
            transform(transfer[i], incoming, n);
            EACH(j, n) transfer[i][j] *= tile[t][j];
        }
    }

    double probabilities[FEW], entering[FEW][LANES];
    EACH(i, n) probabilities[i] = messages[TILE * FEW_WIDTH + i];
    for (int leg = LANES - 1; leg >= 0; leg--) {
        EACH(i, n) entering[i][leg] = probabilities[i];
        transform_by_leg(probabilities, transfer, leg, n);
    }

    vec after[FEW];
    EACH(i, n) after[i] = *V(entering[i]);
    for (int t = LEG - 1; t >= 0; t--) {
        const int64_t reached = first + t + 1; /* the row after this one, in the first leg */
        vec counted = splat(1), held = {0};
        EACH(j, n) after[j] *= per_predicted[t][j];
        if (tally->changes) {
            EACH(i, n) held += tile[t][i] * after[i] * outgoing[i][i];
            EACH(leg, LANES) tally->changes[reached + leg * LEG] = larger(1 - held, splat(0))[leg];
        }
        if (tally->counted) EACH(leg, LANES) counted[leg] = tally->counted[reached + leg * LEG] != 0;
        EACH(i, n) EACH(j, n) flows[i][j] += tile[t][i] * counted * after[j];
        transform(after, incoming, n);
        EACH(i, n) after[i] = tile[t][i] *= after[i];
    }
    write_tile(tile, messages, n);
    EACH(i, n) EACH(j, n) sums[i * FEW_WIDTH + j] += all_sum(flows[i][j])[0];
}

/* Where only the probabilities are wanted, no padded messages need be kept. The forward pass parks each tile's
 * likelihoods where its probabilities will go, and the backward messages cross the legs by the same matrices. */

INLINE int park_tiles(const Moves *moves, const double *logs, int64_t count, double *out, Legs *legs, Carry *carry,
                      int n) {
    Square outgoing;
    double arriving[FEW];
    spread(moves->outgoing, outgoing, n);
    EACH(i, n) arriving[i] = carry->arriving[i];
    for (; count > 0; count -= TILE, logs += TILE * FEW_WIDTH, out += TILE * n, legs++) {
        Tile tile;
        if (!cross_tile(outgoing, logs, tile, legs, arriving, &carry->log_total, n)) return 0;
        for (int t = 0; t < LEG; t++) EACH(i, n) V(out)[t * n + i] = tile[t][i];
    }
    EACH(i, n) carry->arriving[i] = arriving[i];
    return 1;
}

/* Passes forward over `count` rows from row `first`, both multiples of TILE_ROWS. `out` is rows x states, and `legs`
 * holds a double for each row. Returns 0 if tiles do not suit the chain, or underflow may have cost accuracy. */
static int few_forward(const Moves *moves, const double *logs, int64_t first, int64_t count, double *out, double *legs,
                       Carry *carry) {
    int accurate = suits_tiles(moves);
    unsigned mode = flush_subnormals();
    if (accurate)
        WITH_FEW(moves->states,
                 accurate = park_tiles(moves, logs, count, out + first * n, (Legs *)legs + first / TILE, carry, n))
    restore_subnormals(mode);
    return accurate;
}

/* `onward` is the weight of the later rows given each state at the first of them, and is moved back over the tile. */
INLINE void finish_tile(const Square outgoing, const Square incoming, const Legs *legs, double *onward, double *out,
                        int n) {
    Tile likelihoods, tile;
    for (int t = 0; t < LEG; t++) EACH(i, n) likelihoods[t][i] = V(out)[t * n + i];
    fill_legs(outgoing, legs, likelihoods, tile, n);

    vec backward[FEW]; /* at each leg's last row, scaled so that its product with the forward message sums to 1 */
    for (int leg = LANES - 1; leg >= 0; leg--) {
        double at_end[FEW], total = 0;
        transform_by_leg(onward, incoming, leg, n);
        EACH(i, n) at_end[i] = onward[i], onward[i] = 0;
        EACH(i, n) EACH(j, n) onward[i] += IN_LEG(legs->transfer[i][j], leg) * at_end[j];
        EACH(i, n) total += IN_LEG(legs->arriving[i], leg) * onward[i];
        EACH(i, n) onward[i] *= 1 / total, IN_LEG(backward[i], leg) = at_end[i] * (1 / total);
    }
    for (int t = LEG - 1; t >= 0; t--) {
        EACH(i, n) tile[t][i] = smaller(tile[t][i] * backward[i], splat(1)), backward[i] *= likelihoods[t][i];
        transform(backward, incoming, n);
        prefetch(out - (t + 1) * LANES * n, n);
    }
    for (int leg = 0; leg < LANES; leg++)
        for (int t = 0; t < LEG; t++) EACH(i, n) *out++ = IN_LEG(tile[t][i], leg);
}

/* Turns what few_forward left of `count` rows into probabilities. `onward` starts as the next row's
 * probabilities, divided by the weights that arrive there. */
static void few_backward(const Moves *moves, int64_t count, double *out, const double *legs, double *onward) {
    Square outgoing, incoming;
    unsigned mode = flush_subnormals();
    WITH_FEW(moves->states, {
        spread(moves->outgoing, outgoing, n);
        spread(moves->incoming, incoming, n);
        for (int64_t tile = count / TILE - 1; tile >= 0; tile--)
            finish_tile(outgoing, incoming, (const Legs *)legs + tile, onward, out + tile * TILE * n, n);
    })
    restore_subnormals(mode);
}
