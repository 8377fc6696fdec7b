"""The first sheet of a design basis: its data, its method and its cautions, in plain words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.associations import RANGE, associations_in
from xrextremes.core.flags import Caution, Status, name_of
from xrextremes.core.meanings import fact_of
from xrextremes.core.provenance import WARNINGS
from xrextremes.core.results import place_dims
from xrextremes.core.version import __version__
from xrextremes.io.writing.spreadsheets import Sheet
from xrextremes.plot import labels
from xrextremes.report import method

Rows = list[tuple[str, str]]
_OF_DATA = ("Variable", "Season", "Adjusted")
# This sheet says these in its own words.
_UNSAID = ("Years", "Tail", "Levels", "Other dimensions", "Notes on the input")


def sheet(sheets: Mapping[str, xr.Dataset]) -> Sheet:
    """From the maps of each other sheet, by its title. The first are those of the whole year."""
    whole, *parts = sheets.values()
    stated = list((dict(method.method_rows(whole)) | dict(method.choice_rows(whole.attrs))).items())
    sections = {
        "The data": [x for x in stated if x[0] in _OF_DATA] + _data(whole, parts),
        "The sites": _sites(whole),
        "How to read the tables": _reading(whole),
        "How the all-year levels were found": [
            *_storms(whole),
            *(x for x in stated if x[0] not in (*_OF_DATA, *_UNSAID)),
        ],
        "How the months and the directions were found": _parts(whole, parts),
        "Cautions": _cautions(sheets) or [("None", "No level has a caution.")],
    }
    rows: Rows = [("Made with", f"xrextremes {__version__}")]
    bold = set()
    for heading, own in sections.items():
        if own:
            bold.add(len(rows) + 1)
            rows += [("", ""), (heading, ""), *((x, labels.sentence(text)) for x, text in own)]
    title = labels.own_title(whole.attrs) or labels.sentence(labels.subject(whole.attrs))
    title += " (extreme lows)" * (whole.attrs["tail"] == "lower")
    table = pd.DataFrame(rows, columns=["Design basis:", title])
    return Sheet(table, is_styled=True, bold_rows=bold)


def _data(whole: xr.Dataset, parts: list[xr.Dataset]) -> Rows:
    attrs = whole.attrs
    source = method.data_source(attrs)
    rows = [("Source", source or "The input does not state its source.")]
    rows.append(("Record", " to ".join(attrs[f"sampled_{x}"][:10] for x in ("from", "until"))))
    if step := attrs.get("sampled_step"):
        unless = ", unless the adjustment converts them to another averaging time" * (
            "adjustment" in attrs
        )
        words = f"The levels have the averaging time of the input's values{unless}."
        rows.append(("Time step", f"{step}. {words}"))
    if "adjustment" not in attrs:
        rows.append(("Adjusted", "No. The levels describe the input as it is, including any bias."))
    rows += [
        (
            f"Associated {x.name}",
            f"{labels.with_units(x.subject, x.units)}, at the peak of each storm",
        )
        for x in associations_in(whole)
    ]
    rows += [
        (
            "Sectors",
            f"The direction that the storm comes from, clockwise from north, taken from {name}.",
        )
        for name in filter(None, (x.attrs.get("direction_variable") for x in parts))
    ]
    warnings = (x for maps in (whole, *parts) for x in maps.attrs.get(WARNINGS, "").splitlines())
    return rows + [("Warning", method.without_paths(text)) for text in dict.fromkeys(warnings)]


def _sites(whole: xr.Dataset) -> Rows:
    dims, rows = place_dims(whole), []
    for index in np.ndindex(whole["status"].shape):
        cell = whole.isel(dict(zip(dims, index, strict=True))).drop_attrs(deep=False)
        if cell["status"] != Status.OK:
            continue
        name = ", ".join(labels.label_text(cell[dim].values[()]) for dim in dims) or "Site"
        place = labels.selection(cell.drop_vars("site", errors="ignore"))
        if "site" in dims and "distance" in cell.coords:
            place = f"The cell at {place}, {float(cell['distance']):.1f} km from the site"
        storms = (
            f"{int(cell['n_extremes']):,} storms in {float(cell['record_years']):.1f} years go "
            f"beyond the threshold of {float(cell['threshold']):.4g} "
            f"{labels.pretty_units(whole.attrs.get('source_units'))}"
        )
        shape = f"The shape parameter of the tail is {float(cell['shape']):.2f}" * (
            whole.model != "weibull"
        )
        facts = [place, storms.strip(), shape.replace("-", "\N{MINUS SIGN}"), _adjustment(cell)]
        rows.append((name, ". ".join(filter(None, facts)) + "."))
    return rows


def _adjustment(cell: xr.Dataset) -> str:
    if "adjustment_factor" not in cell:
        return ""
    factor, offset = (round(float(cell[f"adjustment_{x}"]), 9) for x in ("factor", "offset"))
    changes = [f"multiplied by {factor:.3g}"] * (factor != 1) + [f"shifted by {offset:.3g}"] * (
        offset != 0
    )
    return f"The input was {' and '.join(changes)}" * bool(changes)


def _reading(whole: xr.Dataset) -> Rows:
    passed = "undercut" if whole.attrs["tail"] == "lower" else "exceeded"
    often = "on average once per return period"
    if whole.attrs.get("annual_probability"):
        often = "with a probability of 1 / return period in any year"
    rows = [("Return level", f"The best estimate of the level that is {passed} {often}.")]
    if whole.attrs["tail"] == "lower":
        words = 'A "storm" is here a spell of low values, and its "peak" is the lowest of them.'
        rows.insert(0, ("Lows", words))
    if "confidence" in whole.attrs:
        confidence = labels.percent(whole.attrs["confidence"])
        words = (
            f"The true level lies between the bounds with {confidence} confidence. "
            '"Unbounded" means that the record sets no limit on that side.'
        )
        rows.append(("Bounds", words))
    if "predictive_level" in whole:
        words = (
            f"The level that is {passed} {often} when the uncertainty of the estimate is allowed "
            "for. Design to this level if your target is a chance of failure, unless it has the "
            'caution "inflated predictive".'
        )
        rows.append(("Predictive level", words))
    if associated := associations_in(whole):
        words = (
            "The associated values describe storms whose peak equals the return level. The tables "
            f"give the median of such storms, and a range that holds {labels.percent(RANGE)} of "
            "them. Both come from a regression on the size of the recorded storms. The caution "
            '"weak association" means that the record does not show how the value changes with '
            "storm size. The median is then an unreliable extrapolation, so design for the whole "
            "range."
        )
        if any(x.is_direction for x in associated):
            words += (
                " An associated direction comes from the recorded storms that are nearest in size, "
                "and its range runs clockwise."
            )
        if "adjustment" in whole.attrs:
            words += " Associated values are not adjusted."
        rows.append(("Associated values", words))
    return rows


def _storms(whole: xr.Dataset) -> Rows:
    separation = whole.attrs.get("separation", "none")
    words = (
        f"Values beyond the threshold that lie within {separation} of each other belong to one "
        "storm."
    )
    return (
        []
        if separation == "none"
        else [("Storms", f"{words} Only the peak of each storm is fitted.")]
    )


def _parts(whole: xr.Dataset, parts: list[xr.Dataset]) -> Rows:
    fits = (
        "Each month or sector is fitted to its own storms in the site's cell. The months share one "
        "shape parameter, and so do the sectors. The 100-year level of January is passed in "
        "January once in 100 years, on average."
    )
    tying = (
        "The levels of the months are then adjusted, so that all months together pass any level "
        "just as often as the all-year fit says. The sectors are adjusted in the same way. No "
        "month or sector is therefore more extreme than the whole year, whose rows are in bold. If "
        "the months or the sectors differed from the all-year fit by more than chance before this "
        'adjustment, they all have the caution "parts disagree".'
    )
    risk = (
        "If a structure is designed to the 100-year level of every month, or of every sector, one "
        "of those levels is passed far more often than once in 100 years, since the chances of the "
        "months or sectors add up."
    )
    rows = [("Fits", fits), ("Agreement", tying), ("Risk", risk)]
    if len(parts) > 1:
        words = (
            "A storm that veers through several sectors is divided between them, so the return "
            "level of a stormy sector is passed somewhat more often than its return period says. "
            f"The {whole.attrs['tail']} bound and any predictive level allow for this."
        )
        rows.insert(2, ("Veering storms", words))
    else:
        rows.append(("Directions", "No direction was given, so there are no levels by direction."))
    if "months" in whole.attrs:
        rows.append(("Season", 'On this sheet, "all-year" means the whole of the season above.'))
    if any(key.startswith("at_") for key in whole.attrs):
        words = (
            "Only the all-year fit changes with the climate. The stormy months and sectors follow "
            "that change, but the calm ones keep the levels of the whole record."
        )
        rows.append(("Climate", words))
    return rows


def _cautions(sheets: Mapping[str, xr.Dataset]) -> Rows:
    attrs, rows = next(iter(sheets.values())).attrs, []
    for code in (*Caution, *list(Status)[1:]):
        is_status = isinstance(code, Status)
        if titles := [title for title, maps in sheets.items() if _has(maps, code)]:
            heading = "no result: " * is_status + name_of(code).replace("_", " ")
            rows.append((heading, f"{fact_of(code, attrs)}. Sheets: {', '.join(titles)}."))
    return rows


def _has(maps: xr.Dataset, code: Caution | Status) -> bool:
    if isinstance(code, Status):
        return bool((maps["status"] == code).any())
    return bool(((maps["caution"] & int(code) != 0) & (maps["status"] == Status.OK)).any())
