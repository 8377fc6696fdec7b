"""How the maps were made and where they failed, in words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.flags import CAUTION_MEANINGS, STATUS_MEANINGS, Status
from xrextremes.core.kinds import KINDS
from xrextremes.models.registry import all_models
from xrextremes.plot import labels
from xrextremes.plot.style import STATUS_COLOURS

_STATED = {
    "sample_kind": "Sample",
    "tail": "Tail",
    "model": "Model",
    "method": "Estimator",
    "interval": "Interval",
}
_WORDS = {
    "method": {
        "mle": "maximum likelihood",
        "pwm": "probability-weighted moments",
        "penalized": "penalized maximum likelihood",
        "jackknife": "pooled over neighbours, with errors from left-out years",
        "pairwise": "pairwise likelihood",
        "markov": "Markov likelihood",
        "independent": "independence likelihood",
    },
    "interval": {
        "corrected": "corrected profile likelihood (modified likelihood root)",
        "profile": "profile likelihood",
        "delta": "delta method",
        "log-delta": "delta method on a logarithmic scale",
        "credible": "credible interval of the posterior",
        "sampled": "draws from the estimate's normal law",
    },
}


class Count(NamedTuple):
    name: str
    meaning: str
    cells: int
    colour: str = ""


def _text(value: Any) -> str:
    return " ".join(labels.label_text(item) for item in np.ravel(value))


def method_rows(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    rows = {"Variable": labels.in_data_units(labels.subject(attrs), attrs)}
    declared: dict[str, Mapping[str, Any]] = {"sample_kind": KINDS, "model": all_models()}
    words = _WORDS | {
        k: {name: x.description for name, x in own.items()} for k, own in declared.items()
    }
    for key, heading in _STATED.items():
        if key in attrs:
            rows[heading] = words.get(key, {}).get(_text(attrs[key]), _text(attrs[key]))
    if "block" in attrs:
        rows["Sample"] += f" ({_text(attrs['block'])})"
    if "confidence" in attrs and "Interval" in rows:
        rows["Interval"] = f"{labels.percent(attrs['confidence'])}, {rows['Interval']}"
    if attrs.get("annual_probability") or attrs.get("counts") in ("poisson", "negative-binomial"):
        rows["Return period"] = "1 over the chance of being exceeded in a year"
    elif attrs.get("counts") == "auto":
        rows["Return period"] = "by the law of yearly counts chosen in each cell (count_model)"
    else:
        rows["Return period"] = "mean time between the sample's extremes that exceed the level"
    for prefix, heading in (("at_", "Climate"), ("reference_", "Reference climate")):
        given = [key for key in attrs if key.startswith(prefix)]
        rows[heading] = ", ".join(f"{k.removeprefix(prefix)} {_text(attrs[k])}" for k in given)
    return [(heading, text) for heading, text in rows.items() if text]


def attribute_rows(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    return [(str(key), _text(value)) for key, value in attrs.items()]


def status_counts(status: NDArray) -> list[Count]:
    counts = {code: int(np.count_nonzero(status == code)) for code in Status}
    return [
        Count(code.name.lower(), STATUS_MEANINGS[code], cells, STATUS_COLOURS[code])
        for code, cells in counts.items()
        if cells or code is Status.OK
    ]


def caution_counts(caution: NDArray) -> list[Count]:
    bits = np.nan_to_num(caution).astype(np.int32)
    return [
        Count(str(code.name).lower(), meaning, cells)
        for code, meaning in CAUTION_MEANINGS.items()
        if (cells := int(np.count_nonzero(bits & int(code))))
    ]
