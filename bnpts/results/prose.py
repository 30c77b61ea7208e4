"""A fit in words, for the terminal and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bnpts._checks import plural
from bnpts._types import Floats
from bnpts.data.transforms import TRANSFORMS
from bnpts.io.description import name_of
from bnpts.results import tables

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

PRINTED_QUANTITIES = 4
METHODS = {
    "likelihood": "maximum likelihood, by EM",
    "mode": "the posterior mode, by EM",
    "variational": "mean field",
    "moments": "the method of moments",
    "svi": "stochastic mean field",
}


def heading(fit: Fit) -> str:
    model = fit.model
    parts = f"{name_of(model.emission)} emissions"
    if model.duration:
        parts += f" and {name_of(model.duration)} durations"
    return f"{'Reversible ' * model.reversible}{type(model).__name__} with {parts}, {effort(fit)}."


def effort(fit: Fit) -> str:
    chains, draws = fit.result.posterior.occupancy.shape[:2]
    sequences = f" in {len(fit.data.sequence_names):,} sequences" if len(fit.data.sequence_names) > 1 else ""
    rows = plural(len(fit.data), "row") + sequences
    if derivation := fit.data.recipe.derivation:
        rows = f"the {TRANSFORMS[derivation.transform].title} of {rows}"
    if fit._is_streamed:
        rows = f"a source of about {plural(tables.sizes(fit)[0].sum(), 'row')}"
    how = f"{plural(chains, 'chain')} of {plural(draws, 'draw')}"
    if fit._trace:
        how = METHODS[fit.settings.get("estimate", fit.settings["method"])]
    if quantiser := fit.settings.get("quantiser"):
        how += f", with rows quantised by k-means to {len(quantiser['centres'])} symbols"
    if (chosen := fit.settings.get("likelihood_weight") == "auto") or fit.likelihood_weight != 1:
        how += f"; likelihood weight {fit.likelihood_weight:.2g}" + ", chosen from the data" * chosen
    return f"fitted to {rows} ({how})"


def finding(fit: Fit) -> str:
    segments = "about " * fit._is_streamed + plural(tables.sizes(fit)[1].sum(), "segment")
    found = f"Found {plural(fit.n_states, 'state')} in {segments}."
    if not fit._is_streamed and (clusters := fit.clusters) is not None:
        found += f" The clusters hold {', '.join(f'{count:,}' for count in np.bincount(clusters))} sequences."
    if fit.log_likelihood is not None:
        return f"{found} Log-likelihood {fit.log_likelihood:,.4f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}."
    low, high = np.quantile(fit.result.posterior.scalars["n_states"], tables.INTERVAL, method="nearest")
    if low == high == fit.n_states:
        return found
    found += f" Single draws use {low if low == high else f'{low} to {high}'} states"
    if fit.result.posterior.unreported < 0.005:
        return found + "."
    return (
        found + f"; those not listed hold {fit.result.posterior.unreported:.0%} of rows, but are never the likeliest."
    )


def state_table(fit: Fit, most: int | None = None) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the state table, with at most `most` of the emission's quantities."""
    (counts, visits), quantities = tables.sizes(fit), tables.emission_draws(fit)
    if most is not None and len(quantities) > most:
        levels = {key[0]: key for key in reversed(quantities)}
        quantities = {key: quantities[key] for key in [key for key in quantities if key in levels.values()][:most]}
    columns = {
        "state": [str(state) for state in range(fit.n_states)],
        "share": [f"{share:.1%}" for share in counts / counts.sum()],
        "segments": [f"{count:,}" for count in visits],
        "duration": _column(fit, tables.duration_draws(fit) * tables.time_unit(fit)[0]),
    }
    for key, draws in quantities.items():
        columns[tables.label(fit, key)] = _column(fit, draws)
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _column(fit: Fit, draws: Floats) -> list[str]:
    quantiles = tables.quantiles(fit, draws)
    if fit._has_draws:
        return [_estimate(*three) for three in quantiles.T]
    size, spread = np.abs(quantiles[0]).max(), np.ptp(quantiles[0])
    digits = 4 + int(np.clip(np.log10(size / spread), 0, 8)) if spread else 4
    return [f"{value:z.{digits}g}" if abs(value) < 1e3 else f"{value:.{digits + 2}g}" for value in quantiles[0]]


def _estimate(middle: float, low: float, high: float) -> str:
    """A median and its interval, to the digits that the interval's width supports."""
    width = min(high - low, abs(middle) * 3 if low * high > 0 else np.inf) or abs(middle) or 1
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 99))
    size = max(abs(low), abs(high))
    form = f"z.{decimals}f" if decimals < 7 and size < 1e12 else f".{min(int(np.log10(size / width + 1)) + 2, 12)}g"
    return f"{middle:{form}} ({low:{form}}, {high:{form}})"


def legend(fit: Fit) -> str:
    kind = "Medians with 90% intervals" + (", which mean field makes too narrow" if fit._trace else "")
    unit = printable(tables.time_unit(fit)[1])
    return f"{kind if fit._has_draws else 'Point estimates'}. A duration is a state's mean stay, in {unit}."


def kinetics(fit: Fit) -> list[str]:
    """A line for each of a reversible chain's quantities that the state table lacks."""
    if fit.components or not fit.model.reversible or fit.n_states < 2:
        return []
    table = fit.kinetics()
    titles = {"stationary": "Stationary distribution", "relaxation_time": "Relaxation times"}
    cells = {
        name: [_estimate(*x) if len(x) > 1 else f"{x[0]:.4g}" for x in table.loc[[name]].to_numpy()] for name in titles
    }
    return [f"{title}: {', '.join(cells[name])}." for name, title in titles.items()]


def energy(fit: Fit) -> list[tuple[list[str], list[list[str]]]]:
    """The header and the rows of a power meter's table, if the fit is of one."""
    if (table := tables.energy(fit)) is None:
        return []
    rows = [[name, f"{kwh:z,.3f}", f"{watts:z,.1f}", f"{share:z.1%}"] for name, kwh, watts, share in table.itertuples()]
    return [(["device", "kWh", "mean watts", "share"], rows)]


def warnings(fit: Fit) -> list[str]:
    return [*fit.repairs, *filter(None, [fit.diagnostics.crowding])]


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def aligned(header: list[str], rows: list[list[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def printed(fit: Fit) -> str:
    parts = [aligned(*table) for table in energy(fit)]
    for title, own in fit._tabled.items():
        parts.append(f"{printable(title)}:\n" * bool(title) + aligned(*state_table(own, PRINTED_QUANTITIES)))
    more = " summary() has the rest." if len(tables.emission_draws(own)) > PRINTED_QUANTITIES else ""
    parts[-1] = "\n".join([parts[-1], legend(fit) + more, *kinetics(fit)])
    return "\n\n".join(
        [f"{fit._heading}\n{fit._finding}", *parts, "\n".join([fit.diagnostics.verdict, *warnings(fit)])]
    )
