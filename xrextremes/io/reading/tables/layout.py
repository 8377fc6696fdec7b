"""Finding the table in a text file: its encoding, delimiter, header and rows."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from xrextremes.core.units import is_unit
from xrextremes.io.reading.tables.numbers import MISSING, NUMBER
from xrextremes.io.reading.tables.times import CLOCK, is_date

YEAR = r"(\w+[ _])?years?|yr|yy|yyyy|jahr|ann[eé]e|a[ñn]n?o"
DATE = r"(\w+[ _])?(dat[aeo]|datum|fecha|time|zeit)([ _]?\w+)?|t|day|tag|jour|month|yyyymm\w*"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_CHARACTERS = (
    {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    | {0xFEE0 + code: chr(code) for code in range(33, 127)}  # full-width forms
    | {0xFEFF: ""}
)
_MARKED_NUMBER = re.compile(r"[(<>~]?\s?-?\d+([.,]\d+)?\s?[-)*%A-Za-z]?")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    names: list[str]  # empty where a column has none
    below_header: list[list[str]]  # such as units and positions
    cells: pd.DataFrame  # text, by line number
    kinds: list[str]  # of each column: "date", "clock", "number", "text" or "empty"
    delimiter: str
    left_out: list[int]  # lines after the header that have no date or number where others do


def decode_text(data: bytes) -> str:
    """Only names depend on which legacy code page it is, so Windows' western one stands for all."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:200]:
        marked = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    # Other bytes than UTF-8's are mended one by one, since files get pasted together.
    text = data.decode(marked[0], "replace") if marked else data.decode("utf-8", "surrogateescape")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN_CHARACTERS))
    return text.rstrip("\x1a\0")


def kind_of(text: str) -> str:
    if MISSING.fullmatch(text):
        return "empty"
    if NUMBER.fullmatch(text):
        return "number"
    return "clock" if CLOCK.fullmatch(text) else "date" if is_date(text) else "text"


def _split(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip().removeprefix("'") for cell in row] for row in rows]


def _sample(items: list) -> list:
    """From all over the table, without the start, where titles are."""
    return items[len(items) // 4 :: max(1, len(items) // _SAMPLE_ROWS)]


def _delimiter(lines: list[str]) -> str:
    """The one that gives equal rows, and the least that is neither a number nor a date."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [_split([line], delimiter)[0] for line in _sample(lines)]
        count = max(Counter(map(len, rows)).values())
        is_split = sum(len(row) > 1 for row in rows) > 0.6 * len(rows)
        cells = [cell for row in rows for cell in row]
        if is_split and (count > 0.6 * len(rows) or delimiter != " "):
            if delimiter not in ", ":
                return delimiter
            scores[delimiter] = sum(kind_of(cell) != "text" for cell in cells) / len(cells)
    return max(scores, key=lambda delimiter: scores[delimiter], default=",")


def find_layout(text: str) -> Layout:
    lines = re.split(r"\r\n|\r|\n", text)
    body = [x for x in lines if re.search(r"\d", x) and not x.lstrip().startswith("#")]
    if not body:
        raise ValueError("it has no line with a number")
    delimiter = lines[0][4] if re.match(r"(?i)sep=.", lines[0]) else _delimiter(body)
    plain = (re.sub(r"^\s*#+\s*(?=\S)", "", line) + "\n" for line in lines)
    rows, number = {}, 0
    reader = csv.reader(
        (x.replace("\t", " ").strip() for x in plain) if delimiter == " " else plain,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    for row in reader:
        if any(cells := [cell.strip().removeprefix("'") for cell in row]):
            rows[number + 1] = cells
        number = reader.line_num
    is_comment = {n for n in rows if lines[n - 1].lstrip().startswith("#")}
    sample = _sample([row for n, row in rows.items() if n not in is_comment])
    usual = Counter(map(len, sample)).most_common(1)[0][0]
    kinds = [_column_kind(sample, index) for index in range(usual)]
    filled = [i for i, x in enumerate(kinds) if x == "number" and _is_filled(sample, i)]
    keys = [i for i, x in enumerate(kinds) if x == "date"] or filled or _numeric(kinds)
    if not keys:
        raise ValueError("none of its columns holds dates or numbers")
    key, known = keys[0], dict[str, bool]()

    def is_data(n: int) -> bool:
        cell = rows[n][key] if key < len(rows[n]) else ""
        if cell not in known:
            known[cell] = kind_of(cell) == kinds[key] or (usual == 1 and kind_of(cell) == "empty")
        return known[cell] and n not in is_comment

    numbers = list(rows)
    start = next(
        (i for i in range(len(numbers)) if all(map(is_data, numbers[i : i + 3]))), len(numbers)
    )
    names, below, header_at = _header([rows[n] for n in numbers[:start]], key, usual, kinds)
    after = [n for n in numbers[header_at + 1 :] if n not in is_comment and rows[n] != names]
    data = [n for n in after if is_data(n)]
    others = [n for n in after if not is_data(n) and rows[n] not in below]
    if not data:
        raise ValueError("it has no rows of data")
    for n in others:
        cell = rows[n][key] if key < len(rows[n]) else ""
        if data[0] < n < data[-1] and kind_of(cell) != "empty" and re.search(r"\d", cell):
            raise ValueError(f"{cell!r} in line {n} is not a {kinds[key]} like those around it")
    if len(names) == usual - 1 and delimiter == " " and kinds[key : key + 2] == ["date", "clock"]:
        names = [*names[: key + 1], "", *names[key + 1 :]]
    elif len(names) == usual - 1 and (key or _counts_rows([rows[n][0] for n in data[:50]])):
        names = ["", *names]  # R leaves the column of row names without one
    width = len(names) or usual
    for n in data:
        is_short = delimiter == " " and len(rows[n]) < width  # no way to tell which cell is absent
        if any(rows[n][width:]) or is_short:
            raise ValueError(
                f"line {n} has {len(rows[n])} cells where {width} are expected. Give every column "
                "a name, mark missing values, and separate numbers with a decimal comma by ;"
            )
    cells = pd.DataFrame([(rows[n] + [""] * width)[:width] for n in data], data, dtype=object)
    kinds = [
        _column_kind([[x] for x in _sample(list(cells[i][cells[i] != ""].unique()))], 0)
        for i in cells
    ]
    return Layout(names or [""] * width, below, cells, kinds, delimiter, others)


def _numeric(kinds: list[str]) -> list[int]:
    return [index for index, kind in enumerate(kinds) if kind == "number"]


def _is_filled(rows: list[list[str]], index: int) -> bool:
    return sum(len(x) > index and kind_of(x[index]) == "number" for x in rows) > 0.9 * len(rows)


def _counts_rows(cells: list[str]) -> bool:
    return cells == [str(n) for n in range(1, len(cells) + 1)]


def _column_kind(rows: list[list[str]], index: int) -> str:
    """Numbers with a mark count as numbers, so that their column is refused and not ignored."""
    cells = [row[index] for row in rows if index < len(row)]
    counts = Counter("number" if _MARKED_NUMBER.fullmatch(x) else kind_of(x) for x in cells)
    del counts["empty"]
    return counts.most_common(1)[0][0] if counts else "empty"


def _header(
    above: list[list[str]], key: int, width: int, kinds: list[str]
) -> tuple[list[str], list[list[str]], int]:
    """The names, the rows between them and the data, and their place among the rows above."""
    used = sum(kind != "empty" for kind in kinds)
    full = [i for i, x in enumerate(above) if len(x) >= width - 1 and 2 * sum(map(bool, x)) >= used]
    full = [i for i in full if sum(map(bool, above[i])) > 1 or used == 1 or not above[i][0]]
    if not full:
        return [], [], len(above) - 1

    def key_name(i: int) -> str:
        return re.sub(r"\s*[(\[].*", "", above[i][min(key, len(above[i]) - 1)])

    def holds_units(i: int) -> bool:
        cells = [above[i][j] for j in _numeric(kinds) if j != key and j < len(above[i])]
        return 2 * sum(is_unit(x.strip("()[]")) or x in "-" for x in cells) > len(cells)

    named = [i for i in full if re.fullmatch(f"{YEAR}|{DATE}", key_name(i), re.I)]
    others = [i for i in full if not re.match("(?i)lat|lon|elev|alt|unit", key_name(i))] or full
    # A row of units may name the time too, as NDBC's "yr" does.
    named = (
        named[:-1] if len(named) > 1 and key_name(named[-1]).lower() in ("yr", "time") else named
    )
    at = max(named or [i for i in others if not holds_units(i)] or others[:1])
    return above[at], [above[i] for i in full if i > at], at
