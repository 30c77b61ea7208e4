"""Whether a run can fit in memory, judged before it starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path

from bnpts._checks import InputError
from bnpts.emissions.protocols import reporting
from bnpts.messages import padded_width
from bnpts.messages.workspace import STRETCH_BYTES
from bnpts.models import Problem, SubHMM

GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
PARAMETER_COPIES = (
    12  # that a sweep holds at once, as statistics, factors and draws; Gaussian families peak at 14 or more
)
DRAW_COPIES = 3  # of a kept draw, while the chains are pooled


def allowed_bytes() -> float:
    """Return the machine's memory, or a container's if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def free_address_space() -> float:
    """Return what this process may still map under `ulimit -v`. Its libraries have taken some already."""
    import resource

    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return float("inf")
    with suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return limit


def check_memory(problem: Problem, workers: int, chains: int = 0, draws: int = 0) -> None:
    """Refuse a run that cannot fit. Only what is sure to be needed is counted, so no run that would fit is refused."""
    cure = "use fewer columns, or fit_variational with a batch_size on a memory-mapped array"
    data = {f"the data; {cure}": problem.data.values.nbytes}
    _refuse_over(allowed_bytes(), data | _needs(problem, workers, chains, draws))
    _refuse_over(free_address_space(), _needs(problem, 1, chains, draws))  # each worker has a limit of its own


def _needs(problem: Problem, workers: int, chains: int, draws: int) -> dict[str, int]:
    """Return the bytes that each part of a run needs, by its description and the way to shrink it."""
    model, rows, columns = problem.model, len(problem.data), len(problem.columns)
    leaves = model.size * (model.emission.hmm.size if isinstance(model.emission, SubHMM) else 1)
    longest = len(problem.candidates.blocks.edges) if problem.candidates and chains else int(problem.lengths.max())
    messages = min(8 * min(longest, rows) * padded_width(leaves) * (2 if model.duration else 1), STRETCH_BYTES)
    probabilities = 0 if chains or model.learns_states else 8 * rows * model.size
    shapes = reporting.axes(model.emission, problem.columns).values()
    state_bytes = 8 * sum(prod(len(labels) or 1 for labels in axes.values()) for axes in shapes)
    return {
        "messages; use fewer cores or states, or cut the recording into sequences": workers * messages,
        "the states' probabilities; use fewer states, or a batch_size": probabilities,
        "each chain's counts; use fewer chains or states": 2 * chains * rows * min(model.size, 4),
        "the draws; use fewer draws, chains or columns": chains
        * draws
        * (1500 + max(32 * columns, DRAW_COPIES * state_bytes)),
        "the transitions; use fewer states": 24 * max(chains, 1) * model.size**2,
        f"the parameters of {columns:,} columns; use fewer columns or states": (
            workers * PARAMETER_COPIES * model.size * state_bytes
        ),
    }


def _refuse_over(allowed: float, needs: dict[str, int]) -> None:
    if (total := sum(needs.values())) > allowed:
        raise InputError(
            f"this run needs at least {total / 1e9:,.1f} GB of memory, and may have {allowed / 1e9:,.1f} GB. Most is "
            f"for {max(needs, key=needs.__getitem__)}"
        )


@contextmanager
def explaining_exhaustion() -> Iterator[None]:
    """Say what to change when a run that passed the check still runs out of memory, as one near the limit can."""
    try:
        yield
    except MemoryError as error:
        if type(error) is MemoryError and error.args:  # it is this package's, and explains itself
            raise
        raise MemoryError("the run ran out of memory; use fewer columns, states, draws or cores") from error
