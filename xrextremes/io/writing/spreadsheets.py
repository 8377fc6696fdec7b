"""Writing a table as CSV or for Excel, so that no name is taken for a number or a formula."""

import contextlib
import csv
import os
import tempfile
import textwrap
import zipfile
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.checkpoints import FullDiskError, is_full_disk, replacing
from xrextremes.core.extras import from_extra
from xrextremes.summaries.table import most_rows

_EXCEL_ROWS = 2**20 - 1
_SHEET_END = b"</worksheet>"
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_WIDEST, _WIDEST_PROSE, _WRAPPED_HEADING, _MARGIN = 58, 100, 14, 2  # letters in a column
_LINE_HEIGHT = 15  # points


class Sheet(NamedTuple):
    table: pd.DataFrame
    is_styled: bool = False  # for reading and printing, which is too slow for a large table
    decimals: Mapping[str, int] = {}  # by column
    bold_rows: Container[int] = ()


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
                " This count includes cells without data, which get no row. If there are many such "
                "cells, compute the maps or save them as NetCDF first, and then write the table."
            )
        raise ValueError(f"{problem} {cure}")


def write_table(table: pd.DataFrame, target: Path) -> None:
    """The caller has called `check_rows`."""
    if target.suffix.lower() == ".xlsx":
        write_workbook({"levels": Sheet(table)}, target)
        return
    with replacing(target) as partial:  # the mark at the start tells Excel that it is UTF-8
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


def write_workbook(sheets: Mapping[str, Sheet], target: Path) -> None:
    openpyxl = from_extra("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    with replacing(target) as partial:
        for title, own in sheets.items():
            _add_rows(openpyxl, book.create_sheet(title), own)
        book.save(partial)
        # lxml, which openpyxl uses if it is there, doesn't report that its last write failed.
        for sheet in book.worksheets:
            with zipfile.ZipFile(partial) as saved, saved.open(sheet.path.lstrip("/")) as text:
                text.seek(-len(_SHEET_END), os.SEEK_END)
                if text.read() != _SHEET_END:
                    raise _no_room_to_spool()


def _add_rows(openpyxl: Any, sheet: Any, content: Sheet) -> None:
    table, styles = content.table, openpyxl.styles
    sheet.freeze_panes = "A2"
    widths = [_width(table[name], content.is_styled) for name in table]
    for k, width in enumerate(widths, 1):
        margin = _MARGIN * (1 + content.is_styled)
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = width + margin
    if content.is_styled:  # so that it prints with all its columns on one page
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.print_title_rows = True, "1:1"

    def cell(value: Any, decimals: int | None, is_bold: bool) -> Any:
        is_number = isinstance(value, int | float | np.number) and not np.isinf(value)
        if is_number and (np.isnan(value) or not content.is_styled):
            return None if np.isnan(value) else value
        if not is_number:
            text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
            value = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub("", text)
        own = openpyxl.cell.WriteOnlyCell(sheet, value)
        own.data_type = "n" if is_number else "s"
        if content.is_styled:
            side = "left" if decimals is None else "right"
            own.alignment = styles.Alignment(side, "top", wrap_text=True, indent=1)
            own.font = styles.Font("Calibri", 11, bold=is_bold)
        if decimals is not None:
            own.number_format = f"{0:.{decimals}f}"
        return own

    decimals = [content.decimals.get(name) for name in table]
    with _spooling(sheet):
        for k, row in enumerate((table.columns, *table.itertuples(index=False)), -1):
            if content.is_styled:  # not every program fits a row to its wrapped text
                lines = (len(textwrap.wrap(str(x), n)) for x, n in zip(row, widths, strict=True))
                sheet.row_dimensions[k + 2].height = _LINE_HEIGHT * max(1, *lines)
            is_bold = k < 0 or k in content.bold_rows
            sheet.append([cell(x, own, is_bold) for x, own in zip(row, decimals, strict=True)])
        sheet.close()


def _width(column: pd.Series, is_wrapped: bool) -> int:
    heading, longest = len(str(column.name)), column.head(200).astype(str).str.len().fillna(0).max()
    if is_wrapped:
        return min(max(min(heading, _WRAPPED_HEADING), int(longest)), _WIDEST_PROSE)
    return min(max(heading, int(longest)), _WIDEST)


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
