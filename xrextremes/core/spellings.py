"""Units as the field spells them, in the words of `units.txt`.

A library of units parses far more than it understands: "mph" is a milliphot to UDUNITS, and "ms-1"
a rate per millisecond. So a word is only looked up if it is listed here, or spelled out.
"""

import re
from dataclasses import dataclass

# Whole spellings, in any case.
_PHRASES = {
    r"mph|miles? (an|/) hour": "mile h-1",
    r"kph|kmph|kmh": "km h-1",
    r"mps": "m s-1",
    r"fps": "ft s-1",
    r"us[-_ ]?(survey[_ ])?f(oo|ee)?t|ftus|foot_us": "US_survey_foot",
    r"(arc|angular)_degrees?": "degree",
    r"cfs|cusecs?": "ft3 s-1",
    r"cumecs?": "m3 s-1",
}
# Parts of a spelling, and what stands for each.
_WORDING = (
    (r"(?i)(?:deg(?:ree)?s?|[°º˚])[ _.]*(C|F|K)(?:elsius|ahrenheit|elvin|entigrade)?\b", r"deg\1"),
    (r"(^|\d )o?([CF])$", r"\1deg\2"),
    (r"(?i)(?:deg(?:ree)?s?|[°º˚])[ _.]*(?:true|T|N|north|E|east)?$", "degree"),
    (r"(?i)[ _](?:of[ _])?(?:water(?:[ _]equivalent)?|w\.?e\.?)$", ""),
    (r"(?i)^(?:10'?s|tens)(?: of)? ", "10 "),
    (r"(?i)^(?:1/10(?!\d)|tenths)(?: of)?(?: an?)? ?", "0.1 "),
    (r"^1/(100+) ", lambda x: f"{1 / int(x[1])} "),
    (r"(?i)\bnautical[ _]miles?", "nmile"),
    (r"(?i)\b(cubic|square) (\w+)", lambda x: x[2] + ("3" if x[1].lower() == "cubic" else "2")),
    (r"(?i)\bper\b", "/"),
    (r"\*\*|\^", ""),
)
# Single words, in any case.
_WORDS = {
    word: meant
    for meant, words in {
        "knot": "kn kt kts knot knots",
        "mile": "mi mile miles",
        "inch": "in ins inch inches",
        "ft": "ft foot feet",
        "s": "s sec secs",
        "min": "min mins",
        "h": "h hr hrs hour hours",
        "day": "d dy day days",
        "year": "yr yrs year years",
        "mbar": "mb mbar millibars",
        "degC": "degc celsius",
        "degF": "degf fahrenheit",
        "K": "k degk",
        "degree": "degree",
        "radian": "rad radian radians",
        "microradian": "urad",
        "percent": "% pct",
        "litre": "l",
        "inHg": "inhg",
        "mmHg": "mmhg",
        **{x: x.lower() for x in ["m", "mm", "cm", "dm", "km", "kg", "Pa", "hPa", "kPa", "W", "J"]},
    }.items()
    for word in words.split()
}
# "nm" is a nautical mile as often as a nanometre.
_SYMBOL = re.compile(
    r"(?!nm)[nuµμmcdhkMGT]?(m|g|s|S|Pa|W|Wh|J|N|Hz|mol|[Ll]|bar|Bq)|atm|psi|pp[mb]v?|yd|acre"
)
_SPELLED_OUT = re.compile(r"[A-Za-z_]{5,}|watt|gram|yard|week")
# In lower case, the mega of "MWatt" would be a milli, and the peta of "Pgram" a pico.
_CAPITAL_PREFIX = re.compile(r"[MPZY](?i:watt|joule|newton|pascal|hertz|ton|gram|lit|mol|met)")
_TERM = re.compile(
    r"(?P<size>10[-+]\d+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?\s*"
    r"(?:(?P<word>[^\W\d]+|%)(?P<power>[-+]?\d+)?)?(?:[\s*]+|\.(?!\d))?"
)
_SUPERSCRIPTS = str.maketrans("⁻−¹²³·⋅", "--123  ") | {ord("℃"): "°C", ord("℉"): "°F"}


@dataclass(frozen=True)
class Term:
    """One factor of a unit: "/10min" has the size 10, the word "min" and the power -1."""

    size: float
    word: str
    power: int

    def __str__(self) -> str:
        size = (
            ""
            if self.size == 1 and self.word
            else f"{self.size**self.power!r} ".replace(".0 ", " ")
        )
        return (size + self.word + str(self.power) * (self.power != 1 and bool(self.word))).strip()


def terms_of(units: str, keeps_unknown: bool = False) -> list[Term] | None:
    """The factors of a unit; None if a word's meaning is not certain, unless that is kept.

    >>> [" ".join(map(str, terms_of(x))) for x in ("Kg/m^2/s", "ms-1", "mm/10min", "10s deg")]
    ['kg m-2 s-1', 'm s-1', 'mm 0.1 min-1', '10 degree']
    """
    text = units.strip().translate(_SUPERSCRIPTS)
    text = next((x for pattern, x in _PHRASES.items() if re.fullmatch(pattern, text, re.I)), text)
    for pattern, meant in _WORDING:
        text = re.sub(pattern, meant, text)
    if re.search(r"[^\W\d] ?\* ?10+$", text):  # "mm*10" may be tenths or tens
        return None
    text = re.sub(r"\(([^()]+)\)-1", r"/\1", text).replace("(", " ").replace(")", " ")
    terms: list[Term] = []
    # All that follows a stroke divides, as in "kg/m2 s".
    for index, part in enumerate(x.strip() for x in text.split("/")):
        matches = [x for x in _TERM.finditer(part) if x[0]]
        if not part or "".join(x[0] for x in matches) != part:
            return None
        for match in matches:
            if (own := _terms_in(match, -1 if index else 1, keeps_unknown)) is None:
                return None
            terms += own
    return terms


def _terms_in(match: re.Match[str], sign: int, keeps_unknown: bool) -> list[Term] | None:
    size = float(re.sub(r"^10(?=[-+])", "1e", match["size"] or "1"))
    word, power = match["word"], sign * int(match["power"] or 1)
    if not size:
        return None
    if word is None:
        return [Term(size, "", sign)]
    # A missing space, as in "ms-1" and "kgm-2", leaves the power to the last word alone.
    joined = re.fullmatch(r"(?i)(.+?)(s|hr?|d|day|m)", word) if power < 0 < sign else None
    if joined and word.lower() not in _WORDS and (first := _WORDS.get(joined[1].lower())):
        return [Term(size, first, 1), Term(1, _WORDS[joined[2].lower()], power)]
    if not (meant := _meaning(word) or word * keeps_unknown):
        return None
    # A number before a unit of time is part of it, as in "mm 3h-1". Any other is a plain factor.
    if re.match("s$|second|min|h$|day", meant) or size == 1:
        return [Term(size, meant, power)]
    return [Term(size, "", sign), Term(1, meant, power)]


def _meaning(word: str) -> str | None:
    if word.lower() in _WORDS and word != "kN":
        return _WORDS[word.lower()]
    if _SYMBOL.fullmatch(word):
        return word
    is_certain = _SPELLED_OUT.fullmatch(word) and not _CAPITAL_PREFIX.match(word)
    return word.lower() if is_certain else None
