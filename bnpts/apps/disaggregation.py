"""`disaggregate`: a power meter's readings, shared out among devices (thesis 3.5.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_number, plural, warn
from bnpts._types import Bools, Floats
from bnpts.apps.devices import household
from bnpts.data import Dataset, dataset_to_fit
from bnpts.inference.sampling import sample
from bnpts.models import Factorial
from bnpts.results import Fit

USUAL_PERIOD = 20.0
STEP, DRIFT = 20, 60  # watts since the last reading, and since the last candidate, that make a candidate change point
MEMORY = 100  # seconds; a device's departures from its level last about this long, and count as one reading
LEAST_PEAK = 30  # watts
SETTINGS = {"chains": 2, "warmup": 700, "draws": 200}


def disaggregate(data: Any, devices: Any, *, period: float | None = None, other: bool = False, **options: Any) -> Fit:
    """Share one column of watts out among devices. The fit's `components` has each one's signal and states.

    `devices` lists built-in devices by name, and TOML files; or it is a Factorial. `period` is the seconds between
    readings, by default from the data's times. With `other`, one more source takes up what the devices do not explain.
    `options` are those of `sample`.
    """
    dataset = _readings(dataset_to_fit(data, ()))
    seconds = check_number("period", period, above=0) or _period(dataset)
    model = devices if isinstance(devices, Factorial) else household(devices, seconds, other)
    sequences = np.split(dataset.values[:, 0], dataset.offsets[1:-1])
    opened = dataset.split(np.concatenate([_candidates(watts) for watts in sequences]))
    defaults: dict[str, Any] = {**SETTINGS, "changepoints": opened, "likelihood_weight": min(seconds / MEMORY, 1)}
    fit = sample(model, dataset, **defaults | options)
    fit.settings["period"] = seconds
    return fit


def _readings(data: Dataset) -> Dataset:
    if len(data.columns) != 1:
        raise InputError(f"the data has {plural(len(data.columns), 'column')}; pass only the meter's total, in watts")
    values = data.numbers()
    if (negative := values < 0).any():
        if not (values > 0).any():
            raise InputError("no reading is above zero; if the meter counts use as negative, change the sign")
        first = data.place(int(negative.argmax()))
        values = np.where(negative, np.nan, values)
        warn(f"{plural(int(negative.sum()), 'negative reading')} taken as missing, the first at {first}")
    if (seen := values[~np.isnan(values)]).any() and (peak := np.quantile(seen, 0.999)) < LEAST_PEAK:
        warn(
            f"the readings hardly pass {peak:.3g}, so they look like kilowatts; multiply by 1,000, or pass --kilowatts"
        )
    return replace(data, values=values)


def _period(data: Dataset) -> float:
    if data.step and data.step[1] == "seconds":
        return data.step[0]
    if data.time is not None and data.time.dtype.kind in "Mm":
        steps = np.diff(data.time) / np.timedelta64(1, "s")
        if (steps > 0).any():
            return float(np.median(steps[steps > 0]))
    warn(f"taking the readings to be {USUAL_PERIOD:g} seconds apart; if they are not, give the period (--period)")
    return USUAL_PERIOD


def _candidates(watts: Floats) -> Bools:
    """A change within a gap may be at either end of it."""
    opened = np.diff(np.isnan(watts), prepend=False)
    last = level = np.nan
    for row, reading in enumerate(watts.tolist()):
        if opened[row] or not row or abs(reading - last) > STEP or abs(reading - level) > DRIFT:
            opened[row], level = True, reading
        last = reading
    return opened
