import os
import signal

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


@pytest.fixture
def default_interrupt():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
