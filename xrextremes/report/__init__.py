"""One offline HTML page from a Dataset of maps."""

from xrextremes.report.page import write_report

__all__ = ["write_report"]
