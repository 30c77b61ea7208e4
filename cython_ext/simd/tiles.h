/* Tiles, by which a Markov chain of two to four states has time across the lanes.
 *
 * So few states leave lanes idle, and each row waits for the last. Here a tile of rows is cut into a leg for each lane.
 * What a leg does to the message that enters it is a small transfer matrix, and the lanes find theirs side by side.
 * Those matrices carry the true message from leg to leg, and the lanes then fill in the rows between. */
#pragma once
#include "scaling.h"

enum { FEW = 4, LEG = 32, TILE = LANES * LEG, FEW_WIDTH = 8 };
_Static_assert(TILE_ROWS % TILE == 0, "callers know of one size of tile for all instruction sets");

typedef vec Tile[LEG][FEW]; /* [row within the leg][state][leg] */
typedef vec Square[FEW][FEW];
#define IN_LEG(vector, leg) (((double *)&(vector))[leg])

/* Runs `call` with `n` a compile-time constant. */
#define WITH_FEW(states, call)                \
    switch (states) {                         \
    case 2: { const int n = 2; call; break; } \
    case 3: { const int n = 3; call; break; } \
    default: { const int n = 4; call; break; } \
    }

INLINE int is_few(const Moves *moves) { return 2 <= moves->states && moves->states <= FEW; }

/* Whether tiles suit a scaled pass. With no weight above 1, a leg multiplies what it flushes by at most 4^LEG = 2e19. */
static int suits_tiles(const Moves *moves) {
    int suits = is_few(moves);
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
                EACH(i, n) if (i / LANES == v) row[i % LANES] = IN_LEG(tile[t][i], leg);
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
    EACH(i, n) EACH(j, n) product[j] += x[i] * IN_LEG(matrix[i][j], leg);
    EACH(j, n) x[j] = product[j];
}
