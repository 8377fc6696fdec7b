"""Finding the table in a text. Its layout comes from a sample of lines, and pandas parses them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables import headers
from xrextremes.io.reading.tables.columns import Column, Table, kind_of, name_and_units, usual_kind
from xrextremes.io.reading.tables.flags import has_name_of_flag
from xrextremes.io.reading.tables.headers import Form, Row
from xrextremes.io.reading.tables.numbers import (
    BLANKS,
    decimal_mark,
    have_decimal_point,
    parse_degrees,
    shapes_of,
)

_COMMENT = re.compile(r"\s*#+(?!N/?A\b|NV\b|[A-Z/0]+[!?])\s*")  # and not a spreadsheet's error
_LABEL = re.compile(r"(?i)id\b|code|n[or]\b|num|sta\w*n\b|site")
# Before version 3.1, pandas may round the last digit wrongly unless it is asked not to.
_IS_PANDAS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS = {} if _IS_PANDAS_EXACT else {"float_precision": "round_trip"}
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = (10, 100), 8000
_SPARE_COLUMNS = 2  # read beyond the last one, to see rows that are too long
_LONGEST_HEADING = 10  # lines


def find_table(text: str, delimiter: str | None, options: ReadOptions) -> Table:
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if not (sample := _sample(lines)):
        raise ValueError("it has no line with a number")
    if stated := re.match(r"(?i)sep=(.)", lines[0]):
        delimiter, lines[0] = stated[1], ""
    delimiter = delimiter or _delimiter(sample, options.date_format)
    rows = [_split([line], delimiter)[0] for line in sample]
    form = _form(rows, delimiter, options.date_format)
    above, first = _above_data(lines, form, options)
    header, is_sure = headers.find_header(above, form, options.variables or ())
    between = [row for row in above if header and row.line > header.line]
    first = next((row for row in between if _is_data(row, form, options)), first)
    between = [row for row in between if row.line < first.line]
    preamble = lines[: (header or first).line - 1]
    names = _names(header, first, form) or headers.listed_headings(preamble, len(form.kinds))
    table = _parsed(
        lines, first.line, names, _measurements(rows, names, form, options), form, options
    )
    table.preamble = preamble
    _keep_data(table, lines, header, between, form, options)
    for row in between:
        if headers.describes_columns(row, form):
            _describe(table, row)
        elif _is_struck_out(row, form, options) or (
            not row.is_comment and re.search(r"\w", "".join(row.cells))
        ):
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
    for column in table.of_kind("number"):
        if column.is_parsed:
            known = column.values[np.isfinite(column.values)]
            yield np.array([f"{x:.1f}" for x in known[:1]], object)
        elif headers.position_kind(column.name):  # which has no thousands, and so leaves no doubt
            yield column.texts if have_decimal_point(column.texts[:20]) else column.texts[:0]
        elif (
            not has_name_of_flag(column.name) or len(table.of_kind("number")) < 2
        ):  # codes may be "2,7"
            yield column.texts


def _split(lines: Iterable[str], delimiter: str) -> tuple[list[str], int]:
    """The cells of the first row, and how many lines it takes."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((x + "\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    return [cell.strip().removeprefix("'") for cell in next(reader, [])], reader.line_num


def _rows(lines: list[str], delimiter: str, start: int = 0) -> Iterator[Row]:
    while start < len(lines):
        mark = _COMMENT.match(lines[start])
        own = [lines[start][mark.end() :]] if mark else lines[start : start + _LONGEST_HEADING]
        cells, count = _split(own, delimiter)
        if count == _LONGEST_HEADING:  # a quote that is never closed
            cells, count = _split(own[:1], delimiter)
        if any(cells):
            yield Row(start + 1, cells, bool(mark))
        start += count


def _sample(lines: list[str]) -> list[str]:
    """Lines with a number from all over the table, without its start, where titles are."""
    spread = lines[:: 1 + len(lines) // 2000]
    body = [x for x in spread if re.search(r"\d", x) and not _COMMENT.match(x)]
    body = body[(len(body) + 2) // 4 :]
    count = np.clip(_SAMPLE_CHARACTERS // max(map(len, body), default=1), *_SAMPLE_ROWS)
    return body[:: max(1, len(body) // count)]


def _delimiter(sample: list[str], date_format: str | None) -> str:
    """The one that gives equal rows, and the least that is neither a number nor a date."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [_split([line], delimiter)[0] for line in sample]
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
    if (
        key := next(itertools.chain(usual, filter(is_filled, numbers), dates, numbers), None)
    ) is None:
        raise ValueError("none of its columns holds dates or numbers")
    return Form(delimiter, kinds, key)


def _is_key(cell: str, form: Form, options: ReadOptions) -> bool:
    kind = kind_of(cell, options.date_format)
    return kind == form.kinds[form.key] or (len(form.kinds) == 1 and kind == "empty")


def _is_data(row: Row, form: Form, options: ReadOptions) -> bool:
    cell = row.cells[form.key] if form.key < len(row.cells) else ""
    is_year = bool(re.fullmatch(r"\d{4}", cell)) and len(row.cells) == len(form.kinds)
    return not row.is_comment and (_is_key(cell, form, options) or is_year)


def _is_struck_out(row: Row, form: Form, options: ReadOptions) -> bool:
    """Whether a comment is a row of data."""
    is_whole = len(row.cells) == len(form.kinds)
    return is_whole and _is_data(row._replace(is_comment=False), form, options)


def _above_data(lines: list[str], form: Form, options: ReadOptions) -> tuple[list[Row], Row]:
    """The rows above the first three of data that follow each other, and the first of those."""
    rows, run = list[Row](), 0
    for row in _rows(lines, form.delimiter):
        rows.append(row)
        is_data = _is_data(row, form, options) and not (run == 0 and _lists_years(row.cells))
        if (run := run + 1 if is_data else 0) == 3:
            return rows[:-3], rows[-3]
    # A table of one or two rows, perhaps with a note below them.
    data = [
        k for k, x in enumerate(rows) if _is_data(x, form, options) and not _lists_years(x.cells)
    ]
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


def _measurements(
    sample: list[list[str]], names: list[str], form: Form, options: ReadOptions
) -> set[int]:
    """The columns that pandas may parse as numbers, which is fastest. Labels keep their text."""
    named = {str(x).casefold() for x in (options.station, *options.where, *options.quality)}
    return {
        k
        for k, name in enumerate(names)
        if k != form.key
        and options.decimal != ","
        and name.casefold() not in named
        and not _LABEL.search(name)
        and have_decimal_point([row[k] for row in sample if k < len(row)])
    }


def _parsed(
    lines: list[str],
    first: int,
    names: list[str],
    measurements: set[int],
    form: Form,
    options: ReadOptions,
) -> Table:
    """All rows from the line `first` on, with spare columns."""
    body = lines[first - 1 :]
    text, numbers = "\n".join(body), np.arange(first, len(lines) + 1)
    comments = [k for k, x in enumerate(body, first) if _COMMENT.match(x)] if "#" in text else []
    # pandas gives a row for an empty line, and those are dropped later like any other.
    if comments or form.delimiter == " ":
        is_blank = np.array([not line or line.isspace() for line in body])
        numbers = np.setdiff1d(numbers[~is_blank], comments, assume_unique=True)
        text = "\n".join([lines[k - 1] for k in numbers.tolist()])
    text = text.rstrip("\n")
    numbers = numbers[: text.count("\n") + 1]
    headings = [*names, *[""] * _SPARE_COLUMNS]
    ruler = form.delimiter.join("0" * len(headings))  # pandas takes the width from the first line
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{ruler}\n{text}".encode(errors="replace")),
            sep=r"\s+" if form.delimiter == " " else form.delimiter,
            header=None,
            usecols=range(len(headings)),
            dtype={k: object for k in range(len(headings)) if k not in measurements},
            keep_default_na=False,
            na_values=dict.fromkeys(measurements, BLANKS[form.delimiter == " " :]),
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError:
        line = next((k for k in numbers if lines[k - 1].count('"') % 2), first)
        raise ValueError(f"the quotation mark in line {line} is never closed. Remove it") from None
    arrays = (cells.to_numpy()[1:] for _, cells in frame.items())
    columns = [
        Column.of(
            heading, k + 1, x if x.dtype.kind in "fO" else x.astype(float), options.date_format
        )
        for k, (heading, x) in enumerate(zip(headings, arrays, strict=True))
    ]
    if len(frame) - 1 < len(numbers):
        numbers = _first_lines(columns, numbers, form)
    table = Table(columns, numbers)
    for line in comments:
        row = next(_rows([lines[line - 1]], form.delimiter), None)
        if row and _is_struck_out(row, form, options):
            table.left_out[line] = row.cells
    return table


def _first_lines(columns: list[Column], numbers: NDArray, form: Form) -> NDArray:
    """The line in which each row starts, if quoted cells run over several."""
    extra = np.sum([np.char.count(x.texts.astype(str), "\n")[x.codes] for x in columns], axis=0)
    starts = numbers[np.minimum(np.arange(len(extra)) + np.cumsum(extra) - extra, len(numbers) - 1)]
    for row in np.flatnonzero(extra):
        later = [x for own in columns for x in own.texts[own.codes[row]].split("\n")[1:]]
        if any(x.count(form.delimiter) >= form.key + 1 and re.search(r"\d{4}", x) for x in later):
            raise ValueError(
                f"a quotation mark in line {starts[row]} swallows the rows below. Remove it"
            )
    return starts


def _keep_data(
    table: Table,
    lines: list[str],
    header: Row | None,
    between: list[Row],
    form: Form,
    options: ReadOptions,
) -> None:
    """Leaves out totals, notes and repeated headers. Raises for a damaged row among the data."""
    key = table.columns[form.key]
    codes, shapes = pd.factorize(np.array(shapes_of(key.texts), object))
    is_data = np.array([_is_key(x, form, options) for x in shapes])[codes][key.codes]
    if form.kinds[form.key] == "date" and "0000" in shapes and _is_yearly(key):
        is_data |= (shapes == "0000")[codes][
            key.codes
        ]  # an old peak, of which only the year is known
    if not is_data.any():
        raise ValueError("it has no rows of data")
    ends, names = table.lines[is_data][[0, -1]], header.cells if header else []
    repeats = [names, *(row.cells for row in between)]
    for line in table.lines[~is_data].tolist():
        cells = _split([lines[line - 1]], form.delimiter)[0]
        if not any(cells) or cells in repeats:
            continue
        cell = cells[form.key] if form.key < len(cells) else ""
        is_header = 2 * len(set(filter(None, cells)) & set(names)) > len(names)
        is_shuffled = any(x != name and x in names for x, name in zip(cells, names, strict=False))
        if line < ends[1] and is_header and is_shuffled:
            raise ValueError(
                f"line {line} is a second header, with other columns. Split the file there"
            )
        if ends[0] < line < ends[1] and kind_of(cell) != "empty" and re.search(r"\d", cell):
            raise ValueError(
                f"{cell!r} in line {line} is not a {form.kinds[form.key]} like those around it"
            )
        table.left_out[line] = cells
    if not is_data.all():
        table.keep_rows(is_data)
        table.columns = [column.with_kind(options.date_format) for column in table.columns]
    table.columns, spare = table.columns[:-_SPARE_COLUMNS], table.columns[-_SPARE_COLUMNS:]
    is_wrong = np.any([(x.texts != "")[x.codes] for x in spare], axis=0)
    if form.delimiter == " ":  # there is no way to tell which cell is absent
        is_wrong |= not table.columns[-1].is_parsed and table.columns[-1].cells == ""
    if is_wrong.any():
        line = table.lines[is_wrong.argmax()]
        raise ValueError(
            f"line {line} has {len(_split([lines[line - 1]], form.delimiter)[0])} cells where "
            f"{len(table.columns)} are expected. Give every column a name, mark missing values, "
            "and separate numbers with a decimal comma by ;"
        )


def _is_yearly(dates: Column) -> bool:
    return dates.count <= 2 * len(set(re.findall(r"\d{4}", " ".join(dates.texts))))


def _describe(table: Table, row: Row) -> None:
    """Takes units or positions from a row below the header."""
    label = row.cells[0]
    kind = headers.position_kind(name_and_units(label)[0])
    for column, text in zip(table.columns, row.cells, strict=False):
        if kind and kind_of(text) == "number":
            column.attrs[kind] = float(parse_degrees([text])[0])
        elif not (kind or column.units or re.fullmatch(r"-*|[\d.,]+[sdn]?", text)):
            column.units = text.strip("()[]")  # but not USGS's widths, such as 14n
