"""The choice of an instruction set by the environment variable BNPTS_KERNELS."""

import os
import subprocess
import sys

import pytest

from bnpts._kernels import dispatch


def print_choice_under(name):
    """Run a fresh interpreter, with the variable set to `name`, that prints the instruction set in use."""
    code = "from bnpts._kernels import dispatch; print(dispatch.in_use())"
    environment = os.environ | {"BNPTS_KERNELS": name}
    return subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", dispatch.available())
def test_the_switch_forces_an_instruction_set(name):
    assert print_choice_under(name).stdout.strip() == name


def test_the_fastest_instruction_set_is_the_default():
    assert print_choice_under("").stdout.strip() == dispatch.available()[0]


def test_an_unknown_instruction_set_is_refused():
    assert "BNPTS_KERNELS=mmx cannot run here" in print_choice_under("mmx").stderr
