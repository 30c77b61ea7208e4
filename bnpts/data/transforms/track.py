"""An animal's track as step lengths and turning angles."""

from __future__ import annotations

import re
from typing import ClassVar

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Floats
from bnpts.data.dataset import Dataset
from bnpts.data.provenance import Derivation
from bnpts.data.raw.place import listed
from bnpts.data.transforms.base import Transform, replaced

EARTH_RADIUS = 6371.0088  # the mean radius, in kilometres
PAIRS = {  # the words that name the eastward and the northward coordinate
    "degrees": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    "grid": ({"easting"}, {"northing"}),
    "plane": ({"x"}, {"y"}),
}
POSITION_WORDS = {"x", "y", "pos", "position", "centroid", "center", "centre", "coord", "utm", "m", "cm", "mm", "px"}
LEAST_ROWS = 20  # to tell that a point wanders


class Track(Transform):
    """Row t has the `step` from position t to the next, and the `angle` through which the track turns at position t.

    Angles are in radians, anticlockwise. Steps between longitudes and latitudes are great circles, in kilometres.
    """

    name = "track"
    title = "steps and turning angles"
    averages = False
    column_kinds: ClassVar = {"step": "length", "angle": "angle"}

    def learn(self, sample: Dataset, keeps_others: bool) -> Derivation:
        numeric = [name for name in sample.columns if name not in sample.categories]
        system_and_columns = _coordinates(sample.columns) or (("plane", *numeric) if len(numeric) == 2 else None)
        if system_and_columns is None:
            raise InputError(
                f"a track needs longitude and latitude, or x and y, but which of {listed(sample.columns, 10)} those "
                "are is not clear; name just the two with --columns (columns= in Python)"
            )
        system, *coordinates = system_and_columns
        kept = [name for name in sample.columns if keeps_others and name not in coordinates]
        return Derivation(
            self.name, sample.columns, tuple(coordinates), {"is_on_sphere": system == "degrees", "kept": kept}
        )

    def derive(self, data: Dataset, derivation: Derivation) -> Dataset:
        positions = data.select_named(derivation.consumed)
        east, north = positions.numbers().T
        if derivation.learned["is_on_sphere"]:
            cure = "if these are not degrees, name the columns x and y"
            positions.refuse(
                np.abs(positions.values) > [360, 90], f"is not a longitude or latitude; correct it, or {cure}"
            )
            lengths, departures, arrivals = _great_circles(np.radians(east), np.radians(north))
        else:
            lengths = np.hypot(np.diff(east), np.diff(north))
            departures = arrivals = np.arctan2(np.diff(north), np.diff(east))
        steps = np.append(lengths, np.nan)
        steps[data.offsets[1:] - 1] = np.nan
        angles = np.full(len(data), np.nan)
        turns = departures[1:] - arrivals[:-1]
        angles[1:-1] = np.pi - (np.pi - turns) % (2 * np.pi)  # wrapped into (−π, π]
        has_heading = steps > 0  # a step of no length has no direction
        angles[~(has_heading & np.append(False, has_heading[:-1]))] = np.nan
        return replaced(data, derivation, {"step": steps, "angle": angles})

    def describe(self, derivation: Derivation) -> str:
        unit = "km" if derivation.learned["is_on_sphere"] else "their own units"
        results = f"the 'step' to the next row, in {unit}, and the turning 'angle', in radians"
        return f"{listed(derivation.consumed)} give {results}"

    def advice(self, data: Dataset) -> str | None:
        if (system_and_columns := _coordinates(data.columns)) is None or set(system_and_columns[1:]) & set(
            data.categories
        ):
            return None
        system, *coordinates = system_and_columns
        positions = data.select_named(coordinates).values[:10_000]
        positions = positions[~np.isnan(positions).any(axis=1)]
        if not len(positions) or not np.ptp(positions, axis=0).all():
            return None
        if system == "plane":  # x and y name much else, such as two axes of an accelerometer
            is_position = all(_words(name) <= POSITION_WORDS for name in coordinates)
            if not is_position or len(positions) < LEAST_ROWS or any("z" in _words(name) for name in data.columns):
                return None
            jumps_about = np.diff(positions, axis=0).std(axis=0) > 0.5 * positions.std(axis=0)
            if jumps_about.any():
                return None
        return f"{listed(coordinates)} look like coordinates, whose behaviour shows in the steps and turns"


def _words(name: str) -> set[str]:
    """Return the words of a name such as 'location-long' or 'centroidX', in lower case."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def _coordinates(columns: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the system of coordinates and its two columns, where the names show just one such pair."""
    for system, spellings in PAIRS.items():
        pair = []
        for words in spellings:
            matching = [name for name in columns if _words(name) & words]
            fewest_words = min((len(_words(name)) for name in matching), default=0)
            shortest = [name for name in matching if len(_words(name)) == fewest_words]
            if len(shortest) == 1:
                pair += shortest
        if len(set(pair)) == 2:
            return system, *pair
    return None


def _great_circles(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each step's length, and its heading as it leaves and as it arrives, anticlockwise from east."""
    eastward, northward = np.diff(longitude), np.diff(latitude)
    sines, cosines = np.sin(latitude), np.cos(latitude)
    versine = 2 * np.sin(eastward / 2) ** 2
    haversine = np.sin(northward / 2) ** 2 + cosines[:-1] * cosines[1:] * versine / 2
    lengths = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    departures = np.arctan2(np.sin(northward) + sines[:-1] * cosines[1:] * versine, np.sin(eastward) * cosines[1:])
    arrivals = np.arctan2(np.sin(northward) - sines[1:] * cosines[:-1] * versine, np.sin(eastward) * cosines[:-1])
    return lengths, departures, arrivals
