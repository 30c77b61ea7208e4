"""The compiled local sweeps (thesis Algorithms 7.1 and 7.2)."""

from bnpts._compiled import compiled
from bnpts._types import Floats, Ints

Sparse = tuple[Ints, Ints, Floats]  # a CSR array's row bounds, columns and values


@compiled
def iterate(
    within: Sparse,
    across: Sparse,
    diagonal: Floats,
    h: Floats,
    x: Floats,
    first: int,
    noise: Floats,
    turning: bool,
    out: Floats,
) -> None:
    """Outer iterations on the variables from `first` on, which are written to the rows of `out` and not to `x`.

    `noise` is iterations × sweeps × variables. With `turning`, every other sweep runs backwards. No term joins two
    blocks within a sweep, so several may share one. Several iterations need all of the variables.
    """
    count, field = noise.shape[2], h[first : first + noise.shape[2]].copy()
    for step in range(len(noise)):
        before, own = x if step == 0 else out[step - 1], out[step]
        for i in range(count):
            own[i], field[i] = before[first + i], h[first + i]
            for k in range(across[0][first + i], across[0][first + i + 1]):
                field[i] -= across[2][k] * before[across[1][k]]
        for sweep in range(noise.shape[1]):
            for n in range(count):
                i = count - 1 - n if turning and sweep % 2 else n
                pull = field[i] + noise[step, sweep, i] * diagonal[first + i] ** 0.5
                for k in range(within[0][first + i], within[0][first + i + 1]):
                    pull -= within[2][k] * own[within[1][k] - first]
                own[i] += pull / diagonal[first + i]
