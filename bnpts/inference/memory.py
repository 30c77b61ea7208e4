"""Whether a run can fit in memory, judged before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from bnpts._checks import InputError
from bnpts.messages import padded_width
from bnpts.messages.workspace import STRETCH_BYTES
from bnpts.models import Problem, SubHMM

GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def allowed_bytes() -> float:
    """The least of the machine's memory, a container's, and this process's limit."""
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(problem: Problem, workers: int, chains: int = 0, draws: int = 0) -> None:
    """It counts only what is sure to be needed, so it refuses no run that would fit."""
    model, rows, columns = problem.model, len(problem.data), len(problem.columns)
    leaves = model.size * (model.emission.hmm.size if isinstance(model.emission, SubHMM) else 1)
    longest = len(problem.candidates.blocks.edges) if problem.candidates and chains else int(problem.lengths.max())
    messages = min(8 * min(longest, rows) * padded_width(leaves) * (2 if model.duration else 1), STRETCH_BYTES)
    data = 8 * rows * columns
    probabilities = 0 if chains or model.learns_states else 8 * rows * model.size
    needs = {
        "the data; use fewer columns, or fit_variational with a batch_size on a memory-mapped array": data,
        "messages; use fewer cores or states, or cut the recording into sequences": workers * messages,
        "the states' probabilities; use fewer states, or a batch_size": probabilities,
        "each chain's counts; use fewer chains or states": 2 * chains * rows * min(model.size, 4),
        "the draws; use fewer draws or chains": chains * draws * (1500 + 32 * columns),
        "the transitions; use fewer states": 24 * max(chains, 1) * model.size**2,
    }
    if (total := sum(needs.values())) > (allowed := allowed_bytes()):
        raise InputError(
            f"this run needs at least {total / 1e9:,.1f} GB of memory, and may have {allowed / 1e9:,.1f} GB. Most is "
            f"for {max(needs, key=needs.__getitem__)}"
        )
