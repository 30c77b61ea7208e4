import os
import signal
import sys
from collections import Counter

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from bnpts._kernels import dispatch


@pytest.fixture(params=dispatch.available())
def instruction_set(request):
    """Runs the test on every vector path that this processor has."""
    before = dispatch.in_use()
    dispatch.use(request.param)
    yield request.param
    dispatch.use(before)


@pytest.fixture(autouse=True)
def close_figures():
    """Matplotlib warns at the twentieth open figure, whichever test opened the others."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def default_interrupt():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run the statistical tests at length, and all of them")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--thorough"):
        return
    cases, kept, dropped = Counter(), [], []
    for item in items:
        cases[key := (item.path, item.originalname)] += 1
        skipped = item.get_closest_marker("thorough") or (item.get_closest_marker("thinned") and cases[key] % 3 != 1)
        (dropped if skipped else kept).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


@pytest.fixture
def effort(request):
    """Chooses between a usual setting and a thorough one."""
    return lambda usual, thorough: thorough if request.config.getoption("--thorough") else usual
