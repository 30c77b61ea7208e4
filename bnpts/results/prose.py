"""A fit in words, for the terminal and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnpts._checks import plural
from bnpts.results import tables

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

PRINTED_QUANTITIES = 4


def heading(fit: Fit) -> str:
    model, (chains, draws) = fit.model, fit._posterior.occupancy.shape[:2]
    parts = f"{type(model.emission).__name__} emissions"
    if model.duration:
        parts += f" and {type(model.duration).__name__} durations"
    sequences = f" in {len(fit.data.sequence_names):,} sequences" if len(fit.data.sequence_names) > 1 else ""
    return (
        f"{type(model).__name__} with {parts}, fitted to {plural(len(fit.data), 'row')}{sequences} "
        f"({plural(chains, 'chain')} of {plural(draws, 'draw')})."
    )


def finding(fit: Fit) -> str:
    found = f"Found {plural(fit.n_states, 'state')} in {plural(len(tables.paths(fit).states), 'segment')}."
    low, high = np.quantile(fit._posterior.scalars["n_states"], tables.INTERVAL, method="nearest")
    if low == high == fit.n_states:
        return found
    found += f" Single draws use {low if low == high else f'{low} to {high}'} states"
    if fit._posterior.unreported < 0.005:
        return found + "."
    return found + f"; those not listed hold {fit._posterior.unreported:.0%} of rows, but are never the likeliest."


def state_table(fit: Fit, most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the state table, with at most `most` of the emission's quantities."""
    best, quantities = tables.paths(fit), tables.emission_draws(fit)
    if most is not None and len(quantities) > most:
        levels = {key[0]: key for key in reversed(quantities)}
        quantities = {key: quantities[key] for key in [key for key in quantities if key in levels.values()][:most]}
    columns = {
        "state": [str(state) for state in range(fit.n_states)],
        "share": [f"{share:.1%}" for share in best.counts() / len(fit.data)],
        "segments": [f"{count:,}" for count in np.bincount(best.states, minlength=fit.n_states)],
        "duration": [_estimate(*three) for three in tables.quantiles(fit, tables.duration_draws(fit)).T],
    }
    for key, draws in quantities.items():
        columns[tables.label(fit, key)] = [_estimate(*three) for three in tables.quantiles(fit, draws).T]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _estimate(middle: float, low: float, high: float) -> str:
    """A median and its interval, to the digits that the interval's width supports."""
    width = min(high - low, abs(middle) * 3 if low * high > 0 else np.inf) or abs(middle) or 1
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 99))
    size = max(abs(low), abs(high))
    form = f"z.{decimals}f" if decimals < 7 and size < 1e12 else f".{min(int(np.log10(size / width + 1)) + 2, 12)}g"
    return f"{middle:{form}} ({low:{form}}, {high:{form}})"


LEGEND = "Medians with 90% intervals. A duration is a state's mean stay, in rows."


def printed(fit: Fit) -> str:
    header, rows = state_table(fit, PRINTED_QUANTITIES)
    header = ["".join(c if c.isprintable() else "?" for c in name) for name in header]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    table = "\n".join("  ".join(map(str.rjust, row, widths)) for row in [header, *rows])
    more = " summary() has the rest." if len(tables.emission_draws(fit)) > PRINTED_QUANTITIES else ""
    notes = filter(None, [fit.diagnostics.verdict, fit.diagnostics.crowding])
    return "\n\n".join([f"{heading(fit)}\n{finding(fit)}", f"{table}\n{LEGEND}{more}", "\n".join(notes)])
