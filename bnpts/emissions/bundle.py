"""Several arrays that stand for one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Bundle:
    """An array for each part of a family. They index and add together, as one array of rows or of statistics would."""

    parts: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, index: Any) -> Bundle:
        return Bundle(tuple(part[index] for part in self.parts))

    def __setitem__(self, index: Any, other: Bundle) -> None:
        for part, new in zip(self.parts, other.parts, strict=True):
            part[index] = new

    def __mul__(self, factor: float) -> Bundle:
        return Bundle(tuple(part * factor for part in self.parts))

    def __add__(self, other: Bundle) -> Bundle:
        return Bundle(tuple(a + b for a, b in zip(self.parts, other.parts, strict=True)))


def grouped(values: Any, count: int) -> Any:
    """With the first axis cut into `count` equal groups."""
    if isinstance(values, Bundle):
        return Bundle(tuple(grouped(part, count) for part in values.parts))
    return values.reshape(count, -1, *values.shape[1:])


def ungrouped(values: Any) -> Any:
    if isinstance(values, Bundle):
        return Bundle(tuple(map(ungrouped, values.parts)))
    return values.reshape(-1, *values.shape[2:])
