"""Household devices as sources of a factorial model, from priors in watts and seconds. See devices.toml."""

import os
import tomllib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from bnpts._checks import InputError, check_choice, check_int, check_number
from bnpts.durations import NegativeBinomial
from bnpts.emissions import Gaussian
from bnpts.io.model_files import read_toml
from bnpts.models.catalogue import HDPHSMM
from bnpts.models.factorial import Factorial

OTHER = "other"
NEEDED = ("watts", "spread", "noise", "seconds")
DEFAULTS = {"regularity": 1, "confidence": 1}
MOST_MODES = 100


def built_in() -> str:
    return files(__package__).joinpath("devices.toml").read_text(encoding="utf-8")


def household(devices: str | os.PathLike[str] | Sequence[Any], period: float, other: bool) -> Factorial:
    """A factorial model of a power meter that is read in watts, every `period` seconds.

    `devices` lists built-in devices by name, and TOML files, all of whose devices are taken. With `other`, one more
    source takes up the load that they do not explain.
    """
    known, tables = tomllib.loads(built_in()), dict[str, tuple[str, Any]]()
    items = [os.fspath(x) for x in ([devices] if isinstance(devices, str | os.PathLike) else devices)]
    for item in items:
        if item.lower().endswith(".toml") or (item.lower() not in known and os.path.isfile(item)):
            tables |= {name: (f"{item}, device {name!r}", table) for name, table in read_toml(item).items()}
        else:
            name = check_choice("device", item.lower(), known)
            tables.setdefault(name, (name, known[name]))
    if not tables:
        raise InputError(f"no device was named; choose from {', '.join(known)}, or name a TOML file")
    if other:
        tables.setdefault(OTHER, (OTHER, known[OTHER]))
    return Factorial({name: _device(place, table, period) for name, (place, table) in tables.items()})


def _device(place: str, table: Any, period: float) -> HDPHSMM:
    try:
        _check_keys(table, ("modes", "other_modes"))
        if not isinstance(modes := table.get("modes", []), list):
            raise InputError("modes must be a list, as in modes = [{ watts = 0, ... }]")
        own = [_mode(f"mode {n + 1}", mode, period, "name") for n, mode in enumerate(modes)]
        rest, count = own[-1:], 0
        if "other_modes" in table:
            rest = [_mode("other_modes", table["other_modes"], period, "count")]
            count = check_int("other_modes: count", table["other_modes"].get("count", 2), 0)
        if not 2 <= len(own) + count <= MOST_MODES:
            raise InputError(f"modes and other_modes must come to between 2 and {MOST_MODES}; got {len(own) + count}")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    emissions, durations = ({state: pair[part] for state, pair in enumerate(own)} for part in (0, 1))
    return HDPHSMM(*rest[0], max_states=len(own) + count, state_emissions=emissions, state_durations=durations)


def _check_keys(table: Any, keys: Sequence[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table with the keys {', '.join(keys)}; got {table!r}")
    for key in table:
        check_choice("key", key, keys)


def _mode(place: str, table: Any, period: float, extra: str) -> tuple[Gaussian, NegativeBinomial]:
    try:
        _check_keys(table, (*NEEDED, *DEFAULTS, extra))
        for key in NEEDED:
            if key not in table:
                raise InputError(f"the key {key!r} is missing; every mode needs {', '.join(NEEDED)}")
        given = DEFAULTS | table
        spread, noise, seconds, confidence = (check_number(x, given[x], above=0) for x in (*NEEDED[1:], "confidence"))
        stays = max(seconds / period - 1, 0.5)
        r = min(check_int("regularity", given["regularity"], 1, 1000), max(int(stays), 1))
        emission = Gaussian(noise**2, mean=check_number("watts", given["watts"]), mean_weight=(noise / spread) ** 2)
        return emission, NegativeBinomial(r=r, p_prior=(confidence * stays, confidence * r))
    except (InputError, OverflowError) as error:
        raise InputError(f"{place}: {error}") from None
