"""Text tables as people and spreadsheets save them: series of stations, and covariates."""

from xrextremes.io.reading.tables.columns import read_table

__all__ = ["read_table"]
