"""Results as text and as tables."""

from xrextremes.summaries.summary import Summary, flagged, summarise

__all__ = ["Summary", "flagged", "summarise"]
