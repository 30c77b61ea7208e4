/* Forward messages and smoothing for a Markov chain of two to four states, with time across the lanes.
 *
 * So few states leave lanes idle, and each row waits for the last. Here a tile of rows is cut into a leg for each lane.
 * What a leg does to the message that enters it is a small transfer matrix, and the lanes find theirs side by side.
 * Those matrices carry the true message from leg to leg, and the lanes then fill in the rows between. */
#pragma once
#include "scaling.h"

enum { FEW = 4, LEG = 32, TILE = LANES * LEG, FEW_WIDTH = 8 };

typedef vec Tile[LEG][FEW]; /* [row within the leg][state][leg] */
typedef vec Square[FEW][FEW];

/* Runs `call` with `n` a compile-time constant. */
#define WITH_FEW(states, call)                \
    switch (states) {                         \
    case 2: { const int n = 2; call; break; } \
    case 3: { const int n = 3; call; break; } \
    default: { const int n = 4; call; break; } \
    }

/* Whether tiles suit a chain. With no weight above 1, a leg can multiply what it flushes by at most 4^LEG, or 2e19. */
static int suits_tiles(const Moves *moves) {
    int suits = 2 <= moves->states && moves->states <= FEW;
    for (int64_t i = 0; i < moves->states && suits; i++)
        for (int64_t j = 0; j < moves->states; j++) suits &= moves->outgoing[i * FEW_WIDTH + j] <= 1;
    return suits;
}

INLINE void read_tile(const double *rows, Tile tile, int n) {
    for (int t = 0; t < LEG; t++) {
        EACH(i, n) {
            vec of_legs;
            EACH(leg, LANES) of_legs[leg] = rows[(leg * LEG + t) * FEW_WIDTH + i];
            tile[t][i] = of_legs;
        }
    }
}

INLINE void write_tile(const Tile tile, double *rows, int n) {
    for (int leg = 0; leg < LANES; leg++) {
        for (int t = 0; t < LEG; t++, rows += FEW_WIDTH) {
            EACH(v, vectors_for(n)) {
                vec row = {0};
                EACH(i, n) if (i / LANES == v) row[i % LANES] = ((const double *)&tile[t][i])[leg];
                V(rows)[v] = row;
            }
        }
    }
}

/* Puts the same matrix in every lane. */
INLINE void spread(const double *matrix, Square out, int n) {
    EACH(i, n) EACH(j, n) out[i][j] = splat(matrix[i * FEW_WIDTH + j]);
}

/* x = x . matrix, in each lane. */
INLINE void transform(vec *x, const Square matrix, int n) {
    vec product[FEW];
    EACH(j, n) product[j] = x[0] * matrix[0][j];
    EACH(i, n - 1) EACH(j, n) product[j] += x[i + 1] * matrix[i + 1][j];
    EACH(j, n) x[j] = product[j];
}

/* The same for plain numbers, with the matrix of one leg. */
INLINE void transform_by_leg(double *x, const Square matrix, int leg, int n) {
    double product[FEW] = {0};
    EACH(i, n) EACH(j, n) product[j] += x[i] * ((const double *)&matrix[i][j])[leg];
    EACH(j, n) x[j] = product[j];
}

/* Replaces log-potentials by likelihoods, each row's scaled by its largest, and returns the sum of those logs. */
INLINE double tile_likelihoods(Tile tile, int n) {
    vec sum = {0};
    for (int first = 0; first < LEG; first += TOGETHER) {
        vec tops[TOGETHER], x[TOGETHER];
        EACH(t, TOGETHER) tops[t] = lane_max((double *)tile[first + t], n), sum += tops[t];
        EACH(i, n) {
            EACH(t, TOGETHER) x[t] = tile[first + t][i] - tops[t];
            exponentials(x, TOGETHER);
            EACH(t, TOGETHER) tile[first + t][i] = x[t];
        }
    }
    return all_sum(sum)[0];
}

/* Does for TILE rows what markov_forward does. `messages` may be NULL. Nothing is rescaled within a leg, so this
 * returns 0, with `carry` as it was, unless every state is still reached with far more than a leg can have flushed. */
INLINE int forward_tile(const Moves *moves, const double *logs, double *messages, Carry *carry, int n) {
    Tile tile;
    Square outgoing, transfer;
    spread(moves->outgoing, outgoing, n);
    read_tile(logs, tile, n);
    double log_sum = tile_likelihoods(tile, n), product = 1;

    EACH(i, n) EACH(j, n) transfer[i][j] = i == j ? tile[0][j] : splat(0);
    for (int t = 1; t < LEG; t++) {
        EACH(i, n) {
            transform(transfer[i], outgoing, n);
            EACH(j, n) transfer[i][j] *= tile[t][j];
        }
    }

    double weights[FEW], entering[FEW][LANES];
    EACH(i, n) weights[i] = carry->arriving[i];
    for (int leg = 0; leg < LANES; leg++) {
        double total = 0;
        EACH(i, n) entering[i][leg] = weights[i];
        transform_by_leg(weights, transfer, leg, n);
        EACH(i, n) total += weights[i];
        transform_by_leg(weights, outgoing, leg, n);
        EACH(i, n) if (!(weights[i] >= 1e-250)) return 0;
        EACH(i, n) weights[i] *= 1 / total;
        keep_log(total, &product, &log_sum);
    }

    if (messages) {
        vec arriving[FEW], least = splat(1);
        EACH(i, n) arriving[i] = *V(entering[i]);
        for (int t = 0; t < LEG; t++) {
            EACH(i, n) arriving[i] = tile[t][i] *= arriving[i];
            transform(arriving, outgoing, n);
            EACH(i, n) least = smaller(least, arriving[i]);
        }
        if (any_below(least, 1e-250)) return 0;
        write_tile(tile, messages, n);
    }
    EACH(i, n) carry->arriving[i] = weights[i];
    carry->log_total += log_sum + log(product);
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
