"""Which of the lines above a table's data is its header, and what that calls each column."""

import re
from collections.abc import Collection
from typing import Any

from xrextremes.core.units import is_unit
from xrextremes.io.reading.tables.columns import kind_of, name_and_units
from xrextremes.io.reading.tables.lines import Form, Row

YEAR = r"(\w+[ _])?years?|yr|yy|yyyy|jahr|ann[eé]e|a[ñn]n?o"
DATE = (
    r"(\w+[ _])?(dat[aeo]|datum|fecha|time|zeit)([ _/]?\w+)?|t|day|tag|jour|month|\w+_dt"
    r"|(yyyy|aaaa|jjjj)mm\w*"
)
_POSITIONS = {
    "latitude": r"(\w+[ _])?lat(itud(e|o|ine)?)?([ _.](dd|deg\w*|dec\w*|n|va|wgs\w*))?|(geo\.? "
    "?)?breite(ngrad)?",
    "longitude": r"(\w+[ _])?(long?|lng|longitud(e|o|ine)?)([ "
    r"_.](dd|deg\w*|dec\w*|e|va|wgs\w*))?|geo\.? ?l(ä|ae)nge|l(ä|ae)ngengrad",
}
_PROSE = re.compile(r"(?i)the|of|in|an?|and|is|are|for|from|with|by|to|at|on|over|[-–=]|.*:")


def position_kind(name: str) -> str | None:
    return next((k for k, pattern in _POSITIONS.items() if re.fullmatch(pattern, name, re.I)), None)


def names_places(cells: list[str]) -> bool:
    return {position_kind(name_and_units(x)[0]) for x in cells} >= set(_POSITIONS)


def _names_time(cell: str) -> bool:
    return bool(re.fullmatch(f"{YEAR}|{DATE}", name_and_units(cell)[0], re.I))


def _key_cell(row: Row, form: Form) -> str:
    return row.cells[min(form.key, len(row.cells) - 1)]


def _holds_units(row: Row, form: Form) -> bool:
    pairs = enumerate(zip(row.cells, form.kinds, strict=False))
    cells = [cell for k, (cell, kind) in pairs if kind == "number" and k != form.key][:20]
    return 2 * sum(x in "-" or is_unit(x.strip("()[]")) for x in cells) > len(cells)


def _is_full(row: Row, form: Form) -> bool:
    """Whether the row has a cell for most columns, as a title has not."""
    used, filled = sum(kind != "empty" for kind in form.kinds), sum(map(bool, row.cells))
    is_title = filled == 1 and used > 1 and bool(row.cells[0])
    return len(row.cells) >= len(form.kinds) - 1 and 2 * filled >= used and not is_title


def _is_prose(row: Row, form: Form) -> bool:
    """A sentence has words enough for any table whose columns are parted by spaces."""
    if form.delimiter != " ":
        names = [name_and_units(cell)[0] for cell in row.cells]
        return row.is_comment and any(": " in x or "=" in x or x.count(" ") > 4 for x in names)
    words = [x for x in row.cells if len(x) > 1 or not x.isupper()]  # "A" may be a station
    is_named = _names_time(_key_cell(row, form))
    is_long = len(row.cells) > len(form.kinds) and (row.is_comment or not is_named)
    numbers = sum(kind_of(x) == "number" for x in row.cells)  # a header's are stations, or days
    is_sentence = any(map(_PROSE.fullmatch, words)) or (
        row.is_comment and 0 < 2 * numbers < len(row.cells)
    )
    return is_long or (is_sentence and (row.is_comment or not is_named))


def _states_date(row: Row) -> bool:
    """As in the line of metadata "data,last,2020-09-30"."""
    return len(row.cells) < 4 and kind_of(row.cells[-1]) == "date" and len(row.cells[-1]) > 7


def _with_units_joined(row: Row, form: Form) -> Row:
    """Spaces part "hs (m)" too."""
    joined = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row.cells))
    is_parted = form.delimiter == " " and len(row.cells) > len(form.kinds)
    return row._replace(cells=joined) if is_parted else row


def find_header(
    above: list[Row], form: Form, variables: Collection[Any]
) -> tuple[Row | None, bool]:
    """The header if there is one, and whether it is beyond doubt."""
    full = [x for row in above if _is_full(x := _with_units_joined(row, form), form)]
    full = [row for row in full if not _is_prose(row, form)]
    if form.delimiter == " ":  # any comment may have as many words, so only the last two count
        worded = [row.line for row in above if re.search(r"\w", "".join(row.cells))]
        full = [row for row in full if not row.is_comment or row.line in worded[-2:]]
    dated = [row.line for row in full if _states_date(row)]
    full = [row for row in full if row.line not in dated]
    named = [row for row in full if _names_time(_key_cell(row, form))]
    # A row of units may name the time too, as NDBC's "yr" does.
    if len(named) > 1 and name_and_units(_key_cell(named[-1], form))[0].lower() in ("yr", "time"):
        named.pop()
    if named:
        return named[-1], True
    full = [row for row in full if row.line > max(dated, default=0)]
    plain = [
        row
        for row in full
        if not row.is_comment
        or any(_names_time(x) or name_and_units(x)[0] in variables for x in row.cells)
        or names_places(row.cells)
    ]
    if places := [
        row for row in plain if names_places(row.cells) and len(row.cells) == len(form.kinds)
    ]:
        return places[-1], True
    others = [
        x for x in plain if not re.match("(?i)lat|lon|elev|alt|unit", _key_cell(x, form))
    ] or plain
    if others:
        return next((x for x in reversed(others) if not _holds_units(x, form)), others[0]), True
    # NumPy writes its header as a comment. Among several comments, one may well have as many words.
    is_alone = len(above) == 1 or form.delimiter != " "
    if (
        full
        and is_alone
        and full[-1].line == above[-1].line
        and len(full[-1].cells) == len(form.kinds)
    ):
        return full[-1], False
    return None, True


def describes_columns(row: Row, form: Form) -> bool:
    """Whether a row between the header and the data gives units, positions or the like."""
    if not _is_full(row, form):
        return False
    if row.is_comment:
        is_labelled = _names_time(_key_cell(row, form)) or bool(position_kind(row.cells[0]))
        return len(row.cells) == len(form.kinds) and (is_labelled or _holds_units(row, form))
    # Numbers need a label, such as "elevation", in place of the time. Else the row is damaged data.
    is_labelled = (
        form.key == 0 and kind_of(row.cells[0]) == "text" and not row.cells[0][0].isdigit()
    )
    return is_labelled or not any(kind_of(x) == "number" and x != "1" for x in row.cells)


def listed_headings(preamble: list[str], width: int) -> list[str]:
    """Of a table whose comments describe its columns one by one, as in "COLUMN 3 Sea level"."""
    matches = (re.match(r"(?i)[#\s]*col(?:umn)? ?(\d+)\W+(.*\S)", line) for line in preamble)
    listed = {int(match[1]): match[2] for match in matches if match}
    is_whole = set(listed) == set(range(1, width + 1))
    return [listed[k + 1] if is_whole else "" for k in range(width)]
