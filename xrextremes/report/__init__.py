"""One offline HTML page from a Dataset of maps."""

from xrextremes.report.page import to_html, write_report

__all__ = ["to_html", "write_report"]
