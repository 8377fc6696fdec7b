"""Numbers in a table: with either decimal mark, any grouping of thousands, or as angles."""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

MISSING = re.compile(r"(?i)|nan?|n/a|#n/?a|#nv|null|none|nd|mm?|missing|<na>|[-–—.?*/]+")
BLANKS = ("", "NA", "NaN", "nan", "null", "MM", "-")  # the usual ones, which pandas is told of
NUMBER = re.compile(
    r"(?i)[-+−–]?((\d{1,3}([ '’\xa0\u202f\u2009]\d{3})+|\d+)([.,]\d{3})*([.,]\d*)?|[.,]\d+)"
    r"([ed][-+−]?\d+)?|[-+]?inf(inity)?"
)
_DECIMAL = r"\d{1,3}(?:[.,]\d*)?"
# A position with its hemisphere or a degree sign, perhaps in minutes and seconds.
ANGLE = re.compile(
    r"(?=.*[°ºNSEW])(?:(?P<before>[NSEW]) ?(?=.*[.,°º]))?(?P<sign>[-+−–])?"
    rf"(?P<degrees>{_DECIMAL}) ?[°º]? ?(?:(?<=[°º ])(?P<minutes>{_DECIMAL}) ?['′’]? ?"
    rf"(?:(?<=['′’ ])(?P<seconds>{_DECIMAL}) ?(?:[\"″”]|'')? ?)?)?(?P<after>[NSEW])?"
)
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "D": "e", "d": "e"} | dict.fromkeys(" '’\xa0\u202f\u2009")
)
_POINTS = (
    *("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"),
    *("S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"),
)
_NO_DIRECTION = re.compile(r"(?i)c|calm\w*|va?r\w*|vrb|still|umlaufend")


@functools.cache
def _shows_decimal(mark: str) -> re.Pattern[str]:
    """Matches a number in which `mark` can't be grouping thousands, or the other mark must be."""
    own, other = re.escape(mark), re.escape(",."[mark == ","])
    return re.compile(
        rf"{own}(?!\d{{3}}(?![\deE]))|^\D?(?:0?|\d{{4,}}){own}"
        rf"|{other}\d{{3}}[.,]|[ '’\xa0\u202f]\d{{3}}{own}"
    )


def shapes_of(texts: Sequence[str] | NDArray) -> list[str]:
    """With each digit as 0. A million numbers or dates have a few shapes, and one test each."""
    return "\0".join(texts).translate(str.maketrans("123456789", "0" * 9)).split("\0")[: len(texts)]


def have_decimal_point(texts: Sequence[str] | NDArray) -> bool:
    """Whether these are plain numbers, of which some can only have a decimal point."""
    is_plain = re.fullmatch(r"[-+.\deE]*", "".join(x for x in texts if x not in BLANKS))
    return bool(is_plain) and any(map(_shows_decimal(".").search, texts))


def decimal_mark(columns: list[NDArray], delimiter: str) -> str:
    """The table's decimal mark, from its columns' distinct texts. Raises if it could be either."""
    joined = ["\0".join(texts) for texts in columns]
    if not any("," in text for text in joined) and delimiter == ",":
        return "."
    shown = {mark: _first_showing(mark, columns, joined) for mark in ".,"}
    if all(shown.values()):
        raise ValueError(
            f"it has both {shown['.']} and {shown[',']}, with different decimal marks. Use one "
            "decimal mark for all numbers"
        )
    if marks := [mark for mark, example in shown.items() if example]:
        return marks[0]
    for mark in ",.":  # every one has three digits after it
        examples = [
            (texts, next((x for x in texts if mark in x and NUMBER.fullmatch(x)), None))
            for texts, text in zip(columns, joined, strict=True)
            if mark in text
        ]
        if not (marked := [(texts, example) for texts, example in examples if example]):
            continue
        is_usual = (mark == ",") == (delimiter == ";")
        is_among_whole = any({"00", "000", "-00", "-000"} & set(shapes_of(x)) for x, _ in marked)
        if not is_usual or (is_among_whole and delimiter != ","):
            raise ValueError(
                f"the {mark!r} in {marked[0][1]} could be a decimal mark or could group thousands. "
                'Say which the decimal mark is, with decimal="," or decimal="."'
            )
        return mark
    return "."


def _first_showing(mark: str, columns: list[NDArray], joined: list[str]) -> str | None:
    shows, other = _shows_decimal(mark), re.escape(",."[mark == ","])
    for texts, text in zip(columns, joined, strict=True):
        if mark in text or re.search(rf"{other}\d\d\d{other}", text):
            example = next((x for x in texts if shows.search(x) and NUMBER.fullmatch(x)), None)
            if example:
                return example
    return None


def parse_numbers(texts: NDArray, decimal: str) -> NDArray:
    """NaN for what is no number."""
    grouping, joined = ",."[decimal == ","], "\0".join(texts)
    if grouping in joined or "_" in joined:  # Python would take 1_0 for 10
        return np.array([_number(text, decimal, grouping) for text in texts], float)
    plain = texts if decimal == "." else np.array(joined.replace(",", ".").split("\0"), object)
    with contextlib.suppress(ValueError):
        return plain.astype(float)
    return np.array([_plain_number(text) for text in plain], float)


def _plain_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return _number(text, ".", ",")


def _number(text: str, decimal: str, grouping: str) -> float:
    is_misgrouped = grouping in text and re.search(rf"\{grouping}(?!\d{{3}}(?!\d))", text)
    if is_misgrouped or text.count(decimal) > 1 or not NUMBER.fullmatch(text):
        return np.nan
    return float(text.translate(_PLAIN).replace(grouping, "").replace(decimal, "."))


def parse_degrees(texts: Iterable[str]) -> NDArray:
    """Latitudes or longitudes, which have no thousands, and so take either decimal mark.

    >>> parse_degrees(["51,25", "3.5 W", "33°30'S", "north"]).tolist()
    [51.25, -3.5, -33.5, nan]
    """
    return np.array([_degrees(text.replace(",", ".")) for text in texts], float)


def _degrees(text: str) -> float:
    if (match := ANGLE.fullmatch(text)) is None:
        return _plain_number(text)
    degrees, minutes, seconds = (float(match[x] or 0) for x in ("degrees", "minutes", "seconds"))
    is_negative = match["sign"] not in (None, "+") or (match["before"] or match["after"]) in (
        "S",
        "W",
    )
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def parse_compass(texts: NDArray) -> NDArray | None:
    """Degrees from compass points, and NaN for calms; None if the texts are something else.

    >>> parse_compass(np.array(["N", "North-east", "SSW", "calm"])).tolist()
    [0.0, 45.0, 202.5, nan]
    """
    letters = [
        re.sub(
            r"[- ]", "", re.sub(r"(N)ORTH|(S)OUTH|(E)AST|(W)EST", lambda x: x[0][0], text.upper())
        )
        for text in texts
    ]
    known = [not (MISSING.fullmatch(x) or _NO_DIRECTION.fullmatch(x)) for x in texts]
    used = set("".join(x for x, is_known in zip(letters, known, strict=True) if is_known))
    # O is east in German and Dutch, which have a W, and west in the Romance languages.
    others = {"Z": "S", "L": "E"} | (
        {"O": "E"} if "W" in used else {"O": "W"} if used & {"E", "L"} else {}
    )
    points = [x.translate(str.maketrans(others)) for x in letters]  # type: ignore[arg-type]
    if not any(known) or any(
        is_known and x not in _POINTS for x, is_known in zip(points, known, strict=True)
    ):
        return None
    return np.array([22.5 * _POINTS.index(x) if x in _POINTS else np.nan for x in points])
