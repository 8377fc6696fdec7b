"""How the maps were made, in words."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.kinds import KINDS
from xrextremes.core.meanings import CALLS, CHOICES, COMMAND, changes_made, season_of
from xrextremes.core.quantities import QUANTITIES
from xrextremes.core.version import __version__
from xrextremes.models.registry import all_models
from xrextremes.plot import labels
from xrextremes.plot.coast import CREDIT

_CREDITS = ("source", "institution", "references", "license")
_PRIVATE = ("history", "input_warnings")  # they name the files and options of a run
_SHOWN_APART = (CHOICES, CALLS, COMMAND)
_OF_SERIES = ("block", "separation", "sampling_times")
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
        "ellipsoid": "from the estimates' covariance",
        "sampled": "simulated from the estimates and their covariance",
        "two fits": "from the likelihoods of the two fits",
        "members": "the central share of the members, each fitted alone",
    },
}


def _text(value: Any) -> str:
    return " ".join(labels.label_text(item) for item in np.ravel(value))


def title(maps: xr.Dataset, level: str) -> str:
    if given := labels.own_title(maps.attrs):  # the line below it states any season
        return ", ".join(filter(None, [given, labels.selection(maps)]))
    what = "Return levels" if level == "return_level" else QUANTITIES[level].title()
    return ": ".join(filter(None, [what, labels.title(maps)]))


def _smoothing(maps: xr.Dataset) -> str:
    if "smooth_shape" in maps.attrs:
        return f"the shape is shared within {maps.attrs['smooth_shape']} grid steps"
    if "interpolation" in maps.attrs:
        return "by the interpolation"
    words = []
    for name in (str(x) for x in maps if str(x).endswith("_smoothing")):
        widths = maps[name].values[maps[name].values > 0]
        if widths.size:
            units = " km" if maps[name].attrs.get("units") == "km" else " grid steps"
            ends = [
                "the whole map" if np.isinf(x) else f"{float(f'{x:.2g}'):g}{units}"
                for x in (widths.min(), widths.max())
            ]
            words.append(
                f"{name.removesuffix('_smoothing')} over {' to '.join(dict.fromkeys(ends))}"
            )
    return ", ".join(words) or ("pooled over neighbours" if "smooth" in maps.attrs else "")


def _record_rows(maps: xr.Dataset) -> dict[str, str]:
    attrs, years = maps.attrs, ""
    if (
        "record_years" in maps
        and (lengths := maps["record_years"].values[maps["record_years"].values > 0]).size
    ):
        ends = dict.fromkeys(f"{x:.0f}" for x in (lengths.min(), lengths.max()))
        years = f"{' to '.join(ends)} years of record"
    if "first_year" in attrs:
        years = f"{attrs['first_year']} to {attrs['last_year']}" + f" ({years})" * bool(years)
    is_one_part = any(x in maps.coords and x not in maps.dims for x in ("month", "season"))
    is_whole_year = any(x in attrs for x in _OF_SERIES) and not is_one_part
    return {
        "Variable": labels.in_data_units(labels.subject(attrs), attrs).strip(),
        "Years": years,
        # Of maxima or peaks that came as a list, nobody has said which months they are from.
        "Season": season_of(attrs) or ("the whole year" if is_whole_year else ""),
        "Smoothing": _smoothing(maps) or "none",
    } | changes_made(attrs)


def facts(maps: xr.Dataset) -> list[str]:
    """What a reader must know before any number."""
    return [f"{heading}: {text}" for heading, text in _record_rows(maps).items() if text]


def data_source(attrs: Mapping[Any, Any]) -> str:
    stated = (without_paths(_text(attrs[key])) for key in _CREDITS if attrs.get(key))
    return "; ".join(stated).rstrip(".")


def credits(attrs: Mapping[Any, Any], has_coast: bool) -> str:
    source = data_source(attrs)
    return ". ".join([f"Data: {source}"] * bool(source) + [CREDIT] * has_coast)


def without_paths(text: str) -> str:
    """A file keeps its name, and an address stays whole.

    >>> without_paths("From /home/me/in.nc and https://example.org/a/b, in m/s")
    'From in.nc and https://example.org/a/b, in m/s'
    """
    return re.sub(
        r"(?:(?<![\w:/.)%-])(?:~|\.{1,2})?|file://)/(?:[^/\s]+/)+|\b[A-Za-z]:\\(?:[^\\\s]+\\)*",
        "",
        text,
    )


def is_annual_probability(attrs: Mapping[Any, Any]) -> bool:
    """Whether a return period is 1 over a yearly chance, and not a mean time between events."""
    has_counts = attrs.get("counts") in ("poisson", "negative-binomial")
    return bool(attrs.get("annual_probability")) or has_counts


def provenance(maps: xr.Dataset) -> dict[str, str]:
    """The columns that let a row of numbers stand without the page."""
    rows = dict(method_rows(maps))
    rows["Months used"] = rows.get("Season", "")  # `season` may be a dimension
    headings = ("Variable", "Years", "Months used", "Climate", "Reference climate", "Tail", "Model")
    columns = {x: rows.get(x) for x in (*headings, *changes_made(maps.attrs))}
    columns["Source"] = data_source(maps.attrs) or "not stated"
    columns["Made with"] = f"xrextremes {__version__}"
    return {key.lower().replace(" ", "_"): text for key, text in columns.items() if text}


def method_rows(maps: xr.Dataset) -> list[tuple[str, str]]:
    attrs, rows = maps.attrs, _record_rows(maps)
    declared: dict[str, Mapping[str, Any]] = {"sample_kind": KINDS, "model": all_models()}
    words = _WORDS | {
        k: {name: x.description for name, x in own.items()} for k, own in declared.items()
    }
    for key, heading in _STATED.items():
        if key in attrs:
            rows[heading] = words.get(key, {}).get(_text(attrs[key]), _text(attrs[key]))
    if "steadying_spread" in attrs:
        rows["Estimator"] += ", with a weak prior on the shape"
    if "block" in attrs:
        rows["Sample"] += f" ({_text(attrs['block'])})"
    if "by" in attrs:
        sharing = {1: ", which share one shape", 0: ", each with its own shape"}
        parts = {"direction": "sector"}.get(attrs["by"], attrs["by"])
        rows["Sample"] += f", in {parts}s{sharing.get(attrs.get('share_shape', -1), '')}"
    if "fixed_interval" in attrs:
        rows["Sample"] += f", raised for readings at fixed intervals of {attrs['fixed_interval']}"
    if "confidence" in attrs and "Interval" in rows:
        rows["Interval"] = f"{labels.percent(attrs['confidence'])}, {rows['Interval']}"
    if is_annual_probability(attrs):
        rows["Return period"] = "1 over the chance of being exceeded in a year"
    elif attrs.get("counts") == "auto":
        rows["Return period"] = "by the distribution of yearly counts that suits each cell"
    else:
        rows["Return period"] = "the mean time between exceedances of the level"
    for prefix, heading in (("at_", "Climate"), ("reference_", "Reference climate")):
        given = [key for key in attrs if key.startswith(prefix)]
        rows[heading] = ", ".join(f"{k.removeprefix(prefix)} {_text(attrs[k])}" for k in given)
    # Each warning's first sentence is the fact. The rest is advice for whoever ran the analysis.
    notes = (re.split(r"(?<=\.) ", x)[0] for x in str(attrs.get("input_warnings", "")).splitlines())
    rows["Notes on the input"] = without_paths(" ".join(notes))
    return [(heading, text) for heading, text in rows.items() if text]


def attribute_rows(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    shown = {k: x for k, x in attrs.items() if k not in (*_PRIVATE, *_SHOWN_APART)}
    return [(str(k), without_paths(_text(x))) for k, x in shown.items()]


def choice_rows(attrs: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """The topic and the words of each choice that `atlas` made."""
    return [line.partition(": ")[::2] for line in str(attrs.get(CHOICES, "")).splitlines()]


def recipes(attrs: Mapping[Any, Any]) -> list[str]:
    """The calls and the command that give the same maps."""
    return [without_paths(str(attrs[key])) for key in (CALLS, COMMAND) if key in attrs]
