"""Several arrays that stand for one, as the rows or the statistics of a family that is made of parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

ArrayOrBundle: TypeAlias = Any
"""An array, or a Bundle in its place. Generic code treats the two alike, and types both as arrays."""


@dataclass(frozen=True)
class Bundle:
    """An array for each part of a family, all with the same first axis. A part may itself be a Bundle.

    The parts are indexed, scaled and added together, as one array of rows or of statistics would be.
    """

    parts: tuple[ArrayOrBundle, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, index: Any) -> Bundle:
        return Bundle(tuple(part[index] for part in self.parts))

    def __setitem__(self, index: Any, replacement: Bundle) -> None:
        for part, new_part in zip(self.parts, replacement.parts, strict=True):
            part[index] = new_part

    def __mul__(self, factor: float) -> Bundle:
        return Bundle(tuple(part * factor for part in self.parts))

    def __add__(self, addend: Bundle) -> Bundle:
        return Bundle(tuple(left + right for left, right in zip(self.parts, addend.parts, strict=True)))


def grouped(values: ArrayOrBundle, n_groups: int) -> ArrayOrBundle:
    """Cut the first axis into equal groups, so that the shape (G · S, ...) becomes (G, S, ...)."""
    if isinstance(values, Bundle):
        return Bundle(tuple(grouped(part, n_groups) for part in values.parts))
    return values.reshape(n_groups, -1, *values.shape[1:])


def ungrouped(values: ArrayOrBundle) -> ArrayOrBundle:
    """Join the first two axes, so that the shape (G, S, ...) becomes (G · S, ...)."""
    if isinstance(values, Bundle):
        return Bundle(tuple(ungrouped(part) for part in values.parts))
    return values.reshape(-1, *values.shape[2:])


def first_part(values: ArrayOrBundle) -> ArrayOrBundle:
    """Return the first part of a Bundle, or the whole of an array."""
    return values.parts[0] if isinstance(values, Bundle) else values
