"""Numbers in a table, with either decimal mark and any grouping of thousands."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MISSING = re.compile(r"(?i)|nan?|n/a|#n/?a|#nv|null|none|nd|mm?|missing|<na>|[-–—.?*/]+")
NUMBER = re.compile(
    r"(?i)[-+−–]?((\d{1,3}([ '’\xa0\u202f\u2009]\d{3})+|\d+)([.,]\d{3})*([.,]\d*)?|[.,]\d+)"
    r"([ed][-+−]?\d+)?|[-+]?inf(inity)?"
)
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "D": "e", "d": "e"} | dict.fromkeys(" '’\xa0\u202f\u2009")
)


def _shows_decimal(mark: str) -> re.Pattern[str]:
    """Matches a number in which `mark` can't be grouping thousands, or the other mark must be."""
    own, other = re.escape(mark), re.escape(",."[mark == ","])
    return re.compile(
        rf"{own}(?!\d{{3}}(?![\deE]))|^\D?(?:0?|\d{{4,}}){own}"
        rf"|{other}\d{{3}}[.,]|[ '’\xa0\u202f]\d{{3}}{own}"
    )


def decimal_mark(columns: list[pd.Series], delimiter: str) -> str:
    """The table's decimal mark, from its columns of numbers. Raises if it could be either."""
    columns = [
        pd.Series([x for x in own.unique() if NUMBER.fullmatch(x)], dtype=object) for own in columns
    ]
    cells = pd.concat([pd.Series([], dtype=object), *columns])
    shown = {mark: cells[cells.str.contains(_shows_decimal(mark))] for mark in ".,"}
    if all(len(examples) for examples in shown.values()):
        raise ValueError(
            f"it has both {shown['.'].iloc[0]} and {shown[','].iloc[0]}, with different decimal "
            "marks. Write all numbers one way"
        )
    if marks := [mark for mark, examples in shown.items() if len(examples)]:
        return marks[0]
    for mark in ",.":  # every one has three digits after it
        marked = [own for own in columns if own.str.contains(mark, regex=False).any()]
        is_usual = (mark == ",") == (delimiter == ";")
        is_among_whole = any(own.str.fullmatch(r"-?\d{2,3}").any() for own in marked)
        if marked and (not is_usual or (is_among_whole and delimiter != ",")):
            example = next(text for text in marked[0] if mark in text)
            raise ValueError(
                f"the {mark!r} in {example} could be a decimal mark or could group thousands. Say "
                'which the decimal mark is, with decimal="," or decimal="."'
            )
        if marked:
            return mark
    return "."


def parse_numbers(cells: pd.Series, decimal: str) -> NDArray:
    """NaN for what is no number."""
    codes, distinct = pd.factorize(cells)
    grouping = ",."[decimal == ","]
    values = np.full(len(distinct), np.nan)
    for index, text in enumerate(distinct):
        is_misgrouped = grouping in text and re.search(rf"\{grouping}(?!\d{{3}}(?!\d))", text)
        if NUMBER.fullmatch(text) and not is_misgrouped and text.count(decimal) < 2:
            values[index] = float(
                text.translate(_PLAIN).replace(grouping, "").replace(decimal, ".")
            )
    return values[codes]
