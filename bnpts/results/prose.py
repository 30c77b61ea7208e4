"""A result in words and in tables of text, for the terminal and the report."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from bnpts._checks import plural
from bnpts._types import Floats
from bnpts.data.transforms import TRANSFORMS
from bnpts.io.description import name_of
from bnpts.results import labelling
from bnpts.results.diagnostics.verdict import diagnose
from bnpts.results.posterior import INTERVAL, FactorialResult, Result
from bnpts.results.tables.energy import energy_table
from bnpts.results.tables.kinetics import kinetics_table
from bnpts.results.tables.naming import quantity_name, time_unit
from bnpts.results.tables.states import emission_draws, mean_duration_draws, state_quantiles

PRINTED_QUANTITIES = 4  # the most emission quantities in a printed table of states
MIN_MENTIONED_SHARE = 0.005  # unreported states with a smaller share of the rows would be said to hold 0%
METHOD_NAMES = {
    "likelihood": "maximum likelihood, by EM",
    "mode": "the posterior mode, by EM",
    "variational": "mean field",
    "moments": "the method of moments",
    "svi": "stochastic mean field",
}
KINETIC_TITLES = {"stationary": "Stationary distribution", "relaxation_time": "Relaxation times"}


class TextTable(NamedTuple):
    """A table whose cells are already formatted."""

    header: list[str]
    rows: list[list[str]]


def printed(result: Result) -> str:
    """Return what printing a fit shows: what was fitted and found, the tables of states, and the verdict."""
    paragraphs = [f"{heading(result)}\n{finding(result)}"]
    if energy := energy_text(result):
        paragraphs.append(aligned(energy.header, energy.rows))
    shown = result.sources_or_self
    for title, part in shown.items():
        table = state_text(part, PRINTED_QUANTITIES)
        caption = f"{printable(title)}:\n" if title else ""
        paragraphs.append(caption + aligned(table.header, table.rows))

    footnote = legend(result)
    last_shown = list(shown.values())[-1]
    if len(emission_draws(last_shown)) > PRINTED_QUANTITIES:
        footnote += " summary() has the rest."
    paragraphs[-1] = "\n".join([paragraphs[-1], footnote, *kinetics_lines(result)])
    paragraphs.append("\n".join([diagnose(result).verdict, *warnings(result)]))
    return "\n\n".join(paragraphs)


@singledispatch
def heading(result: Result) -> str:
    """Say which model was fitted, to what and how."""
    model = result.model
    name = f"Reversible {type(model).__name__}" if model.reversible else type(model).__name__
    families = f"{name_of(model.emission)} emissions"
    if model.duration:
        families += f" and {name_of(model.duration)} durations"
    return f"{name} with {families}, fitted to {_fitted_rows(result)} ({_method(result)})."


@heading.register(FactorialResult)
def _factorial_heading(result: FactorialResult) -> str:
    sources = plural(len(result.sources), "source")
    return f"Factorial model of {sources}, fitted to {_fitted_rows(result)} ({_method(result)})."


def _fitted_rows(result: Result) -> str:
    """Describe the data, as in "the differences of 700 rows in 2 sequences"."""
    if result.is_streamed:
        return f"a source of about {plural(result.state_sizes.rows.sum(), 'row')}"
    data = result.data
    rows = plural(len(data), "row")
    if len(data.sequence_names) > 1:
        rows += f" in {len(data.sequence_names):,} sequences"
    if derivation := data.recipe.derivation:
        return f"the {TRANSFORMS[derivation.transform].title} of {rows}"
    return rows


def _method(result: Result) -> str:
    """Describe the run, as in "4 chains of 1,000 draws; likelihood weight 0.5"."""
    settings = result.settings
    if result.trace:
        method = METHOD_NAMES[settings.get("estimate", settings["method"])]
    else:
        method = f"{plural(result.posterior.n_chains, 'chain')} of {plural(result.posterior.n_draws, 'draw')}"
    if quantiser := settings.get("quantiser"):
        method += f", with rows quantised by k-means to {len(quantiser['centres'])} symbols"
    weight = result.setup.likelihood_weight
    if settings.get("likelihood_weight") == "auto":
        method += f"; likelihood weight {weight:.2g}, chosen from the data"
    elif weight != 1:
        method += f"; likelihood weight {weight:.2g}"
    return method


@singledispatch
def finding(result: Result) -> str:
    """Say how many states and segments were found."""
    segments = plural(result.state_sizes.segments.sum(), "segment")
    if result.is_streamed:
        segments = f"about {segments}"
    sentences = [f"Found {plural(result.n_states, 'state')} in {segments}."]

    clusters = None if result.is_streamed else labelling.clusters(result)  # printing never reads a source again
    if clusters is not None:
        cluster_sizes = ", ".join(f"{size:,}" for size in np.bincount(clusters))
        sentences.append(f"The clusters hold {cluster_sizes} sequences.")

    trace = result.trace
    if trace and trace.log_likelihood is not None:
        sentences.append(f"Log-likelihood {trace.log_likelihood:,.4f}, AIC {trace.aic:,.1f}, BIC {trace.bic:,.1f}.")
    elif sentence := _states_in_single_draws(result):
        sentences.append(sentence)
    return " ".join(sentences)


@finding.register(FactorialResult)
def _factorial_finding(result: FactorialResult) -> str:
    counts = [f"{np.count_nonzero(source.state_sizes.rows)} for {name!r}" for name, source in result.sources.items()]
    return f"States in use: {', '.join(counts)}."


def _states_in_single_draws(result: Result) -> str | None:
    """Say how many states the draws use, unless nearly all of them use just the reported number."""
    fewest, most = np.quantile(result.posterior.scalars["n_states"], INTERVAL, method="nearest")
    if fewest == most == result.n_states:
        return None
    number = f"{fewest}" if fewest == most else f"{fewest} to {most}"
    unreported = result.posterior.unreported
    if unreported < MIN_MENTIONED_SHARE:
        return f"Single draws use {number} states."
    return (
        f"Single draws use {number} states; those not listed hold {unreported:.0%} of rows, but are never the "
        "likeliest."
    )


def state_text(result: Result, max_quantities: int) -> TextTable:
    """Return the table of states. If there are too many emission quantities, only each column's first is shown."""
    quantities = emission_draws(result)
    if len(quantities) > max_quantities:
        first_of_column: dict[str, str] = {}
        for column, quantity in quantities:
            first_of_column.setdefault(column, quantity)
        shown = list(first_of_column.items())[:max_quantities]
        quantities = {key: quantities[key] for key in shown}
    sizes = result.state_sizes
    columns = {
        "state": [str(state) for state in range(result.n_states)],
        "share": [f"{share:.1%}" for share in sizes.rows / sizes.rows.sum()],
        "segments": [f"{count:,}" for count in sizes.segments],
        "duration": _formatted_column(result, mean_duration_draws(result) * time_unit(result).per_row),
    }
    for (column, quantity), draws in quantities.items():
        columns[quantity_name(column, quantity)] = _formatted_column(result, draws)
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _formatted_column(result: Result, draws: Floats) -> list[str]:
    """Format a quantity of shape (chains, draws, K) as a cell for each state."""
    quantiles = state_quantiles(result, draws)
    if result.has_intervals:
        return [_formatted_interval(median, low, high) for median, low, high in zip(*quantiles, strict=True)]
    return _formatted_estimates(quantiles.median)


def _formatted_estimates(estimates: Floats) -> list[str]:
    """Format the states' point estimates to four digits, and up to eight more if they share their leading ones."""
    magnitude = np.abs(estimates).max()
    spread = np.ptp(estimates)
    shared_digits = int(np.clip(np.log10(magnitude / spread), 0, 8)) if spread else 0
    digits = 4 + shared_digits
    # Two more digits put off scientific notation for values in the thousands.
    return [f"{value:z.{digits}g}" if abs(value) < 1e3 else f"{value:.{digits + 2}g}" for value in estimates]


def _formatted_interval(median: float, low: float, high: float) -> str:
    """Format a median and its interval, down to the second significant digit of the interval's width."""
    width = high - low
    if low * high > 0:  # a long tail on one side must not round the median away
        width = min(width, abs(median) * 3)
    if width == 0:
        width = abs(median) or 1
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 99))
    magnitude = max(abs(low), abs(high))
    if decimals < 7 and magnitude < 1e12:
        style = f"z.{decimals}f"
    else:  # too small or too large to write out in full
        digits = min(int(np.log10(magnitude / width + 1)) + 2, 12)
        style = f".{digits}g"
    return f"{median:{style}} ({low:{style}}, {high:{style}})"


def legend(result: Result) -> str:
    """Say what the numbers in the table of states are."""
    if not result.has_intervals:
        kind = "Point estimates"
    elif result.trace:
        kind = "Medians with 90% intervals, which mean field makes too narrow"
    else:
        kind = "Medians with 90% intervals"
    return f"{kind}. A duration is a state's mean stay, in {printable(time_unit(result).name)}."


def kinetics_lines(result: Result) -> list[str]:
    """Return a line for each of a reversible chain's quantities that the table of states lacks."""
    if result.sources or not result.model.reversible or result.n_states < 2:
        return []
    table = kinetics_table(result)
    lines = []
    for name, title in KINETIC_TITLES.items():
        rows = table.loc[[name]]
        if result.has_intervals:
            cells = list(map(_formatted_interval, rows["estimate"], rows["low"], rows["high"]))
        else:
            cells = [f"{estimate:.4g}" for estimate in rows["estimate"]]
        lines.append(f"{title}: {', '.join(cells)}.")
    return lines


def energy_text(result: Result) -> TextTable | None:
    """Return the table of each device's energy, if the result is of a power meter."""
    table = energy_table(result)
    if table is None:
        return None
    rows = [[name, f"{kwh:z,.3f}", f"{watts:z,.1f}", f"{share:z.1%}"] for name, kwh, watts, share in table.itertuples()]
    return TextTable(["device", "kWh", "mean watts", "share"], rows)


def warnings(result: Result) -> list[str]:
    """Return what is shown after the verdict: EM's repairs, and any warning that `max_states` is nearly used up."""
    lines = list(result.trace.repairs) if result.trace else []
    if crowding := diagnose(result).crowding:
        lines.append(crowding)
    return lines


def printable(text: str) -> str:
    """Replace control characters by "?", so that a name from the data cannot steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def aligned(header: list[str], rows: list[list[str]]) -> str:
    """Lay a table out as lines of printable text, with each column aligned to the right."""
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
