"""Finding the table in a text: its delimiter, its kinds of column, and where its data start."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables import headers
from xrextremes.io.reading.tables.body import keep_data, parse_rows
from xrextremes.io.reading.tables.columns import Table, kind_of, name_and_units, usual_kind
from xrextremes.io.reading.tables.flags import has_name_of_flag
from xrextremes.io.reading.tables.lines import COMMENT, Form, Row, cells_of, rows_of
from xrextremes.io.reading.tables.numbers import (
    decimal_mark,
    have_decimal_point,
    parse_degrees,
    shapes_of,
)

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = (10, 100), 8000


def find_table(text: str, delimiter: str | None, options: ReadOptions) -> Table:
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    if not (sample := _sample(lines)):
        raise ValueError("it has no line with a number")
    if stated := re.match(r"(?i)sep=(.)", lines[0]):
        delimiter, lines[0] = stated[1], ""
    delimiter = delimiter or _delimiter(sample, options.date_format)
    rows = [cells_of(line, delimiter) for line in sample]
    form = _form(rows, delimiter, options.date_format)
    above, first = _above_data(lines, form)
    header, is_sure = headers.find_header(above, form, options.variables or ())
    between = [row for row in above if header and row.line > header.line]
    first = next(filter(form.is_data, between), first)
    between = [row for row in between if row.line < first.line]
    preamble = lines[: (header or first).line - 1]
    names = _names(header, first, form) or headers.listed_headings(preamble, len(form.kinds))
    table = parse_rows(lines, first.line, names, rows, form, options)
    table.preamble = preamble
    keep_data(table, lines, [row.cells for row in (header, *between) if row], form)
    for row in between:
        has_words = not row.is_comment and re.search(r"\w", "".join(row.cells))
        if headers.describes_columns(row, form):
            _describe(table, row)
        elif has_words or form.is_struck_out(row):
            table.left_out[row.line] = row.cells
    if not is_sure and header:
        table.warnings.append(f"The columns were named after the comment in line {header.line}.")
    table.remarks.append(f"The header is line {header.line}." if header else "There is no header.")
    decimal = options.decimal or decimal_mark(list(_evidence_of_mark(table)), delimiter)
    for column in table.columns:
        column.decimal = decimal
    return table


def _evidence_of_mark(table: Table) -> Iterator[NDArray]:
    """The texts of the columns that say which the decimal mark is."""
    for column in (numeric := table.of_kind("number")):
        if column.is_parsed:
            known = column.values[np.isfinite(column.values)]
            yield np.array([f"{x:.1f}" for x in known[:1]], object)
        elif headers.position_kind(column.name):  # which has no thousands, and so leaves no doubt
            yield column.texts if have_decimal_point(column.texts[:20]) else column.texts[:0]
        elif not has_name_of_flag(column.name) or len(numeric) < 2:  # a flag may be "2,7"
            yield column.texts


def _sample(lines: list[str]) -> list[str]:
    """Lines with a number from all over the table, without its start, where titles are."""
    spread = lines[:: 1 + len(lines) // 500]
    body = [x for x in spread if re.search(r"\d", x) and not COMMENT.match(x)]
    body = body[(len(body) + 2) // 4 :]
    count = np.clip(_SAMPLE_CHARACTERS // max(map(len, body), default=1), *_SAMPLE_ROWS)
    return body[:: max(1, len(body) // count)]


def _delimiter(sample: list[str], date_format: str | None) -> str:
    """The one that gives equal rows, and the least that is neither a number nor a date."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [cells_of(line, delimiter) for line in sample]
        count = max(Counter(map(len, rows)).values())
        is_split = sum(len(row) > 1 for row in rows) > 0.6 * len(rows)
        if is_split and (count > 0.6 * len(rows) or delimiter != " "):
            if delimiter not in ", ":
                return delimiter
            shapes = shapes_of([cell for row in rows for cell in row])
            scores[delimiter] = np.mean([kind_of(x, date_format) != "text" for x in shapes])
    return max(scores, key=lambda delimiter: scores[delimiter], default=",")


def _form(sample: list[list[str]], delimiter: str, date_format: str | None) -> Form:
    counts = Counter(map(len, sample))
    width = max(counts, key=lambda count: (counts[count], count))
    columns = [shapes_of([row[k] if k < len(row) else "" for row in sample]) for k in range(width)]
    kinds = [usual_kind(column, date_format) for column in columns]

    def is_filled(k: int) -> bool:
        return sum(kind_of(x, date_format) == kinds[k] for x in columns[k]) > 0.9 * len(sample)

    dates, numbers = ([k for k, x in enumerate(kinds) if x == kind] for kind in ("date", "number"))
    # A date that most rows lack, such as that of a last revision, is not the rows' own.
    usual = [k for k in dates if 2 * columns[k].count("") <= len(sample)]
    if not (keys := [*usual, *itertools.islice(filter(is_filled, numbers), 1), *dates, *numbers]):
        raise ValueError("none of its columns holds dates or numbers")
    return Form(delimiter, kinds, keys[0], date_format)


def _above_data(lines: list[str], form: Form) -> tuple[list[Row], Row]:
    """The rows above the first three of data that follow each other, and the first of those."""
    rows, run = list[Row](), 0
    for row in rows_of(lines, form.delimiter):
        rows.append(row)
        is_data = form.is_data(row) and not (run == 0 and _lists_years(row.cells))
        if (run := run + 1 if is_data else 0) == 3:
            return rows[:-3], rows[-3]
    # A table of one or two rows, perhaps with a note below them.
    data = [k for k, x in enumerate(rows) if form.is_data(x) and not _lists_years(x.cells)]
    if not data:
        raise ValueError("it has no rows of data")
    start = data[-1] - (data[-1] - 1 in data)
    return rows[:start], rows[start]


def _lists_years(cells: list[str]) -> bool:
    """Whether these are the headings of a table with a column for each year."""
    years = [int(x) for x in cells if re.fullmatch(r"(1[6-9]|2[0-3])\d\d", x)]
    return sum(abs(b - a) == 1 for a, b in itertools.pairwise(years)) >= max(2, 0.7 * len(years))


def _names(header: Row | None, first: Row, form: Form) -> list[str]:
    if header is None:
        return []
    names, key = header.cells, form.key
    if len(names) == len(form.kinds) - 1:
        if form.delimiter == " " and form.kinds[key : key + 2] == ["date", "clock"]:
            return [*names[: key + 1], "", *names[key + 1 :]]
        if first.cells[-1] and (key or first.cells[0] == "1"):
            return ["", *names]  # R leaves the column of row names without one
    return names


def _describe(table: Table, row: Row) -> None:
    """Takes units or positions from a row below the header."""
    label = row.cells[0]
    kind = headers.position_kind(name_and_units(label)[0])
    for column, text in zip(table.columns, row.cells, strict=False):
        if kind and kind_of(text) == "number":
            column.attrs[kind] = float(parse_degrees([text])[0])
        elif not (kind or column.units or re.fullmatch(r"-*|[\d.,]+[sdn]?", text)):
            column.units = text.strip("()[]")  # but not USGS's widths, such as 14n
