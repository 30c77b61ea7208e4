"""Checks of the settings that every method has."""

import secrets
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_int
from bnpts.runtime import available_cores


def checked_start(init: Any, seed: Any) -> dict[str, Any]:
    if isinstance(seed, np.random.Generator):
        raise InputError("seed must be a whole number, so that the fit can store it; pass rng.integers(2**63)")
    # A fresh seed is small enough for TOML, and for whatever reads JSON.
    stored = secrets.randbits(53) if seed is None else check_int("seed", seed, 0)
    return {"seed": stored} if init is None else {"init": "an earlier result", "seed": stored}


def checked_cores(cores: Any) -> int:
    return available_cores() if cores is None else check_int("cores", cores, 1)


def generators(seed: int, count: int) -> list[np.random.Generator]:
    return [np.random.default_rng(own) for own in np.random.SeedSequence(seed).spawn(count)]
