"""A fit as tables: of states, of segments and of rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._parameters import prefixed
from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.data.transforms import TRANSFORMS
from bnpts.emissions.protocols import reporting

if TYPE_CHECKING:
    import pandas as pd

    from bnpts.results.fit import Fit

INTERVAL = (0.05, 0.95)


def label(fit: Fit, key: tuple[str, str]) -> str:
    """The name of a column's quantity, such as `mean[flow]`."""
    return f"{key[1]}[{key[0]}]" if key[0] else key[1]


def column_title(data: Dataset, name: str) -> str:
    """Return a column's name for an axis, with the transform that replaced its numbers but kept its name."""
    derivation = data.recipe.derivation
    if derivation is None or derivation.consumed or name in data.categories:
        return name
    return f"{name}, {TRANSFORMS[derivation.transform].title}"


def _flat(fit: Fit, part: str) -> Values:
    """A part's parameters, with chains, draws and states on one axis."""
    values = prefixed(fit.result.posterior.parameters, f"{part}_")
    return {name: value.reshape(-1, *value.shape[3:]) for name, value in values.items()}


def emission_draws(fit: Fit) -> dict[tuple[str, str], Floats]:
    """What the emission family says of each state, by (column, quantity): chains × draws × K."""
    described = reporting.describe(fit.result.setup.model.emission, _flat(fit, "emission"), fit.result.setup.columns)
    return {key: values.reshape(fit.result.posterior.occupancy.shape) for key, values in described.items()}


def duration_draws(fit: Fit) -> Floats:
    """Each state's mean duration in rows, capped at the data's length, beyond which only the prior speaks."""
    length = max(len(fit.data), sizes(fit)[0].sum()) if fit._is_streamed else len(fit.data)
    if fit.result.setup.model.duration:
        means = fit.result.setup.model.duration.mean(_flat(fit, "duration")).reshape(
            fit.result.posterior.occupancy.shape
        )
        absorbing = fit.result.posterior.parameters["transitions"].diagonal(0, 2, 3) == 1
        return np.where(absorbing, length, np.minimum(means, length))
    leaving = 1 - fit.result.posterior.parameters["transitions"].diagonal(0, 2, 3)
    return np.asarray(1 / np.maximum(leaving, 1 / length))


def time_unit(fit: Fit) -> tuple[float, str]:
    """How much of it a row is, and its name."""
    if "period" in fit.settings:
        return fit.settings["period"], "seconds"
    size, name = fit.data.step or (1, "rows")
    is_unit = fit.data.time is None or fit.data.time.dtype.kind in "Mm" or name in ("rows", "seconds")
    return size, name if is_unit else f"units of {name}"


def quantiles(fit: Fit, draws: Floats) -> Floats:
    """Each state's median and interval, over the draws that have that state: 3 × K."""
    present = fit.result.posterior.occupancy > 0
    present |= ~present.any(axis=(0, 1))
    return np.array([np.quantile(draws[..., k][present[..., k]], [0.5, *INTERVAL]) for k in range(fit.n_states)]).T


def paths(fit: Fit) -> Paths:
    return Paths.from_labels(fit._labels, fit.n_states, fit.data.offsets)


def sizes(fit: Fit) -> tuple[Ints, Ints]:
    """Each state's rows and segments. For data that is not in memory, those are the expected numbers."""
    if fit._is_streamed and (optimum := fit.result.posterior.optimum):
        return optimum.rows.round().astype(int), optimum.segments.round().astype(int)
    best = paths(fit)
    return best.counts().astype(int), np.bincount(best.states, minlength=fit.n_states)


def states(fit: Fit) -> pd.DataFrame:
    import pandas as pd

    counts, visits = sizes(fit)
    table: dict[str, Any] = {"rows": counts, "share": counts / counts.sum(), "segments": visits}
    if not fit._trace:
        table["presence"] = (fit.result.posterior.occupancy > 0).mean(axis=(0, 1))
    (step, unit), found = time_unit(fit), {("", "duration"): duration_draws(fit)}
    if unit != "rows":
        found[unit.removeprefix("units of "), "duration"] = step * found["", "duration"]
    for key, draws in (found | emission_draws(fit)).items():
        names = [label(fit, (key[0], key[1] + suffix)) for suffix in ("", "_low", "_high")]
        table |= dict(zip(names if fit._has_draws else names[:1], quantiles(fit, draws), strict=False))
    return pd.DataFrame(table, index=pd.RangeIndex(fit.n_states, name="state"))


def segments(fit: Fit) -> pd.DataFrame:
    return segments_in(fit.data, paths(fit), fit.result.posterior.probabilities.max(axis=1))


def segments_in(data: Dataset, best: Paths, chances: Floats) -> pd.DataFrame:
    """Return the segments of the data. Those of a table that was rearranged are given in its own rows."""
    times = None if data.time is None else data.times()
    table = segments_of(best, chances, data.sequence_names, times)
    if data.input_rows is None:
        return table
    # Each of the user's rows is numbered within its recording, in their order. A segment spans the numbers that it has.
    rows = data.input_rows.gather(np.arange(len(data)))
    recordings = data.recording_numbers()[data.offsets.searchsorted(rows, "right") - 1]
    sizes, numbers = np.bincount(recordings), np.empty(len(rows), int)
    numbers[np.argsort(recordings, kind="stable")] = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    segment = best.edges.searchsorted(rows, "right") - 1
    starts, stops = np.full(len(table), len(rows)), np.zeros(len(table), int)
    np.minimum.at(starts, segment, numbers)
    np.maximum.at(stops, segment, numbers + 1)
    names = np.array(data.input_rows.recordings)[data.offsets.searchsorted(best.edges[:-1], "right") - 1]
    return table.assign(sequence=names, start=starts, stop=stops)[stops > 0].reset_index(drop=True)


def changes_since_given_row(data: Dataset, changes: Floats) -> Floats:
    """Move the chance of a change within a filled gap to the user's next row, since they never see the gap."""
    if data.input_rows is None or data.input_rows.positions is None:
        return changes.copy()
    given, moved = np.unique(data.input_rows.positions), np.zeros_like(changes)
    moved[given] = np.add.reduceat(changes[: given[-1] + 1], np.append(0, given[:-1] + 1)).clip(max=1)
    return moved


def segments_of(best: Paths, chances: Floats, names: Sequence[str | int], time: Any) -> pd.DataFrame:
    import pandas as pd

    firsts = best.edges[:-1]
    sequence = np.searchsorted(best.offsets, firsts, side="right") - 1
    table = {
        "sequence": np.array(names)[sequence],
        "start": firsts - best.offsets[sequence],
        "stop": best.edges[1:] - best.offsets[sequence],
        "state": best.states.astype(int),
        "probability": np.add.reduceat(chances, firsts) / best.lengths,
    }
    if time is not None:
        table |= {"first_time": time[firsts], "last_time": time[best.edges[1:] - 1]}
    return pd.DataFrame(table)


def rows(fit: Fit) -> pd.DataFrame:
    extras = {} if fit._substates is None else {"substate": fit._substates}
    return rows_of(fit.data, fit.result.posterior.probabilities, **extras)


def rows_of(data: Dataset, probabilities: Floats, **extras: Any) -> pd.DataFrame:
    """A row for each input row, in the order of the input."""
    import pandas as pd

    time = data.time_name if data.time_name not in ("sequence", "state", "probability", *extras) else "time"
    best = {"state": probabilities.argmax(axis=1), "probability": probabilities.max(axis=1)}
    return in_input_order(
        pd.DataFrame({"sequence": data.sequence_labels(), time: data.times(), **best, **extras}), data
    )


def signals(fit: Fit) -> pd.DataFrame:
    """A column for each source, after the sequence and the time where there are any."""
    import pandas as pd

    data, table = fit.data, {}
    for name, part in fit.components.items():
        for column, values in zip(data.columns, part.data.values.T, strict=True):
            table[name if len(data.columns) == 1 else f"{name}[{column}]"] = values
    leading = {
        "sequence": data.sequence_labels() if data.listed else None,
        data.time_name: None if data.time is None else data.times(),
    }
    leading = {name + "_" * (name in table): values for name, values in leading.items() if values is not None}
    return in_input_order(pd.DataFrame(leading | table), data)


def energy(fit: Fit) -> pd.DataFrame | None:
    """Of each device, if the fit is of a power meter."""
    import pandas as pd

    if "period" not in fit.settings:
        return None
    watts = pd.Series({name: part.data.values.mean() for name, part in fit.components.items()}).rename_axis("device")
    hours = len(fit.data) * fit.settings["period"] / 3600
    return pd.DataFrame({"kwh": watts * hours / 1000, "mean_watts": watts, "share": watts / (watts.sum() or 1)})


def in_input_order(frame: pd.DataFrame, data: Dataset) -> pd.DataFrame:
    import pandas as pd

    if data.lines is None or not data.files:
        return frame
    files = np.repeat(pd.factorize(np.array(data.files))[0], np.diff(data.offsets))
    order = np.lexsort([data.lines, files])
    return frame.iloc[order[data.lines[order] > 0]]
