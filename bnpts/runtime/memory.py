"""Judges, before a run starts, whether it can fit in memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path

from bnpts._checks import InputError
from bnpts.emissions.protocols import nesting, reporting
from bnpts.messages import padded_width
from bnpts.messages.passes.stretches import count_stretches
from bnpts.models import Problem

CGROUP_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
DOUBLE_BYTES = 8
COUNT_BYTES = 2  # of a chain's count of the draws that put a state at a row
USUAL_STATES = 4  # that a chain visits, and so keeps such counts for
DRAW_OVERHEAD_BYTES = 1500  # of the Python objects of a kept draw
PARAMETER_COPIES = 12  # that a sweep holds as statistics, factors and draws; Gaussian families peak at 14 or more
DRAW_COPIES = 3  # of a kept draw, while the chains are pooled
TRANSITION_COPIES = 3  # counts, shapes and probabilities


def allowed_bytes() -> float:
    """Return the machine's memory, or a container's if that is less."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in CGROUP_LIMIT_FILES:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def free_address_space() -> float:
    """Return what this process may still map under `ulimit -v`. Its libraries have taken some already."""
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return float("inf")
    with suppress(OSError):
        mapped_pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit -= mapped_pages * os.sysconf("SC_PAGE_SIZE")
    return limit


def check_memory(problem: Problem, workers: int, chains: int = 0, draws: int = 0) -> None:
    """Refuse a run that cannot fit. Only what is sure to be needed is counted, so no run that would fit is refused.

    A method that does not sample has no `chains` and no `draws`.
    """
    cure = "use fewer columns, or fit_variational with a batch_size on a memory-mapped array"
    data_bytes = {f"the data; {cure}": problem.data.values.nbytes}
    _refuse_over(allowed_bytes(), data_bytes | _needs(problem, workers, chains, draws))
    _refuse_over(free_address_space(), _needs(problem, 1, chains, draws))  # each worker has a separate limit


def _needs(problem: Problem, workers: int, chains: int, draws: int) -> dict[str, int]:
    """Return the bytes that each part of a run needs, by its description and the way to shrink it."""
    model = problem.model
    n_rows, n_columns = len(problem.data), len(problem.columns)
    keeps_probabilities = not chains and not model.learns_states
    probability_bytes = DOUBLE_BYTES * n_rows * model.size if keeps_probabilities else 0
    parameter_axes = reporting.axes(model.emission, problem.columns).values()
    state_bytes = DOUBLE_BYTES * sum(prod(len(labels) or 1 for labels in axes.values()) for axes in parameter_axes)
    draw_bytes = DRAW_OVERHEAD_BYTES + max(DOUBLE_BYTES * USUAL_STATES * n_columns, DRAW_COPIES * state_bytes)
    message_bytes = _message_bytes(problem, is_sampled=chains > 0)
    count_bytes = COUNT_BYTES * n_rows * min(model.size, USUAL_STATES)
    transition_bytes = TRANSITION_COPIES * DOUBLE_BYTES * model.size**2
    parameter_bytes = PARAMETER_COPIES * model.size * state_bytes
    return {
        "messages; use fewer cores or states, or cut the recording into sequences": workers * message_bytes,
        "the states' probabilities; use fewer states, or a batch_size": probability_bytes,
        "each chain's counts; use fewer chains or states": chains * count_bytes,
        "the draws; use fewer draws, chains or columns": chains * draws * draw_bytes,
        "the transitions; use fewer states": max(chains, 1) * transition_bytes,
        f"the parameters of {n_columns:,} columns; use fewer columns or states": workers * parameter_bytes,
    }


def _message_bytes(problem: Problem, is_sampled: bool) -> int:
    """Return the size of one worker's forward messages over the longest sequence."""
    model = problem.model
    n_substates = model.emission.n_substates if nesting.has_substates(model.emission) else 1
    n_steps = int(problem.lengths.max())
    if problem.candidates and is_sampled:  # the sampler pools the rows between candidate change points
        n_steps = min(len(problem.candidates.blocks.edges), len(problem.data))
    n_arrays = 2 if model.duration else 1
    n_held = n_steps // count_stretches(n_steps, n_arrays, model.size * n_substates)
    return DOUBLE_BYTES * n_held * padded_width(model.size * n_substates) * n_arrays


def _refuse_over(allowed: float, needs: dict[str, int]) -> None:
    total = sum(needs.values())
    if total > allowed:
        largest_part = max(needs, key=lambda part: needs[part])
        raise InputError(
            f"this run needs at least {total / 1e9:,.1f} GB of memory, and may have {allowed / 1e9:,.1f} GB. Most is "
            f"for {largest_part}"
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
