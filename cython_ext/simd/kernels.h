/* What Cython sees of the vector code: plain structs, and one table of functions for each instruction set.
 *
 * States lie along the vector lanes. Every array with a state axis has `width` doubles a row, where `width` is
 * the number of states rounded up to a multiple of 8. */
#pragma once
#include <stdint.h>

#include "numpy/random/bitgen.h"

/* One Gaussian a state, for `columns` targets that follow `inputs` regressors in each row. */
typedef struct {
    int64_t states, width, inputs, columns;
    int diagonal;            /* there are no regressors, and only the diagonal of `whitening` is read */
    const double *centre;    /* inputs + columns: subtracted from each row first */
    const double *whitening; /* columns x (inputs + columns) x width, lower trapezoidal */
    const double *shift;     /* columns x width: the whitened residual is whitening . row + shift */
    const double *jitter;    /* width: added to the squared length of the whitened residual */
    const double *constant;  /* (columns + 1) x width: the log normaliser, by the cells seen; -inf in the padding */
    const double *dof;       /* width: Student's t with these degrees of freedom; or NULL */
} Gaussians;
enum { DENSITY_ROWS = 256 }; /* that are centred at once */
enum { FEW_COLUMNS = 4 };    /* with no more, what each pattern of missing cells needs is kept; otherwise the last's */

/* The doubles that gaussian_densities works in: centred rows, packed weights, and then patterns of missing cells. */
static inline int64_t room_before_patterns(const Gaussians *g) {
    const int64_t span = g->inputs + g->columns;
    return DENSITY_ROWS * span + 8 * (span + 1) * (g->columns + 2);
}
static inline int64_t pattern_room(const Gaussians *g) { return g->width * (g->columns * g->columns + 1); }
static inline int64_t density_room(const Gaussians *g) {
    return room_before_patterns(g) + (g->columns <= FEW_COLUMNS ? 1 << g->columns : 1) * pattern_room(g);
}

/* The weights of a chain's first state and of its moves, as probabilities or as their logs. */
typedef struct {
    int64_t states, width;
    const double *initial;  /* width */
    const double *outgoing; /* states x width: row i holds the moves from i */
    const double *incoming; /* states x width: row j holds the moves into j */
} Moves;

/* Durations as a line of stages. A segment enters at any stage, then stays, advances or leaves at each row. */
enum { STAY, ADVANCE, ENTER, LEAVE, BANDS }; /* ADVANCE[k] is the chance to reach stage k from k - 1 */
typedef struct {
    int64_t stages;
    const double *bands;       /* stages x BANDS x width */
    const double *least_enter; /* width: the smallest ENTER among the stages that a state can reach */
    const int64_t *used;       /* states: one past the last stage that each state can reach */
    const int64_t *deepest;    /* states: the largest of those, from each state on */
    const double *cascade;     /* (2 x stages + 1) x width, or NULL: the same law in the cheaper form of staged.h */
} Stages;

/* What a scaled forward pass carries from one block of rows to the next. */
typedef struct {
    double *arriving; /* width */
    double *inside;   /* stages x width */
    double *present;  /* width: the weight of each state at the last row; semi-Markov chains only */
    double norm;      /* what `arriving` and `inside` are still to be divided by */
    double log_scale; /* of all that they have been divided by, and the potentials shifted by */
    double log_total; /* of the rows so far */
} Carry;

/* What a backward draw carries from one stretch of rows to the one before. */
typedef struct {
    int64_t state;  /* of the row after; or -1 at the sequence's end */
    double level;   /* what is left of the uniform that decides where its segment starts */
    double whole;   /* the weight of the segment if it starts at that row, as a share of its end's */
    double *onward; /* stages: the same, given each stage at the row before */
} Cursor;

/* Durations as a linear system, in the log domain. Slot k is the signed sum of the links from first[k] to
 * first[k + 1]. The slots are the stages, then the weight that ends at this row, then the weight present in it.
 * A link reads a stage, or one of two inputs: source `stages` at a sequence's later rows, `stages` + 1 at its first. */
typedef struct {
    int64_t stages;
    const int64_t *first, *source;
    const double *log_weight; /* links x width */
    const double *sign;       /* links x width, or NULL where no weight is negative */
} Links;

/* Durations as tables of logs, for segments of up to `window` rows. A state that may follow itself ignores them, and
 * lasts one row. Column c is for c + 1 rows; but where each row stands for a block of the data, the segment of
 * c + 1 rows that ends at row t is in column columns[t, c]. */
typedef struct {
    int64_t window, lengths;
    int complete;                         /* no segment outlasts the window */
    const double *log_pmf, *log_survival; /* states x lengths */
    const double *margin;                 /* states: how far behind, in logs, an old start must be to be dropped */
    const int32_t *columns;               /* rows x window, or NULL */
} Tables;
enum { PASSED = -1, TOO_NARROW = -2, DECLINED = -3 }; /* what a pass returns, unless it is a row that no path reaches */

/* The arrays of a log-domain pass over one sequence. Each is rows x width, though only the rows that a call reads need
 * exist. A call covers the rows from `first` up to `last`. A forward pass goes on from the `work` that the call before
 * left, which must be at the same address. */
typedef struct {
    int64_t rows, first, last;
    int maximum;        /* keep the best path's weight instead of the sum over paths */
    int reversed;       /* time runs backwards over potentials that a forward pass has already shifted */
    double *potentials; /* shifted in place, so that messages stay near zero */
    double *ends;       /* a segment ends at this row; at the last row, it is censored there */
    double *starts;     /* a segment starts at this row; may be NULL */
    double *present;    /* the state holds at this row, given the rows so far; may be NULL */
    const uint8_t *open; /* rows: the state may change on reaching this row; NULL for all rows */
    double log_total;
} LogPass;

/* Segments, written last first. */
typedef struct {
    int64_t count, origin; /* `origin` is the row at which the current sequence starts */
    int64_t *starts;
    int32_t *states;
} Runs;

/* Expected counts, to be added to. A move counts with the row that it reaches, and a segment with its first. */
typedef struct {
    const uint8_t *counted;   /* rows: those that count; NULL for all */
    double *changes;          /* rows: the chance that the state differs from the row before; may be NULL */
    double *moves;            /* (states + 1) x width, with the first states last */
    double *whole, *censored; /* states x window: segments by their length; NULL for a Markov chain */
} Tally;

/* A Markov chain of substates for each state. A row of potentials has state i's from column i x substates on.
 * The kernels read up to 8 numbers past its end, which must not be NaN or +inf. */
typedef struct {
    int64_t states, substates, stride; /* `stride` is the length of that row */
    const Moves *moves, *logs;         /* each state's chain, and then each one's with time reversed */
    const double *plain;               /* states x substates x their width: the moves, padded with zeros */
} Nest;
enum { WALK_DOUBLES = 16 }; /* what a nested trace keeps of itself between calls */

enum { TILE_ROWS = 256 };   /* a whole number of the tiles of tiles.h */

#define KERNELS(X)                                                                                                   \
    X(void, gaussian_densities, (const Gaussians *, const double *rows, int64_t count, double *out, double *work))   \
    X(void, run_moments, (const double *rows, int64_t count, int64_t columns, const double *centre,                  \
                          int weighted, double *moments, double *work))                                              \
    X(int64_t, weighted_moments, (const double *rows, int64_t count, int64_t columns, const double *centre,          \
                                  const double *weights, int64_t states, int64_t width, double *moments,             \
                                  double *work))                                                                     \
    X(int, markov_forward, (const Moves *, const double *logs, int64_t count, double *messages, int keeps, Carry *)) \
    X(void, markov_sample, (const Moves *, const double *messages, int64_t first, int64_t count, Cursor *,           \
                            bitgen_t *, Runs *, double *work))                                                       \
    X(void, markov_smooth, (const Moves *, double *messages, int64_t count, const Tally *, double *work))            \
    X(int, few_forward, (const Moves *, const double *logs, int64_t first, int64_t count, double *out, double *legs, \
                         Carry *))                                                                                   \
    X(void, few_backward, (const Moves *, int64_t count, double *out, const double *legs, double *onward))           \
    X(int, markov_best, (const Moves *logs, const double *potentials, int64_t count, int16_t *pointers, Carry *))    \
    X(int, staged_forward, (const Moves *, const Stages *, const double *logs, int64_t count, int opening,           \
                            double *likelihoods, double *exits, Carry *))                                            \
    X(int, staged_sample, (const Moves *, const Stages *, const double *likelihoods, const double *exits,            \
                           int64_t first, int64_t count, const Carry *, Cursor *, bitgen_t *, Runs *, double *work)) \
    X(int64_t, linked_forward, (const Moves *, const Moves *logs, const Links *, LogPass *, double *work))           \
    X(int64_t, tabled_forward, (const Moves *, const Moves *logs, const Tables *, LogPass *, double *work))          \
    X(int64_t, log_flow, (const Moves *logs, const Tables *, const LogPass *, const Tally *, double *begun,          \
                          double *weights, double *ending, double *work))                                            \
    X(int64_t, log_trace, (const Moves *logs, const Tables *, const LogPass *, bitgen_t *, Runs *, double *work))    \
    X(int64_t, nested_staged, (const Moves *, const Nest *, const Stages *, LogPass *, double *work))                \
    X(int64_t, nested_tabled, (const Moves *, const Moves *logs, const Nest *, const Tables *, LogPass *,            \
                               int64_t *begun, double *work))                                                        \
    X(int64_t, nested_trace, (const Moves *logs, const Nest *, const Tables *, const Stages *, const LogPass *,      \
                              int64_t row, int64_t earliest, bitgen_t *, Runs *, double *work))                      \
    X(void, nested_flow, (const Moves *logs, const Nest *, const Tables *, const LogPass *, const Tally *,           \
                          double *begun, double *weights, double *moves, double *ending, double *work))              \
    X(void, nested_substates, (const Nest *, const LogPass *, int64_t state, int64_t first, int64_t last,            \
                               bitgen_t *, int32_t *out, double *work))                                              \
    X(void, nested_predictions, (const Nest *, const LogPass *, int64_t width, double *out, double *work))

typedef struct {
#define MEMBER(type, name, arguments) type(*name) arguments;
    KERNELS(MEMBER)
#undef MEMBER
} Kernels;

/* The table of that name, or NULL if this build or this processor lacks it. */
const Kernels *bnpts_kernels(const char *name);
