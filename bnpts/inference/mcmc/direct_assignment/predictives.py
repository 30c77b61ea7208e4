"""Each state's posterior predictive density of a row, p(y_t | the state's other rows), compiled.

A conjugate family describes itself as independent blocks of columns (`emissions/containers/predictive.py`). A state's
*totals* are the prior's pseudo-statistics plus its rows' sufficient statistics, in one vector, block after block:

    REGRESSION     the moments Σ x xᵀ of its C cells, flattened, of which the lower triangle is kept up to date; the
                   degrees of freedom; the moments' Cholesky factor, likewise; and the log of the density's constant
    UNIT_NORMAL    the mean's weight; and each cell's sum
    POISSON        the Gamma's shape; and its rate
    SYMBOL         each symbol's Dirichlet concentration; and their sum

The likelihood is raised to a power w, so a row counts as w rows. Its predictive density is the state's marginal
likelihood with the row over that without it. Factors that are the same for all states are left out.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints
from bnpts.emissions.containers.predictive import Block, Kind

REGRESSION, UNIT_NORMAL = int(Kind.REGRESSION), int(Kind.UNIT_NORMAL)
POISSON, SYMBOL = int(Kind.POISSON), int(Kind.SYMBOL)
LEAST_PIVOT = 1e-14  # of its diagonal entry; rounding in the totals could otherwise make a Cholesky pivot negative


class BlockLayout(NamedTuple):
    """Where one block lies among a row's cells, and among a state's totals."""

    kind: int
    first_cell: int
    n_cells: int
    n_inputs: int  # of a regression: its first cells, counting the constant; the others are its targets
    first_total: int
    last_total: int
    dof_index: int  # of a regression's degrees of freedom
    cholesky_start: int  # of a regression's Cholesky factor


# numba would compile a tuple of layouts anew for each length, so they are an array of records with these fields.
LAYOUT_DTYPE = np.dtype((np.record, [(name, np.int64) for name in BlockLayout._fields]))
Layouts: TypeAlias = NDArray[Any]


class PackedBlocks(NamedTuple):
    """All of a family's blocks, in arrays that numba can take."""

    layouts: Layouts
    cells: Floats  # rows × cells
    rounding: Floats  # for each cell, the variance that the rounding of its values stands for
    prior: Floats  # the totals of a state that has no rows
    weight: float  # the power w on the likelihood


def pack(blocks: list[Block], likelihood_weight: float) -> PackedBlocks:
    """Lay a family's blocks end to end."""
    layouts, priors, roundings = [], [], []
    first_cell = first_total = 0
    for block in blocks:
        n_cells = block.cells.shape[1]
        prior = block.prior
        if block.kind == Kind.REGRESSION:
            prior = np.append(prior, np.zeros(n_cells**2 + 1))  # room for the Cholesky factor and the constant
        rounding = np.zeros(n_cells)
        if block.rounding_variance is not None:
            rounding[block.n_inputs :] = block.rounding_variance
        layout = BlockLayout(
            kind=block.kind,
            first_cell=first_cell,
            n_cells=n_cells,
            n_inputs=block.n_inputs,
            first_total=first_total,
            last_total=first_total + len(prior) - 1,
            dof_index=first_total + n_cells**2,
            cholesky_start=first_total + n_cells**2 + 1,
        )
        layouts.append(layout)
        priors.append(prior)
        roundings.append(rounding)
        first_cell += n_cells
        first_total += len(prior)
    return PackedBlocks(
        layouts=np.array(layouts, dtype=LAYOUT_DTYPE),
        cells=np.ascontiguousarray(np.hstack([block.cells for block in blocks]), dtype=float),
        rounding=np.concatenate(roundings),
        prior=np.concatenate(priors, dtype=float),
        weight=float(likelihood_weight),
    )


# Keeping the totals.


def state_totals(blocks: PackedBlocks, labels: Ints, n_states: int) -> Floats:
    """Return every state's totals, given the labels of the first len(labels) rows: states × totals."""
    totals = np.tile(blocks.prior, (n_states, 1))
    _count_all_rows(blocks, labels, totals)
    return totals


@compiled
def _count_all_rows(blocks: PackedBlocks, labels: Ints, totals: Floats) -> None:
    for row in range(len(labels)):
        count_row(blocks, totals, labels[row], row, 1.0)
    for state in range(len(totals)):
        update_factors(blocks, totals, state)


@compiled
def _has_missing_cell(cells: Floats, row: int, block: BlockLayout) -> bool:
    total = 0.0
    for cell in range(block.first_cell, block.first_cell + block.n_cells):
        total += cells[row, cell]
    return math.isnan(total)


@compiled
def count_row(blocks: PackedBlocks, totals: Floats, state: int, row: int, sign: float) -> None:
    """Add a row to a state's totals, or with a sign of −1 remove it. `update_factors` must follow."""
    cells, weight = blocks.cells, sign * blocks.weight
    for index in range(len(blocks.layouts)):
        block = blocks.layouts[index]
        if _has_missing_cell(cells, row, block):
            continue
        first_cell, n_cells, first_total = block.first_cell, block.n_cells, block.first_total
        if block.kind == REGRESSION:
            for i in range(n_cells):
                moments_row = first_total + i * n_cells
                totals[state, moments_row + i] += weight * blocks.rounding[first_cell + i]
                for j in range(i + 1):
                    totals[state, moments_row + j] += weight * cells[row, first_cell + i] * cells[row, first_cell + j]
            totals[state, block.dof_index] += weight
        elif block.kind == UNIT_NORMAL:
            totals[state, first_total] += weight
            for j in range(n_cells):
                totals[state, first_total + 1 + j] += weight * cells[row, first_cell + j]
        elif block.kind == POISSON:
            totals[state, first_total] += weight * cells[row, first_cell]
            totals[state, block.last_total] += weight
        else:
            totals[state, first_total + int(cells[row, first_cell])] += weight
            totals[state, block.last_total] += weight


@compiled
def update_factors(blocks: PackedBlocks, totals: Floats, state: int) -> None:
    """Recompute each regression's Cholesky factor and log constant, after a state's totals have changed.

    Let S be the scatter of the D targets about their regression, ν the degrees of freedom, and S′ the scatter with the
    next row's rounding added. The constant is Γ_D((ν + w) / 2) / Γ_D(ν / 2) · |S|^(ν / 2) / |S′|^((ν + w) / 2).
    """
    weight = blocks.weight
    for index in range(len(blocks.layouts)):
        block = blocks.layouts[index]
        if block.kind != REGRESSION:
            continue
        dof = totals[state, block.dof_index]
        n_targets = block.n_cells - block.n_inputs
        total_rounding = 0.0
        for j in range(n_targets):
            total_rounding += blocks.rounding[block.first_cell + block.n_inputs + j]

        # Factorise with S, and then with S′ if that differs. One call in a loop is inlined, where two would not be.
        for n_added_rows in range(2 if total_rounding > 0 else 1):
            half_log_det_inputs, half_log_det_scatter = _write_cholesky(
                block, blocks.rounding, totals, state, n_added_rows * weight
            )
            if n_added_rows == 0:
                log_constant = dof * half_log_det_scatter

        for j in range(n_targets):
            log_constant += math.lgamma((dof + weight - j) / 2) - math.lgamma((dof - j) / 2)
        if block.n_inputs == 1:  # the only input is the constant, so every row has the same leverage
            log_constant -= n_targets / 2 * math.log1p(weight * math.exp(-2 * half_log_det_inputs))
        totals[state, block.last_total] = log_constant - (dof + weight) * half_log_det_scatter


@compiled
def _write_cholesky(
    block: BlockLayout, rounding: Floats, totals: Floats, state: int, added_rows: float
) -> tuple[float, float]:
    """Write the Cholesky factor of a regression's moments, with the rounding of `added_rows` more rows added to them.

    The factor's diagonal is stored inverted. Returns half the log determinant of the inputs' moments, and half that of
    the targets' scatter.
    """
    n_cells, cholesky_start = block.n_cells, block.cholesky_start
    half_log_det_inputs = half_log_det_scatter = 0.0
    for i in range(n_cells):
        moments_row = block.first_total + i * n_cells
        row_i = cholesky_start + i * n_cells
        for j in range(i + 1):
            row_j = cholesky_start + j * n_cells
            remainder = totals[state, moments_row + j]
            for m in range(j):
                remainder -= totals[state, row_i + m] * totals[state, row_j + m]
            if j < i:
                totals[state, row_i + j] = remainder * totals[state, row_j + j]
                continue
            least_pivot = LEAST_PIVOT * abs(totals[state, moments_row + i])
            pivot = max(remainder + added_rows * rounding[block.first_cell + i], least_pivot)
            totals[state, row_i + i] = 1 / math.sqrt(pivot)
            if i < block.n_inputs:
                half_log_det_inputs += math.log(pivot) / 2
            else:
                half_log_det_scatter += math.log(pivot) / 2
    return half_log_det_inputs, half_log_det_scatter


# The predictive densities.


@compiled
def add_log_predictives(
    blocks: PackedBlocks, totals: Floats, row: int, states: Ints, n_states: int, log_weights: Floats, whitened: Floats
) -> None:
    """Add a row's log predictive density under each of the first `n_states` of `states` to `log_weights`.

    `whitened` is work space, with an entry for each cell.
    """
    for index in range(len(blocks.layouts)):
        block = blocks.layouts[index]
        if _has_missing_cell(blocks.cells, row, block):
            continue
        if block.kind == REGRESSION:
            _add_student_t(blocks, block, totals, row, states, n_states, log_weights, whitened)
        elif block.kind == UNIT_NORMAL:
            _add_normal(blocks, block, totals, row, states, n_states, log_weights)
        elif block.kind == POISSON:
            _add_negative_binomial(blocks, block, totals, row, states, n_states, log_weights)
        else:
            _add_dirichlet_categorical(blocks, block, totals, row, states, n_states, log_weights)


@compiled
def _add_student_t(
    blocks: PackedBlocks,
    block: BlockLayout,
    totals: Floats,
    row: int,
    states: Ints,
    n_states: int,
    log_weights: Floats,
    whitened: Floats,
) -> None:
    """Add a regression's predictive, which is constant · h^(−D / 2) · (1 + d / h)^(−(ν + w) / 2).

    With the row's cells whitened by the Cholesky factor, h is 1 + w |inputs|², and d is w |targets|².
    """
    cells, weight = blocks.cells, blocks.weight
    first_cell, n_cells, n_inputs = block.first_cell, block.n_cells, block.n_inputs
    for candidate in range(n_states):
        state = states[candidate]
        inflation, distance = 1.0, 0.0
        for i in range(n_cells):
            cholesky_row = block.cholesky_start + i * n_cells
            value = cells[row, first_cell + i]
            for j in range(i):
                value -= totals[state, cholesky_row + j] * whitened[j]
            value *= totals[state, cholesky_row + i]
            whitened[i] = value
            if i < n_inputs:
                inflation += weight * value * value
            else:
                distance += weight * value * value
        log_constant, dof = totals[state, block.last_total], totals[state, block.dof_index]
        log_weights[candidate] += log_constant - (dof + weight) / 2 * math.log(1 + distance / inflation)
        if n_inputs > 1:  # otherwise this is part of the constant
            log_weights[candidate] -= (n_cells - n_inputs) / 2 * math.log(inflation)


@compiled
def _add_normal(
    blocks: PackedBlocks, block: BlockLayout, totals: Floats, row: int, states: Ints, n_states: int, log_weights: Floats
) -> None:
    """Add the predictive of D cells with unit variance, whose mean m has weight n.

    It is h^(−D / 2) · exp(−w |y − m|² / 2h), where h = 1 + w / n.
    """
    weight = blocks.weight
    for candidate in range(n_states):
        state = states[candidate]
        mean_weight = totals[state, block.first_total]
        inflation = 1.0 + weight / mean_weight
        distance = 0.0
        for j in range(block.n_cells):
            mean = totals[state, block.first_total + 1 + j] / mean_weight
            distance += weight * (blocks.cells[row, block.first_cell + j] - mean) ** 2
        log_weights[candidate] -= (block.n_cells * math.log(inflation) + distance / inflation) / 2


@compiled
def _add_negative_binomial(
    blocks: PackedBlocks, block: BlockLayout, totals: Floats, row: int, states: Ints, n_states: int, log_weights: Floats
) -> None:
    """Add the predictive of a count y whose rate is Gamma(a, b): Γ(a + wy) / Γ(a) · b^a / (b + w)^(a + wy)."""
    weight = blocks.weight
    weighted_count = weight * blocks.cells[row, block.first_cell]
    for candidate in range(n_states):
        state = states[candidate]
        # Adding and removing rows can round the totals to less than the prior.
        shape = max(totals[state, block.first_total], blocks.prior[block.first_total])
        rate = max(totals[state, block.last_total], blocks.prior[block.last_total])
        log_weights[candidate] += math.lgamma(shape + weighted_count) - math.lgamma(shape)
        log_weights[candidate] += shape * math.log(rate) - (shape + weighted_count) * math.log(rate + weight)


@compiled
def _add_dirichlet_categorical(
    blocks: PackedBlocks, block: BlockLayout, totals: Floats, row: int, states: Ints, n_states: int, log_weights: Floats
) -> None:
    """Add the predictive of a symbol that has a of the total concentration A: Γ(a + w) / Γ(a) · Γ(A) / Γ(A + w)."""
    weight = blocks.weight
    symbol_index = block.first_total + int(blocks.cells[row, block.first_cell])
    for candidate in range(n_states):
        state = states[candidate]
        concentration = max(totals[state, symbol_index], blocks.prior[symbol_index])
        total = totals[state, block.last_total]
        log_numerator = math.lgamma(concentration + weight) - math.lgamma(concentration)
        log_weights[candidate] += log_numerator - math.lgamma(total + weight) + math.lgamma(total)
