"""Results as text and as tables."""

from xrextremes.summaries.summary import Summary, summarise

__all__ = ["Summary", "summarise"]
