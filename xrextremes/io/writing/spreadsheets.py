"""Writing a table as CSV or for Excel, so that no name is taken for a number or a formula."""

import contextlib
import csv
import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.checkpoints import FullDiskError, is_full_disk, replacing
from xrextremes.core.extras import from_extra
from xrextremes.summaries.table import most_rows

_EXCEL_ROWS = 2**20 - 1
_SHEET_END = b"</worksheet>"
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def check_rows(maps: xr.Dataset, target: Path) -> None:
    """Refuse a table that is too long for its format. No series is read to find out."""
    if target.suffix.lower() != ".xlsx" or most_rows(maps) <= _EXCEL_ROWS:
        return
    if maps["status"].encoding:  # stored, and so cheap to read
        maps = maps.assign(status=maps["status"].variable.compute())
    if (rows := most_rows(maps)) > _EXCEL_ROWS:
        problem = f"{rows:,} rows are too many for Excel, which holds {_EXCEL_ROWS:,}."
        cure = "Pick sites(), or write CSV."
        if maps["status"].chunks is not None and "site" not in maps.dims:
            cure += (
                " Cells without data get no row: if there are many, compute the maps or save them "
                "as NetCDF, and then write the table."
            )
        raise ValueError(f"{problem} {cure}")


def write_table(table: pd.DataFrame, target: Path) -> None:
    """The caller has called `check_rows`."""
    with replacing(target) as partial:
        if target.suffix.lower() == ".xlsx":
            _write_excel(table, partial)
        else:  # the mark at the start tells Excel that it is UTF-8
            plain = table.apply(_with_safe_text).rename(columns=_as_text)
            plain.to_csv(partial, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _with_safe_text(column: pd.Series) -> pd.Series:
    """Most columns hold numbers or a few harmless texts, and need no call for each value."""
    if column.dtype in (np.float64, np.int64):
        return column
    is_text = pd.api.types.infer_dtype(column, skipna=False) == "string"
    if is_text and all(_as_text(text) is text for text in column.unique()):
        return column
    return column.map(_as_text)


def _as_text(value: Any) -> Any:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and value.startswith(_STARTS_FORMULA) else value


def _write_excel(table: pd.DataFrame, path: Path) -> None:
    openpyxl = from_extra("openpyxl", "excel")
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

    with _spooling(sheet):
        for row in (table.columns, *table.itertuples(index=False)):
            sheet.append([cell(value) for value in row])
        sheet.close()
    book.save(path)
    # lxml, which openpyxl uses if it is there, doesn't report that its last write failed.
    with zipfile.ZipFile(path) as saved, saved.open(sheet.path.lstrip("/")) as text:
        text.seek(-len(_SHEET_END), os.SEEK_END)
        if text.read() != _SHEET_END:
            raise _no_room_to_spool()


@contextlib.contextmanager
def _spooling(sheet: Any) -> Iterator[None]:
    """The rows first go to a file under TMPDIR, at several times the workbook's size."""
    try:
        yield
    except Exception as error:
        with contextlib.suppress(Exception):  # or it would complain again when it is collected
            sheet.close()
        if is_full_disk(error) or type(error).__name__ == "SerialisationError":  # lxml's
            raise _no_room_to_spool() from error
        raise


def _no_room_to_spool() -> FullDiskError:
    return FullDiskError(
        f"The workbook's rows can't be written to {tempfile.gettempdir()}: the disk is full or a "
        "limit is reached. Free some space there, point TMPDIR at a larger disk, or write CSV."
    )
