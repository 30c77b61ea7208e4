"""The `bnpts` command line, with a module for each command.

A command's docstring is its `--help` text, so it speaks of flags and files, and not of the function's arguments.
"""

import gc
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with status 0 on success, 2 on bad input, and 1 when the machine fails.

    `arguments` are the words after `bnpts`, and are by default those of this process.
    """
    gc.set_threshold(50_000)  # by default, collections take a seventh of the time that imports do
    from bnpts.cli.commands import run

    try:
        run(arguments)
    finally:
        if arguments is None:
            gc.freeze()  # The process is ending, and need not look through the libraries' objects for garbage.
