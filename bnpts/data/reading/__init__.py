"""Reads users' files as they saved them. docs/files.md lists what is inferred, and the limits."""

from bnpts.data.reading.files import read, read_file
from bnpts.data.reading.options import Options
from bnpts.data.reading.sheet import read_sheet

__all__ = ["Options", "read", "read_file", "read_sheet"]
