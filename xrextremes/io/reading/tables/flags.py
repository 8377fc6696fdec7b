"""A table's quality flags: which columns they are, and which series each is about."""

import re
from collections.abc import Collection

import numpy as np

from xrextremes.io.reading.tables.columns import Column, Table

_FLAG_WORD = re.compile(
    r"(?i)q[acfn]?|[mqs]?flags?|flg|qual(i[tdf]\w+)?|[kc](w?|v)ali[td]\w+|status|code|cd|sym(bol)?"
    r"|attributes|valid\w*|grade|approv\w+|remarks?|ind"
)
_MOST_CODES = {"number": 32, "text": 256, "empty": 32}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def has_name_of_flag(name: str) -> bool:
    """Beyond doubt, and so not Q."""
    return any(len(word) > 1 and _FLAG_WORD.fullmatch(word) for word in _words(name))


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
        is_switch = len(column.name) == 1 and set(column.texts) <= {"0", "1"}
        is_mark = (
            column.kind == "text"
            and max(map(len, column.texts)) < 4
            and column.holds([""]).mean() > 0.8
        )
        return is_switch or is_mark or _subject(column, table) is not None
    is_short = all(len(text) < 2 for text in column.texts)
    has_measurements = any(x.count > _MOST_CODES["number"] for x in table.of_kind("number"))
    return is_short and has_measurements and (column.kind != "text" or "" in column.texts)


def flagged_by(flag: Column, series: Collection[Column], table: Table) -> list[Column]:
    """The series whose name the flag has. Any other flag is about all the series.

    But flags that differ only by a number, or not at all, are each about the series beside them.
    """
    subject = _subject(flag, table)
    names = {column: "".join(_words(column.name)).casefold() for column in series}
    named = [x for x, name in names.items() if subject and name == subject]
    named = named or [
        x for x, name in names.items() if len(subject or "") > 1 and name.startswith(str(subject))
    ]
    stem = flag.name.rstrip("0123456789")
    twins = [x.number for x in table.columns if stem and x.name.rstrip("0123456789") == stem]
    if named or len(twins) < 2 or not series:
        return named or list(series)
    places = np.searchsorted(twins, [column.number for column in series])
    comes_first = places.max() == len(twins)  # or else the last series would have no flag
    return [
        x
        for x, k in zip(series, places, strict=True)
        if k - comes_first == twins.index(flag.number)
    ]
