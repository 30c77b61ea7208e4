import os
import signal
import sys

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


def is_only_thorough(item):
    """Tell whether a case is marked `thorough`: with no names, or with the name of one of its parameters' values."""
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    names = {value for value in values if isinstance(value, str)}
    return any(not mark.args or names.intersection(mark.args) for mark in item.iter_markers("thorough"))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if is_only_thorough(item)])
        items[:] = [item for item in items if not is_only_thorough(item)]


@pytest.fixture
def effort(request):
    """Chooses between a usual setting and a thorough one."""
    return lambda usual, thorough: thorough if request.config.getoption("--thorough") else usual
