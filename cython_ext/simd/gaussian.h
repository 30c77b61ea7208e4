/* Gaussian and Student's t log densities, with or without regressors, of every row under every state. */
#pragma once
#include "exponential.h"
#include "products.h"

enum { BATCH = 8 };        /* rows that share each load of a weight */
enum { NARROW_ROWS = 64 }; /* that are centred at once, where there are few columns */

/* Turns the squared lengths of `count` whitened residuals over `seen` cells into log densities, in place. */
INLINE void from_squares(const Gaussians *g, vec *squares, int count, int64_t seen, int64_t lane) {
    const vec constant = *V(g->constant + seen * g->width + lane);
    if (!g->dof) {
        EACH(t, count) squares[t] = constant - .5 * squares[t];
        return;
    }
    const vec dof = *V(g->dof + lane), per_dof = 1 / dof, power = -.5 * (dof + (double)seen);
    EACH(t, count) squares[t] = smaller(1 + squares[t] * per_dof, splat(1e300));
    IN_STEP(positive_logarithms, squares, count)
    EACH(t, count) squares[t] = constant + power * squares[t];
}

/* `batch` holds centred rows by column: (inputs + columns) x BATCH. */
INLINE void batch_densities(const Gaussians *g, const double *batch, int64_t count, double *out, int64_t inputs,
                            int64_t columns, int diagonal) {
    const int64_t width = g->width, span = inputs + columns;
    for (int64_t lane = 0; lane < g->states; lane += LANES) {
        vec squares[BATCH];
        EACH(t, BATCH) squares[t] = *V(g->jitter + lane);
        for (int64_t i = 0; i < columns; i++) {
            vec residual[BATCH];
            EACH(t, BATCH) residual[t] = *V(g->shift + i * width + lane);
            for (int64_t j = diagonal ? i : 0; j <= inputs + i; j++) {
                vec weight = *V(g->whitening + (i * span + j) * width + lane);
                EACH(t, BATCH) residual[t] += weight * batch[j * BATCH + t];
            }
            EACH(t, BATCH) squares[t] += residual[t] * residual[t];
        }
        from_squares(g, squares, BATCH, columns, lane);
        EACH(t, BATCH) if (t < count) *V(out + t * width + lane) = squares[t];
    }
}

INLINE vec inner(const vec *a, const vec *b, int64_t count) {
    vec sum = {0};
    for (int64_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* Takes from `target` its part along each of the first `count` orthonormal vectors of `basis`. */
INLINE void project_out(vec *target, const vec *basis, int64_t count, int64_t size) {
    for (int64_t k = 0; k < count; k++, basis += size) {
        vec along = inner(basis, target, size);
        for (int64_t i = 0; i < size; i++) target[i] -= along * basis[i];
    }
}

/* Integrating a missing cell out removes, from the whitened residual, the direction that it could move it in. Those
 * directions depend only on which cells are missing, so they are kept for the rows that follow. */
typedef struct {
    const double *row[1 << FEW_COLUMNS]; /* one that has each slot's pattern; NULL if the slot is empty */
    double *slots; /* for each vector of states: columns x columns for the orthonormal directions, and a log volume */
    vec *residual; /* columns */
} Patterns;

static void find_directions(const Gaussians *g, const double *row, vec *basis) {
    const int64_t width = g->width, columns = g->columns, span = g->inputs + columns;
    for (int64_t lane = 0; lane < g->states; lane += LANES, basis += columns * columns + 1) {
        vec log_volume = {0};
        for (int64_t j = g->inputs, missing = 0; j < span; j++) {
            if (!isnan(row[j])) continue;
            vec *direction = basis + missing * columns;
            for (int64_t i = 0; i < columns; i++) direction[i] = *V(g->whitening + (i * span + j) * width + lane);
            project_out(direction, basis, missing++, columns);
            vec length = larger(inner(direction, direction, columns), splat(1e-300)); /* the padding is all zeros */
            for (int l = 0; l < LANES; l++) length[l] = sqrt(length[l]);
            for (int64_t i = 0; i < columns; i++) direction[i] *= 1 / length;
            log_volume += logarithm(length);
        }
        basis[columns * columns] = log_volume;
    }
}

/* The directions for this row's pattern, which are found unless they have been kept. */
INLINE const vec *directions_for(const Gaussians *g, const double *row, Patterns *patterns, int64_t inputs,
                                 int64_t columns) {
    int slot = 0;
    for (int64_t j = 0; j < columns && columns <= FEW_COLUMNS; j++) slot |= !!isnan(row[inputs + j]) << j;
    const double *kept = patterns->row[slot];
    int is_kept = kept != NULL;
    for (int64_t j = inputs; j < inputs + columns && is_kept && columns > FEW_COLUMNS; j++)
        is_kept = !isnan(row[j]) == !isnan(kept[j]);
    vec *basis = V(patterns->slots + slot * pattern_room(g));
    if (!is_kept) find_directions(g, patterns->row[slot] = row, basis);
    return basis;
}

/* A row with missing cells. */
INLINE void partial_densities(const Gaussians *g, const double *row, double *out, Patterns *patterns, int64_t inputs,
                              int64_t columns) {
    const int64_t width = g->width, span = inputs + columns;
    int64_t seen = 0;
    for (int64_t j = inputs; j < span; j++) seen += !isnan(row[j]);
    for (int64_t j = 0; j < inputs; j++) seen = isnan(row[j]) ? 0 : seen;
    if (seen == 0) {
        for (int64_t lane = 0; lane < g->states; lane += LANES) *V(out + lane) = *V(g->constant + lane);
        return;
    }
    const vec *basis = directions_for(g, row, patterns, inputs, columns);
    vec *restrict residual = patterns->residual;
    for (int64_t lane = 0; lane < g->states; lane += LANES, basis += columns * columns + 1) {
        for (int64_t i = 0; i < columns; i++) residual[i] = *V(g->shift + i * width + lane);
        for (int64_t j = 0; j < span; j++) {
            const vec cell = splat(row[j] - g->centre[j]), if_seen = choose((mask)(cell == cell), cell, splat(0));
            for (int64_t i = 0; i < columns; i++)
                residual[i] += *V(g->whitening + (i * span + j) * width + lane) * if_seen;
        }
        project_out(residual, basis, columns - seen, columns);
        vec squares = *V(g->jitter + lane) + inner(residual, residual, columns);
        from_squares(g, &squares, 1, seen, lane);
        *V(out + lane) = squares - basis[columns * columns];
    }
}

/* Redoes those of these rows that have a missing cell. `centred` holds them all, in `size` numbers. */
INLINE void mend_incomplete(const Gaussians *g, const double *rows, int64_t count, const double *centred, int64_t size,
                            double *out, Patterns *patterns, int64_t inputs, int64_t columns) {
    const int64_t span = inputs + columns;
    vec sum = {0};
    for (int64_t k = 0; k < size / LANES; k++) sum += V(centred)[k];
    if (!isnan(all_sum(sum)[0])) return;
    int incomplete_rows[DENSITY_ROWS], found = 0; /* listed first, since a branch at each would be mispredicted */
    for (int t = 0; t < count; t++) {
        int is_incomplete = 0;
        for (int64_t j = 0; j < span; j++) is_incomplete |= !!isnan(rows[t * span + j]);
        incomplete_rows[found] = t, found += is_incomplete;
    }
    for (int k = 0; k < found; k++)
        partial_densities(g, rows + incomplete_rows[k] * span, out + incomplete_rows[k] * g->width, patterns, inputs,
                          columns);
}

INLINE void narrow_densities(const Gaussians *shared, const double *rows, int64_t count, double *out, double *centred,
                             Patterns *patterns, int64_t inputs, int64_t columns, int diagonal) {
    const Gaussians local = *shared, *g = &local; /* a copy, which stores to `out` cannot alias */
    const int64_t span = inputs + columns;
    for (; count > 0; count -= NARROW_ROWS, rows += NARROW_ROWS * span, out += NARROW_ROWS * g->width) {
        const int64_t size = count < NARROW_ROWS ? count : NARROW_ROWS, whole = size / BATCH * BATCH;
        for (int64_t first = 0; first < whole; first += BATCH)
            for (int64_t j = 0; j < span; j++)
                EACH(t, BATCH) centred[first * span + j * BATCH + t] = rows[(first + t) * span + j] - g->centre[j];
        for (int64_t j = 0; j < span && whole < size; j++)
            for (int64_t t = 0; t < BATCH; t++)
                centred[whole * span + j * BATCH + t] =
                    whole + t < size ? rows[(whole + t) * span + j] - g->centre[j] : 0;
        for (int64_t first = 0; first < whole; first += BATCH)
            batch_densities(g, centred + first * span, BATCH, out + first * g->width, inputs, columns, diagonal);
        if (whole < size)
            batch_densities(g, centred + whole * span, size - whole, out + whole * g->width, inputs, columns, diagonal);
        mend_incomplete(shared, rows, size, centred, (size + 7) / 8 * 8 * span, out, patterns, inputs, columns);
    }
}

/* One Gaussian column is so cheap that laying its rows out in batches would cost more than the densities do. */
static void single_column_densities(const Gaussians *g, const double *rows, int64_t count, double *out) {
    const int64_t width = g->width;
    const double centre = g->centre[0];
    for (int64_t lane = 0; lane < g->states; lane += LANES) {
        const vec slope = *V(g->whitening + lane) * M_SQRT1_2, shift = *V(g->shift + lane) * M_SQRT1_2;
        const vec peak = *V(g->constant + width + lane) - .5 * *V(g->jitter + lane);
        const vec if_missing = *V(g->constant + lane);
        UNROLL for (int64_t t = 0; t < count; t++) {
            const vec cell = splat(rows[t]) - centre, residual = shift + slope * cell;
            *V(out + t * width + lane) = where_above(cell, splat(-INFINITY), peak - residual * residual, if_missing);
        }
    }
}

/* How many of a row's cells the whitened columns from `first` to `first` + WIDE depend on. */
INLINE int64_t cells_read(const Gaussians *g, int64_t first) {
    return g->inputs + (first + WIDE < g->columns ? first + WIDE : g->columns);
}

/* Lays out one vector of states' shifts and weights in the order in which wide_densities reads them. */
static void pack_weights(const Gaussians *g, int64_t lane, vec *packed) {
    const int64_t width = g->width, span = g->inputs + g->columns;
    for (int64_t first = 0; first < g->columns; first += WIDE) {
        for (int64_t j = -1; j < cells_read(g, first); j++) {
            for (int64_t i = first; i < first + WIDE; i++) {
                if (i >= g->columns) *packed++ = splat(0);
                else *packed++ = *V((j < 0 ? g->shift + i * width : g->whitening + (i * span + j) * width) + lane);
            }
        }
    }
}

/* With many columns, the whitening is a triangular matrix product, taken a tile at a time. */
static void wide_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *centred,
                           Patterns *patterns) {
    const int64_t span = g->inputs + g->columns, width = g->width;
    vec *packed = V(centred + DENSITY_ROWS * span);
    for (; count > 0; count -= DENSITY_ROWS, rows += DENSITY_ROWS * span, out += DENSITY_ROWS * width) {
        const int64_t size = count < DENSITY_ROWS ? count : DENSITY_ROWS;
        for (int64_t t = 0; t < size; t++)
            for (int64_t j = 0; j < span; j++) centred[t * span + j] = rows[t * span + j] - g->centre[j];
        memset(centred + size * span, 0, (-size & 7) * span * sizeof(double)); /* a tile reads whole eights of rows */
        for (int64_t lane = 0; lane < g->states; lane += LANES) {
            pack_weights(g, lane, packed);
            for (int64_t t = 0; t < size; t += TALL) {
                const vec *weights = packed;
                vec squares[TALL], residual[TALL][WIDE];
                EACH(r, TALL) squares[r] = *V(g->jitter + lane);
                for (int64_t first = 0; first < g->columns; first += WIDE) {
                    const int64_t cells = cells_read(g, first);
                    EACH(r, TALL) EACH(v, WIDE) residual[r][v] = weights[v];
                    add_tile(residual, centred + t * span, span, 1, (double *)(weights + WIDE), WIDE * LANES, cells,
                             TALL, WIDE);
                    EACH(v, WIDE) EACH(r, TALL) squares[r] += residual[r][v] * residual[r][v];
                    weights += (cells + 1) * WIDE;
                }
                from_squares(g, squares, TALL, g->columns, lane);
                for (int64_t r = 0; r < TALL && t + r < size; r++) *V(out + (t + r) * width + lane) = squares[r];
            }
        }
        mend_incomplete(g, rows, size, centred, (size + 7) / 8 * 8 * span, out, patterns, g->inputs, g->columns);
    }
}

/* `work` holds density_room doubles, and starts on a cache line. */
static void gaussian_densities(const Gaussians *g, const double *rows, int64_t count, double *out, double *work) {
    const int64_t inputs = g->inputs, columns = g->columns;
    Patterns patterns = {{0}, work + room_before_patterns(g), V(work + DENSITY_ROWS * (inputs + columns))};
    if (inputs == 0 && columns == 1 && !g->dof) single_column_densities(g, rows, count, out);
    else if (inputs == 0 && columns == 1) narrow_densities(g, rows, count, out, work, &patterns, 0, 1, 0);
    else if (inputs == 0 && columns == 2) narrow_densities(g, rows, count, out, work, &patterns, 0, 2, 0);
    else if (columns > 4 && !g->diagonal) wide_densities(g, rows, count, out, work, &patterns);
    else narrow_densities(g, rows, count, out, work, &patterns, inputs, columns, g->diagonal);
}
