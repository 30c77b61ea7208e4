"""Parsing: from a file or a table in memory to a Sheet of cells. docs/data.md lists what is inferred."""

from bnpts.data.reading.formats import read_sheet

__all__ = ["read_sheet"]
