"""The choice of the instruction set that the kernels run on, and aligned memory."""

from bnpts._types import Floats

def available() -> list[str]:
    """Return the names of the instruction sets that this processor runs, fastest first."""

def use(name: str) -> None:
    """Run every kernel on the named instruction set from now on."""

def in_use() -> str:
    """Return the name of the instruction set that the kernels run on."""

def aligned(rows: int, width: int, fill: float) -> Floats:
    """Return a (rows, width) array that is full of `fill` and starts on a 64-byte cache line."""
