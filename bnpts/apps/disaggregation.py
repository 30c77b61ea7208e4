"""`disaggregate`, which shares a power meter's readings out among household devices (thesis 3.5.2)."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_number, plural, warn
from bnpts._types import Bools, Data, Floats
from bnpts.apps.devices import DeviceNames, household
from bnpts.data import Dataset, dataset_to_fit
from bnpts.inference import sample
from bnpts.models import Factorial
from bnpts.results import Fit

SETTINGS = {"chains": 2, "warmup": 700, "draws": 200}  # the defaults that are passed to `sample`
USUAL_PERIOD = 20.0  # seconds between readings, where neither the user nor the data says

# A candidate change point is a reading that is more than this many watts from the one before, or from the last
# candidate.
STEP_WATTS = 20
DRIFT_WATTS = 60

# A device's departures from its level last about this long, so the likelihood counts so many seconds as one reading.
CORRELATION_SECONDS = 100

# Readings whose peak is under this many watts are probably in kilowatts. The peak is a quantile, to ignore wild values.
LEAST_PEAK_WATTS = 30
PEAK_QUANTILE = 0.999


def disaggregate(
    data: Data, devices: DeviceNames | Factorial, *, period: float | None = None, other: bool = False, **options: Any
) -> Fit:
    """Share a power meter's total out among household devices.

    The model is a `Factorial` whose sources are the devices. Each is an `HDPHSMM` whose states are its modes, such as
    "off" and "cooling", with Gaussian readings and negative binomial durations::

        total_t = Σ_m x_mt,   x_mt | device m is in mode k ~ Normal(watts_mk, noise_mk²)

    A segment may start only where the reading steps by over 20 W, or has drifted by over 60 W. A device's noise is
    correlated, so the likelihood is weighted to count 100 seconds as one reading.

    Parameters
    ----------
    data : array of shape (T,), table of one column, Dataset, or a list of sequences
        The meter's total, in watts. NaN marks a missing reading, and negative readings are taken as missing.
    devices : str, path, a list of those, or Factorial
        Any of "refrigerator", "dishwasher", "microwave", "furnace" and "lighting", and TOML files of further devices.
        The command `bnpts devices` prints the built-in ones as such a file. A Factorial is used as it is.
    period : float, optional
        The seconds between readings. By default it comes from the data's times, or is 20, with a warning.
    other : bool, default False
        Whether to add a source, "other", for the load that no named device explains. Without it, the devices share
        all of the load. It has no effect on a Factorial.
    **options
        Those of `sample`. The defaults here are `chains=2`, `warmup=700` and `draws=200`, with the `changepoints` and
        the `likelihood_weight` that are described above.

    Returns
    -------
    Fit
        Its `components` has a Fit for each device, with that device's `states` and its `signal` in watts.

    Examples
    --------
    >>> watts = np.random.default_rng(0).normal(np.repeat([50, 190, 50, 190], 60), 4)
    >>> options = {"chains": 1, "warmup": 30, "draws": 20, "cores": 1, "seed": 0}
    >>> fit = bnpts.disaggregate(watts, ["refrigerator"], period=20, other=True, **options)
    >>> list(fit.components)
    ['refrigerator', 'other']
    >>> fit.components["refrigerator"].signal.shape
    (240,)
    """
    dataset = _checked_readings(dataset_to_fit(data, ()))
    period = _period_of(dataset) if period is None else float(check_number("period", period, above=0))
    model = devices if isinstance(devices, Factorial) else household(devices, period, other)
    sequences = np.split(dataset.values[:, 0], dataset.offsets[1:-1])
    may_change = np.concatenate([_candidate_changepoints(watts) for watts in sequences])
    defaults: dict[str, Any] = {
        **SETTINGS,
        "changepoints": dataset.split(may_change),
        "likelihood_weight": min(period / CORRELATION_SECONDS, 1),
    }
    fit = sample(model, dataset, **(defaults | options))
    fit.settings["period"] = period
    return fit


def _checked_readings(data: Dataset) -> Dataset:
    """Check that the data looks like one column of watts, and return it with negative readings as missing."""
    if len(data.columns) != 1:
        raise InputError(f"the data has {plural(len(data.columns), 'column')}; pass only the meter's total, in watts")
    watts = data.numbers()
    is_negative = watts < 0
    if is_negative.any():
        if not (watts > 0).any():
            raise InputError("no reading is above zero; if the meter counts use as negative, change the sign")
        first_place = data.place(int(is_negative.argmax()))
        watts = np.where(is_negative, np.nan, watts)
        warn(f"{plural(int(is_negative.sum()), 'negative reading')} taken as missing, the first at {first_place}")
    _warn_if_kilowatts(watts[~np.isnan(watts)])
    return replace(data, values=watts)


def _warn_if_kilowatts(readings: Floats) -> None:
    """Warn if the readings are not all zero, but are too small to be a household's watts."""
    if not readings.any():
        return
    peak = np.quantile(readings, PEAK_QUANTILE)
    if peak < LEAST_PEAK_WATTS:
        warn(
            f"the readings hardly pass {peak:.3g}, so they look like kilowatts; multiply by 1,000, or pass --kilowatts"
        )


def _period_of(data: Dataset) -> float:
    """Work out the seconds between readings: the data's even step, or its median step, or else the usual period."""
    if data.step:
        step, unit = data.step
        if unit == "seconds":
            return step
    if data.time is not None and data.time.dtype.kind in "Mm":  # datetimes or timedeltas
        steps = np.diff(data.time) / np.timedelta64(1, "s")
        if (steps > 0).any():
            return float(np.median(steps[steps > 0]))
    warn(f"taking the readings to be {USUAL_PERIOD:g} seconds apart; if they are not, give the period (--period)")
    return USUAL_PERIOD


def _candidate_changepoints(watts: Floats) -> Bools:
    """Mark the rows of one sequence at which a device may change its mode.

    They are the first row, every step, every drift, and both ends of every gap, since a change within a gap may be
    put at either.
    """
    may_change = np.diff(np.isnan(watts), prepend=False)
    may_change[0] = True
    previous_reading = reading_at_last_candidate = np.nan
    for row, reading in enumerate(watts.tolist()):
        has_stepped = abs(reading - previous_reading) > STEP_WATTS
        has_drifted = abs(reading - reading_at_last_candidate) > DRIFT_WATTS
        if may_change[row] or has_stepped or has_drifted:
            may_change[row] = True
            reading_at_last_candidate = reading
        previous_reading = reading
    return may_change
