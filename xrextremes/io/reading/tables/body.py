"""Parsing a table's rows with pandas once its layout is known, and checking each of them."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables.columns import Column, Table, kind_of
from xrextremes.io.reading.tables.lines import COMMENT, Form, cells_of, rows_of
from xrextremes.io.reading.tables.numbers import BLANKS, have_decimal_point, shapes_of

_LABEL = re.compile(r"(?i)id\b|code|n[or]\b|num|sta\w*n\b|site")
_SPARE_COLUMNS = 2  # read beyond the last one, to see rows that are too long
_MANY_LINES, _DRAWN_LINES = 50_000, 2000  # a long table, and how many show which columns repeat
# Before version 3.1, pandas may round the last digit wrongly unless it is asked not to.
_IS_PANDAS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS = {} if _IS_PANDAS_EXACT else {"float_precision": "round_trip"}


def parse_rows(
    lines: list[str],
    first: int,
    names: list[str],
    sample: list[list[str]],
    form: Form,
    options: ReadOptions,
) -> Table:
    """All rows from the line `first` on, with spare columns that `keep_data` checks and drops."""
    body = lines[first - 1 :]
    text, numbers = "\n".join(body), np.arange(first, len(lines) + 1)
    comments = [k for k, x in enumerate(body, first) if COMMENT.match(x)] if "#" in text else []
    # pandas gives a row for an empty line, and those are dropped later like any other.
    if comments or form.delimiter == " ":
        is_blank = np.array([not line or line.isspace() for line in body])
        numbers = np.setdiff1d(numbers[~is_blank], comments, assume_unique=True)
        text = "\n".join([lines[k - 1] for k in numbers.tolist()])
    text = text.rstrip("\n")
    numbers = numbers[: text.count("\n") + 1]
    headings = [*names, *[""] * _SPARE_COLUMNS]
    measurements = _measurements(sample, names, form, options)
    types = dict.fromkeys(range(len(headings)), object) | _repeating(body, len(headings), form)
    # pandas takes the width from the first line. A letter keeps it from making numbers of labels.
    ruler = form.delimiter.join("0" if k in measurements else "x" for k in range(len(headings)))
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{ruler}\n{text}".encode(errors="replace")),
            sep=r"\s+" if form.delimiter == " " else form.delimiter,
            header=None,
            usecols=range(len(headings)),
            dtype={k: kind for k, kind in types.items() if k not in measurements},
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
    columns = [
        Column.of(heading, k + 1, _without_ruler(cells), form.date_format)
        for heading, (k, cells) in zip(headings, frame.items(), strict=True)
    ]
    table = Table(
        columns, numbers if len(frame) > len(numbers) else _first_lines(columns, numbers, form)
    )
    for line in comments:
        row = next(rows_of([lines[line - 1]], form.delimiter), None)
        if row and form.is_struck_out(row):
            table.left_out[line] = row.cells
    return table


def _measurements(
    sample: list[list[str]], names: list[str], form: Form, options: ReadOptions
) -> set[int]:
    """The columns that pandas may parse as numbers, which is fastest. Labels keep their text."""
    named = {str(x).casefold() for x in (options.station, *options.where, *options.quality)}
    return {
        k
        for k, name in enumerate(names if options.decimal != "," else ())
        if k != form.key
        and name.casefold() not in named
        and not _LABEL.search(name)
        and have_decimal_point([row[k] for row in sample if k < len(row)])
    }


def _repeating(body: list[str], width: int, form: Form) -> dict[int, Any]:
    """The columns of a long table that repeat their texts, and so read fastest as categories."""
    if len(body) < _MANY_LINES:
        return {}
    drawn = np.random.default_rng(0).choice(len(body), _DRAWN_LINES, replace=False)
    rows = [
        (body[k].split(form.delimiter.strip(" ") or None) + [""] * width)[:width] for k in drawn
    ]
    columns = enumerate(zip(*rows, strict=True))
    return {k: "category" for k, cells in columns if len(set(cells)) < 0.95 * _DRAWN_LINES}


def _without_ruler(cells: pd.Series) -> Any:
    if cells.dtype == "category":
        return cells.array[1:]
    values = cells.to_numpy()[1:]
    return values if values.dtype.kind in "fO" else values.astype(float)


def _first_lines(columns: list[Column], numbers: NDArray, form: Form) -> NDArray:
    """The line in which each row starts, if quoted cells run over several."""
    extra = np.sum([np.char.count(x.texts.astype(str), "\n")[x.codes] for x in columns], axis=0)
    starts = numbers[np.minimum(np.arange(len(extra)) + np.cumsum(extra) - extra, len(numbers) - 1)]
    for row in np.flatnonzero(extra):
        later = [x for own in columns for x in own.texts[own.codes[row]].split("\n")[1:]]
        if any(x.count(form.delimiter) > form.key and re.search(r"\d{4}", x) for x in later):
            raise ValueError(
                f"a quotation mark in line {starts[row]} swallows the rows below. Remove it"
            )
    return starts


def keep_data(table: Table, lines: list[str], heading_rows: list[list[str]], form: Form) -> None:
    """Leaves out totals, notes and repeats of the header's rows. Raises for a damaged row."""
    key, kind = table.columns[form.key], form.kinds[form.key]
    codes, shapes = pd.factorize(np.array(shapes_of(key.texts), object))
    # Of an old peak, only the year may be known.
    takes_years = kind == "date" and "0000" in shapes and _is_yearly(key)
    is_key = np.array([form.is_key(x) or (takes_years and x == "0000") for x in shapes])
    if not (is_data := is_key[codes][key.codes]).any():
        raise ValueError("it has no rows of data")
    first, last = table.lines[is_data][[0, -1]]
    for line in table.lines[~is_data].tolist():
        cells = cells_of(lines[line - 1], form.delimiter)
        if not any(cells) or cells in heading_rows:
            continue
        if line < last and heading_rows and _is_shuffled(cells, heading_rows[0]):
            raise ValueError(
                f"line {line} is a second header, with other columns. Split the file there"
            )
        cell = form.key_cell(cells)
        if first < line < last and kind_of(cell) != "empty" and re.search(r"\d", cell):
            raise ValueError(f"{cell!r} in line {line} is not a {kind} like those around it")
        table.left_out[line] = cells
    if not is_data.all():
        table.keep_rows(is_data)
        table.columns = [column.with_kind(form.date_format) for column in table.columns]
    _drop_spare_columns(table, lines, form)


def _is_yearly(dates: Column) -> bool:
    return dates.count <= 2 * len(set(re.findall(r"\d{4}", " ".join(dates.texts))))


def _is_shuffled(cells: list[str], header: list[str]) -> bool:
    is_header = 2 * len(set(filter(None, cells)) & set(header)) > len(header)
    return is_header and any(
        x != name and x in header for x, name in zip(cells, header, strict=False)
    )


def _drop_spare_columns(table: Table, lines: list[str], form: Form) -> None:
    table.columns, spare = table.columns[:-_SPARE_COLUMNS], table.columns[-_SPARE_COLUMNS:]
    is_wrong = np.any([(x.texts != "")[x.codes] for x in spare], axis=0)
    last = table.columns[-1]
    if form.delimiter == " " and not last.is_parsed:  # there is no way to tell which cell is absent
        is_wrong |= (last.texts == "")[last.codes]
    if is_wrong.any():
        line = table.lines[is_wrong.argmax()]
        raise ValueError(
            f"line {line} has {len(cells_of(lines[line - 1], form.delimiter))} cells where "
            f"{len(table.columns)} are expected. Give every column a name, and mark missing "
            "values. If the numbers have a decimal comma, separate the cells with semicolons"
        )
