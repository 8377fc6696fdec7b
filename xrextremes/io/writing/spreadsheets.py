"""Writing a table as CSV or for Excel, so that no name is taken for a number or a formula."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xrextremes.core.checkpoints import replacing
from xrextremes.core.extras import from_extra

_EXCEL_ROWS = 2**20 - 1
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_table(table: pd.DataFrame, target: Path) -> None:
    with replacing(target) as partial:
        if target.suffix.lower() == ".xlsx":
            _write_excel(table, partial)
        else:  # the mark at the start tells Excel that it is UTF-8
            plain = table.map(_as_text).rename(columns=_as_text)
            plain.to_csv(partial, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _as_text(value: Any) -> Any:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and value.startswith(_STARTS_FORMULA) else value


def _write_excel(table: pd.DataFrame, path: Path) -> None:
    openpyxl = from_extra("openpyxl", "excel")
    if len(table) > _EXCEL_ROWS:
        raise ValueError(f"{len(table):,} rows are too many for Excel. Pick sites(), or write CSV.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("levels")
    sheet.freeze_panes = "A2"
    for k, name in enumerate(table, 1):
        width = max(len(name), int(table[name].head(200).astype(str).str.len().fillna(0).max()))
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = min(width + 2, 60)

    def cell(value: Any) -> Any:
        if isinstance(value, int | float | np.number) and not np.isinf(value):
            return None if np.isnan(value) else value
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        own = openpyxl.cell.WriteOnlyCell(
            sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub("", text)
        )
        own.data_type = "s"
        return own

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
