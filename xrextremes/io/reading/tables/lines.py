"""Single lines of a table, which are parsed here only to learn its layout or to name a fault."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from xrextremes.io.reading.tables.columns import kind_of

COMMENT = re.compile(r"\s*#+(?!N/?A\b|NV\b|[A-Z/0]+[!?])\s*")  # and not a spreadsheet's error
_LONGEST_HEADING = 10  # lines


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


@dataclass(frozen=True)
class Form:
    """What a table's rows of data are like."""

    delimiter: str
    kinds: list[str]  # of each column
    key: int  # a column that every row of data has
    date_format: str | None

    def key_cell(self, cells: list[str]) -> str:
        return cells[self.key] if self.key < len(cells) else ""

    def is_key(self, cell: str) -> bool:
        kind = kind_of(cell, self.date_format)
        return kind == self.kinds[self.key] or (len(self.kinds) == 1 and kind == "empty")

    def is_data(self, row: Row) -> bool:
        cell = self.key_cell(row.cells)
        is_year = bool(re.fullmatch(r"\d{4}", cell)) and len(row.cells) == len(self.kinds)
        return not row.is_comment and (self.is_key(cell) or is_year)

    def is_struck_out(self, row: Row) -> bool:
        """Whether a comment is a row of data."""
        return len(row.cells) == len(self.kinds) and self.is_data(row._replace(is_comment=False))


def cells_of(line: str, delimiter: str) -> list[str]:
    return _first_row([line], delimiter)[0]


def _first_row(lines: Iterable[str], delimiter: str) -> tuple[list[str], int]:
    """Its cells, and how many lines it takes."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((x + "\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    return [cell.strip().removeprefix("'") for cell in next(reader, [])], reader.line_num


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Those that are not blank. A comment's cells are without its mark."""
    start = 0
    while start < len(lines):
        mark = COMMENT.match(lines[start])
        own = [lines[start][mark.end() :]] if mark else lines[start : start + _LONGEST_HEADING]
        cells, count = _first_row(own, delimiter)
        if count == _LONGEST_HEADING:  # a quote that is never closed
            cells, count = _first_row(own[:1], delimiter)
        if any(cells):
            yield Row(start + 1, cells, bool(mark))
        start += count
