"""A table's text, from a file in any encoding or from a sheet of a workbook."""

import codecs
import csv
import dataclasses
import datetime
import fnmatch
import functools
import io
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any

from xrextremes.core.extras import from_extra
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.detection import TABLE, is_workbook
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.sources import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_CHARACTERS = (
    {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    | {0xFEE0 + code: chr(code) for code in range(33, 127)}  # full-width forms
    | {0xFEFF: "", 0xA0: " "}
)
_FEWEST_ROWS = 10  # with numbers, in a sheet that holds data and not notes


def text_of(source: Source, decimal: str | None = None) -> tuple[str, str | None]:
    """The text, and its delimiter if that is known. A workbook gives its first sheet by default."""
    if not is_workbook(source.local()):
        return _decoded(source.local().read_bytes()), None
    sheets = _sheets(source, decimal)
    return sheets[source.sheet or next(iter(sheets))], ","


def _decoded(data: bytes) -> str:
    """Only names depend on which legacy code page it is, so Windows' western one stands for all."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and 4 * data[:200].count(0) > len(data[:200]):
        marked = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    # Other bytes than UTF-8's are mended one by one, since files get pasted together.
    text = data.decode(marked[0], "replace") if marked else data.decode("utf-8", "surrogateescape")
    if not text.isascii():
        text = "\n".join(
            line
            if line.isascii()
            else unicodedata.normalize("NFC", line.translate(_PLAIN_CHARACTERS))
            for line in text.split("\n")
        )
    return text.rstrip("\x1a\0").replace("\0", "")


def sheets_of(source: Source, options: ReadOptions) -> list[Source]:
    """A source for each sheet that is to be read. Any other file stands for itself."""
    if source.kind != TABLE or not is_workbook(source.local()):
        return [source]
    sheets = _sheets(source, options.decimal)
    if options.sheets:
        chosen = [
            x for x in sheets if any(x == y or fnmatch.fnmatchcase(x, y) for y in options.sheets)
        ]
        if lacking := [
            y for y in options.sheets if y not in sheets and not fnmatch.filter(sheets, y)
        ]:
            raise ValueError(f"{source} has no sheet {lacking[0]!r}. Choose from {list(sheets)}.")
        if chosen[1:] and not options.station and not all(re.search(r"\d", x) for x in chosen):
            notify(
                f"The sheets of {source} are joined along time, unless a column names their "
                'stations. If each sheet is a station, give station="file".'
            )
    else:
        chosen = _sheet_of_data(source, sheets, options)
    return [
        dataclasses.replace(
            source, label=f"{source}[{x}]" if len(chosen) > 1 else source.label, sheet=x
        )
        for x in chosen
    ]


def _sheet_of_data(source: Source, sheets: dict[str, str], options: ReadOptions) -> list[str]:
    rows = {
        name: sum(any(map(str.isdigit, line)) for line in text.split("\n"))
        for name, text in sheets.items()
    }
    long = [name for name, count in rows.items() if count >= min(_FEWEST_ROWS, max(rows.values()))]
    chosen = [
        x for x in long if any(str(name) in sheets[x] for name in options.variables or ())
    ] or long
    if len(chosen) > 1:
        raise ValueError(
            f"{source} has data in the sheets {listing(map(repr, chosen), 10)}. Choose one with "
            'sheet=, or all with sheet="*". If each sheet is a station, add station="file".'
        )
    if others := [name for name in sheets if name not in chosen]:
        notify(
            f"Of {source}, only the sheet {chosen[0]!r} was read, and not "
            f"{listing(map(repr, others))}. Choose with sheet=."
        )
    return chosen


def _sheets(source: Source, decimal: str | None) -> dict[str, str]:
    facts = source.local().stat()
    try:
        sheets = _read_workbook(
            source.local(), (facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns), decimal or "."
        )
    except ImportError:
        raise
    except Exception as error:  # openpyxl passes on the errors of zip and XML
        raise OSError(
            f"{source} can't be read as a workbook ({error}). Save it again, or as CSV."
        ) from error
    if not sheets:
        raise ValueError(f"{source} is an empty workbook. Check the file.")
    return sheets


@functools.lru_cache(maxsize=1)
def _read_workbook(path: Path, version: tuple[int, ...], decimal: str) -> dict[str, str]:
    """Each sheet that is not empty as CSV, with a line for each of its rows."""
    openpyxl, sheets = from_extra("openpyxl", "excel"), {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # which some programs state wrongly
            rows = [
                [_cell_text(x, decimal) for x in row] for row in sheet.iter_rows(values_only=True)
            ]
            width = max((k + 1 for row in rows for k, x in enumerate(row) if x), default=0)
            if width:
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(
                    (x + [""] * width)[:width] for x in rows
                )
                sheets[sheet.title] = text.getvalue()
        with zipfile.ZipFile(file) as parts:
            names = [name for name in parts.namelist() if name.startswith("xl/worksheets/sheet")]
            if any(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", parts.read(name)) for name in names):
                notify(
                    f"{path.name} has formulas without a stored result, which are read as missing. "
                    "Open it in a spreadsheet program, and save it."
                )
    return sheets


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):  # like the numbers that were typed as text
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, and so a little off
        rounded = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).splitlines())
