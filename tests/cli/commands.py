"""Runs the `bnpts` command in this process."""

import pytest

from bnpts.cli import main


def run(*arguments):
    """Run `bnpts` with these arguments, which need not be text, and return its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code
