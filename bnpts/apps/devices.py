"""Household devices as the sources of a factorial model, from priors that are written in watts and seconds.

A device is an HDP-HSMM whose states are its modes, such as "off" and "cooling". devices.toml has the built-in ones, and
its head explains each key.
"""

import os
import tomllib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple, TypeAlias

from bnpts._checks import InputError, check_choice, check_int, check_number
from bnpts.durations import NegativeBinomial
from bnpts.emissions import Gaussian
from bnpts.io.model_files import read_toml
from bnpts.models import HDPHSMM, Factorial

DeviceNames: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
"""The name of a built-in device or of a TOML file of devices, or a list of those."""

OTHER_DEVICE = "other"  # the built-in source that takes up what no named device explains
REQUIRED_KEYS = ("watts", "spread", "noise", "seconds")
OPTIONAL_KEYS = {"regularity": 1, "confidence": 1}  # with their defaults
USUAL_OTHER_MODES = 2
MOST_MODES = 100
MOST_REGULARITY = 1000
LEAST_EXTRA_ROWS = 0.5  # keeps the duration prior proper for a mode that is shorter than the meter's period


class ModePrior(NamedTuple):
    """The priors over the readings and the durations of one mode of a device."""

    emission: Gaussian
    duration: NegativeBinomial


def built_in() -> str:
    """Return the text of the TOML file that describes the built-in devices."""
    return files(__package__).joinpath("devices.toml").read_text(encoding="utf-8")


def household(devices: DeviceNames, period: float, other: bool) -> Factorial:
    """Build the factorial model of a power meter that is read in watts, every `period` seconds.

    `devices` lists built-in devices by name, and TOML files, all of whose devices are taken. A device in a file
    replaces a built-in one of the same name. With `other`, one more source takes up the load that they do not explain.
    """
    built_in_tables = tomllib.loads(built_in())
    if isinstance(devices, str | os.PathLike):
        devices = [devices]
    tables: dict[str, tuple[str, Any]] = {}  # for each device, how errors refer to it, and its table
    for device in devices:
        entry = os.fspath(device)
        is_built_in = entry.lower() in built_in_tables
        if entry.lower().endswith(".toml") or (not is_built_in and os.path.isfile(entry)):
            for name, table in read_toml(entry).items():
                tables[name] = (f"{entry}, device {name!r}", table)
        else:
            name = check_choice("device", entry.lower(), built_in_tables)
            tables.setdefault(name, (name, built_in_tables[name]))
    if not tables:
        raise InputError(f"no device was named; choose from {', '.join(built_in_tables)}, or name a TOML file")
    if other:
        tables.setdefault(OTHER_DEVICE, (OTHER_DEVICE, built_in_tables[OTHER_DEVICE]))
    return Factorial({name: _device_model(place, table, period) for name, (place, table) in tables.items()})


def _device_model(place: str, table: Any, period: float) -> HDPHSMM:
    """Build one device's model. Its known modes are its first states, and any other modes share the default prior."""
    try:
        _check_keys(table, ("modes", "other_modes"))
        mode_tables = table.get("modes", [])
        if not isinstance(mode_tables, list):
            raise InputError("modes must be a list, as in modes = [{ watts = 0, ... }]")
        known_modes = [
            _mode_prior(f"mode {number}", mode_table, period, extra_key="name")
            for number, mode_table in enumerate(mode_tables, start=1)
        ]
        n_modes = len(known_modes)
        other_modes = None
        if "other_modes" in table:
            other_modes = _mode_prior("other_modes", table["other_modes"], period, extra_key="count")
            n_modes += check_int("other_modes: count", table["other_modes"].get("count", USUAL_OTHER_MODES), 0)
        if not 2 <= n_modes <= MOST_MODES:
            raise InputError(f"modes and other_modes must come to between 2 and {MOST_MODES}; got {n_modes}")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    default = other_modes or known_modes[-1]  # a model needs a default prior, even if no state has it
    return HDPHSMM(
        default.emission,
        default.duration,
        max_states=n_modes,
        state_emissions={state: mode.emission for state, mode in enumerate(known_modes)},
        state_durations={state: mode.duration for state, mode in enumerate(known_modes)},
    )


def _mode_prior(place: str, table: Any, period: float, extra_key: str) -> ModePrior:
    """Turn one mode's table into its priors. The table may also have `extra_key`, which is not read here."""
    try:
        _check_keys(table, (*REQUIRED_KEYS, *OPTIONAL_KEYS, extra_key))
        for key in REQUIRED_KEYS:
            if key not in table:
                raise InputError(f"the key {key!r} is missing; every mode needs {', '.join(REQUIRED_KEYS)}")
        settings = OPTIONAL_KEYS | table
        spread = check_number("spread", settings["spread"], above=0)
        noise = check_number("noise", settings["noise"], above=0)
        seconds = check_number("seconds", settings["seconds"], above=0)
        confidence = check_number("confidence", settings["confidence"], above=0)
        regularity = check_int("regularity", settings["regularity"], 1, MOST_REGULARITY)
        watts = check_number("watts", settings["watts"])
        # The mean's prior variance is the known variance over mean_weight, which comes to spread².
        emission = Gaussian(noise**2, mean=watts, mean_weight=(noise / spread) ** 2)
        return ModePrior(emission, _duration_prior(seconds / period, regularity, confidence))
    except (InputError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None


def _duration_prior(typical_rows: float, regularity: int, confidence: float) -> NegativeBinomial:
    """Return a prior that is worth `confidence` observed segments of `typical_rows` each.

    The mean duration is 1 + r·p / (1 − p), so a segment with e rows after its first adds (e, r) to p's Beta prior.
    """
    extra_rows = max(typical_rows - 1, LEAST_EXTRA_ROWS)
    r = min(regularity, max(int(extra_rows), 1))
    return NegativeBinomial(r=r, p_prior=(confidence * extra_rows, confidence * r))


def _check_keys(table: object, keys: Sequence[str]) -> None:
    """Raise an error unless this is a table that has no keys but these."""
    if not isinstance(table, dict):
        raise InputError(f"expected a table with the keys {', '.join(keys)}; got {table!r}")
    for key in table:
        check_choice("key", key, keys)
