"""A fit as one self-contained HTML page."""

from bnpts.results.report.page import brief, report

__all__ = ["brief", "report"]
