import os
import subprocess
import sys

import pytest

from bnpts._kernels import dispatch


def in_use(name):
    code = "from bnpts._kernels import dispatch; print(dispatch.in_use())"
    environment = os.environ | {"BNPTS_KERNELS": name}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", dispatch.available())
def test_the_switch_forces_a_path(name):
    assert in_use(name).stdout.strip() == name


def test_the_fastest_path_is_the_default():
    assert in_use("").stdout.strip() == dispatch.available()[0]


def test_an_unknown_path_is_refused():
    assert "BNPTS_KERNELS=mmx cannot run here" in in_use("mmx").stderr
