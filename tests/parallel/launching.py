"""Starts real ranks, with the launcher from the mpich wheel."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def command(ranks, *arguments):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks else []
    return [str(word) for word in (*launcher, sys.executable, *arguments)]


def launch(ranks, *arguments, timeout=900):
    return subprocess.run(command(ranks, *arguments), cwd=ROOT, capture_output=True, text=True, timeout=timeout)
