"""A table's quality flags: which columns they are, and which series each is about."""

import re
from collections.abc import Collection

import numpy as np

from xrextremes.io.reading.tables.columns import Column, Table

_FLAG_WORD = re.compile(
    r"(?i)q[acfn]?|[mqs]?flags?|flg|qual(i[tdf]\w+)?|[kc](w?|v)ali[td]\w+|status|code|cd|sym(bol)?"
    r"|attributes|valid\w*|grade|approv\w+|remarks?"
)
_MOST_CODES = {"number": 32, "text": 256, "empty": 32}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def _subject(column: Column, table: Table) -> str | None:
    """What is left of a flag's name without the word for a flag; None for any other name."""
    words = _words(column.name)
    rest = [word for word in words if not _FLAG_WORD.fullmatch(word)]
    if len(rest) < len(words):
        return "".join(rest).casefold()
    is_prefixed = column.name[:1] in ("Q", "q") and any(
        x.name == column.name[1:] for x in table.columns
    )
    return "".join(_words(column.name[1:])).casefold() if is_prefixed and column.name[1:] else None


def is_flag(column: Column, table: Table) -> bool:
    """By its name and its few codes, since Q is also a discharge. Without a name, by its codes."""
    if column.count > _MOST_CODES.get(column.kind, 0):
        return False
    if column.kind == "number":
        known = column.values[~np.isnan(column.values)]
        if (known % 1).any() or 2 * len(known) > len(table) or len(table.of_kind("number")) < 2:
            return False
    if column.name:
        return _subject(column, table) is not None
    is_short = all(len(text) < 2 for text in column.texts)
    has_measurements = any(x.count > _MOST_CODES["number"] for x in table.of_kind("number"))
    return is_short and has_measurements and (column.kind != "text" or "" in column.texts)


def flagged_by(flag: Column, series: Collection[Column], table: Table) -> list[Column]:
    """The series whose name the flag has, or the one before it if several flags share a name.

    Any other flag is about all the series.
    """
    subject = _subject(flag, table)
    names = {column: "".join(_words(column.name)).casefold() for column in series}
    named = [x for x, name in names.items() if subject and name == subject]
    named = named or [
        x for x, name in names.items() if len(subject or "") > 1 and name.startswith(str(subject))
    ]
    has_twin = any(x is not flag and flag.name and x.name == flag.name for x in table.columns)
    before = [column for column in series if column.number < flag.number][-1:] if has_twin else []
    return named or before or list(series)
