"""Tables as people, agencies and spreadsheets save them: series, covariates and sites."""

from xrextremes.io.reading.tables.columns import NoRowsError
from xrextremes.io.reading.tables.dataset import element_names, read_table
from xrextremes.io.reading.tables.text import sheets_of

__all__ = ["NoRowsError", "element_names", "read_table", "sheets_of"]
