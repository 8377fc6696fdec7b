"""A table in memory: columns that keep their text, since a number may turn out to be a name."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.notices import listing
from xrextremes.io.reading.options import as_numbers
from xrextremes.io.reading.tables.numbers import ANGLE, MISSING, NUMBER, parse_numbers
from xrextremes.io.reading.tables.times import CLOCK, is_date

# Numbers with a mark count as numbers, so that their column is refused and not ignored.
_MARKED_NUMBER = re.compile(r"[(<>~≤≥]?=?\s?-?\d+([.,]\d+)?\s?[-)*%A-Za-z]?")
_HEADING = re.compile(r"(?s)(.+?)(?:\s*[(\[](.*)[)\]])?")
_SAMPLED_TEXTS = 40


class NoRowsError(ValueError):
    """A table has nothing of what was asked for, which is no fault if another file has."""


@functools.lru_cache(maxsize=4096)
def kind_of(text: str, date_format: str | None = None) -> str:
    """ "date", "clock", "number", "text" or "empty"."""
    if MISSING.fullmatch(text):
        return "empty"
    if NUMBER.fullmatch(text) or ANGLE.fullmatch(text):
        return "number"
    return "clock" if CLOCK.fullmatch(text) else "date" if is_date(text, date_format) else "text"


def usual_kind(texts: Iterable[str], date_format: str | None = None) -> str:
    counts = Counter(
        "number" if _MARKED_NUMBER.fullmatch(x) else kind_of(x, date_format) for x in texts
    )
    del counts["empty"]
    return max(counts, key=lambda kind: (counts[kind], kind == "number"), default="empty")


def name_and_units(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading)
    return (match[1], match[2] or "") if match else ("", "")


@dataclass(eq=False)
class Column:
    """Each row's text is `texts[codes]`, so work is done once for each distinct text."""

    heading: str
    number: int  # its place in the file, from 1
    codes: NDArray
    distinct: NDArray  # its texts; or its numbers, if pandas has parsed them
    kind: str  # of most of its texts
    name: str = ""
    units: str = ""
    decimal: str = "."
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, heading: str, number: int, cells: Any, date_format: str | None = None) -> "Column":
        codes, distinct = pd.factorize(cells, use_na_sentinel=cells.dtype.kind != "f")
        distinct = np.asarray(distinct, object) if isinstance(cells, pd.Categorical) else distinct
        if cells.dtype.kind == "f":
            return cls(heading, number, codes, distinct, "number", *name_and_units(heading))
        if codes.min(initial=0) < 0:  # pandas has made NaN of a word for no value
            codes, distinct = pd.factorize(np.where(codes < 0, "", np.asarray(cells, object)))
        joined = "\0" + "\0".join(distinct) + "\0"
        if not joined.isascii() or any(x in joined for x in (" \0", "\0 ", "\0'", "\t", "\n")):
            stripped = [text.strip().removeprefix("'") for text in distinct]
            again, distinct = pd.factorize(np.array(stripped, object))
            codes = again[codes]
        return cls(heading, number, codes, distinct, "", *name_and_units(heading)).with_kind(
            date_format
        )

    def with_kind(self, date_format: str | None) -> "Column":
        if not self.is_parsed:
            self.kind = usual_kind(self.texts[:: max(1, self.count // _SAMPLED_TEXTS)], date_format)
        return self

    def __str__(self) -> str:
        return self.name or f"column_{self.number}"

    @property
    def is_parsed(self) -> bool:
        return self.distinct.dtype.kind == "f"

    @property
    def count(self) -> int:
        """Of distinct texts."""
        return len(self.distinct)

    @functools.cached_property
    def texts(self) -> NDArray:
        if not self.is_parsed:
            return self.distinct
        return np.array(["" if np.isnan(x) else repr(x) for x in self.distinct.tolist()], object)

    @property
    def cells(self) -> NDArray:
        return self.texts[self.codes]

    @functools.cached_property
    def values(self) -> NDArray:
        """The number of each distinct text, or NaN."""
        return self.distinct if self.is_parsed else parse_numbers(self.texts, self.decimal)

    @property
    def numbers(self) -> NDArray:
        return self.values[self.codes]

    @property
    def is_blank(self) -> NDArray:
        """Of each distinct text."""
        if self.is_parsed:
            return np.isnan(self.distinct)
        return np.array([bool(MISSING.fullmatch(text)) for text in self.texts])

    def is_named(self, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, self.name, re.I))

    def at(self, rows: NDArray) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return dataclasses.replace(self, codes=codes, distinct=self.distinct[used])

    def holds(self, wanted: Sequence[Any]) -> NDArray:
        """Which rows have one of these values, as text or as a number."""
        numbers = as_numbers(wanted)
        found = pd.Index(self.texts, dtype=object).isin([str(x).strip() for x in wanted])
        found |= np.isin(self.values, numbers) | ((self.texts == "") & np.isnan(numbers).any())
        return found[self.codes]

    def examples(self, most: int = 5) -> str:
        order = (
            np.argsort(self.values, kind="stable")
            if self.kind == "number"
            else np.argsort(self.texts)
        )
        return listing(map(repr, self.texts[order]), most)


@dataclass
class Table:
    """A column whose role has been found is taken out of `columns`."""

    columns: list[Column]
    lines: NDArray  # the number of each row's line in the file
    preamble: list[str] = field(default_factory=list)  # the lines above the header
    left_out: dict[int, list[str]] = field(default_factory=dict)  # lines below it, with their cells
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def of_kind(self, *kinds: str) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds]

    def named(self, pattern: str, *kinds: str) -> list[Column]:
        return [x for x in (self.of_kind(*kinds) if kinds else self.columns) if x.is_named(pattern)]

    def take(self, column: Column) -> Column:
        self.columns.remove(column)
        return column

    def keep_rows(self, rows: NDArray) -> None:
        self.columns, self.lines = [column.at(rows) for column in self.columns], self.lines[rows]

    def find(self, name: str, argument: str) -> Column:
        """The column that an argument names."""
        exact = [x for x in self.columns if name in (str(x), x.heading)]
        found = exact or [x for x in self.columns if name.casefold() == str(x).casefold()]
        if not found:
            raise ValueError(
                f"{argument}= names the column {name!r}, but it has only "
                f"{listing(map(repr, map(str, self.columns)), 30)}"
            )
        return found[0]
