"""A design basis as a workbook: a sheet for each set of maps, after one that explains them."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.associations import RANGE, associations_in
from xrextremes.core.caution_bits import cautions_by_level
from xrextremes.core.extras import from_extra
from xrextremes.core.flags import OF_ASSOCIATED, Caution, Status, name_of
from xrextremes.core.meanings import MONTHS
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import place_dims
from xrextremes.io.writing.destinations import check_target
from xrextremes.io.writing.spreadsheets import Sheet, write_workbook
from xrextremes.plot import labels
from xrextremes.report import workbook_notes
from xrextremes.summaries.table import decimals_for

Basis = Mapping[str, xr.Dataset]
_PERIOD = "return_period"
_PARTS = {"month": "Month", "direction": "Coming from"}


def checked_target(path: str | os.PathLike[str], overwrite: bool) -> Path:
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"A design basis is a workbook, so {Path(path).name} must end in .xlsx.")
    from_extra("openpyxl", "excel")
    return check_target(path, arguments.flag("overwrite", overwrite))


def write(basis: Basis, target: Path) -> None:
    """The caller holds the lock."""
    whole = basis["all_year"]
    decimals = _decimals(whole)
    titled = {f"By {x.attrs['by']}" if "by" in x.attrs else _all_year(x): x for x in basis.values()}
    sheets = {title: _sheet(maps, whole, decimals) for title, maps in titled.items()}
    write_workbook({"About": workbook_notes.sheet(titled)} | sheets, target)


def _all_year(maps: xr.Dataset) -> str:
    return "Whole season" if "months" in maps.attrs else "All year"


def _headings(maps: xr.Dataset) -> dict[str, str]:
    """Of each column of numbers, by its variable."""
    confidence = labels.percent(maps.attrs.get("confidence", 0))
    texts: tuple[str, ...] = (
        "Return level" + " of lows" * (maps.attrs["tail"] == "lower"),
        f"Lower {confidence} bound",
        f"Upper {confidence} bound",
    )
    found = dict(zip((f"return_level{end}" for end in ENDS), texts, strict=True))
    found["predictive_level"] = "Predictive level"
    for own in associations_in(maps):
        name, share = labels.sentence(own.name.replace("_", " ")), labels.percent(RANGE)
        texts = (f"{name}: median", *(f"{name}: {share} range {x}" for x in ("from", "to")))
        found |= dict(zip((own.variable + end for end in ENDS), texts, strict=True))
    return {
        name: labels.with_units(text, maps[name].attrs.get("units"))
        for name, text in found.items()
        if name in maps
    }


def _decimals(whole: xr.Dataset) -> dict[str, int]:
    """One rounding for each quantity on all sheets, so that no part is rounded above the whole."""
    found: dict[str, int] = {}
    for name in ("return_level", *(x.variable for x in associations_in(whole))):
        values = [whole[name + end].values for end in ENDS if name + end in whole]
        places = decimals_for(*values)[np.isfinite(values[0])]
        usual = max(int(np.ceil(np.median(places))), 0) if places.size else 0
        found |= {name + end: usual for end in ENDS}
    found |= {x.variable + end: 0 for x in associations_in(whole) if x.is_direction for end in ENDS}
    return found | {"predictive_level": found["return_level"]}


def _sheet(maps: xr.Dataset, whole: xr.Dataset, decimals: Mapping[str, int]) -> Sheet:
    """Under each period's months or sectors comes the whole record's row, in bold."""
    by, rows = maps.attrs.get("by"), _rows(whole, decimals)
    if by == "month" and "months" in maps.attrs:  # a winter starts in December
        maps = maps.sortby((maps["month"] - maps.attrs["start_month"]) % 12)
    if by:
        heading, of_whole = _PARTS[by], _all_year(maps) if by == "month" else "All directions"
        both = [_rows(maps, decimals), rows.assign(**{heading: of_whole})]
        rows = pd.concat(both).sort_index(kind="stable")
    shown = {text: decimals[name] for name, text in _headings(whole).items()}
    bold = np.flatnonzero(rows[heading] == of_whole).tolist() if by else []
    return Sheet(rows, is_styled=True, decimals=shown, bold_rows=set(bold))


def _rows(maps: xr.Dataset, decimals: Mapping[str, int]) -> pd.DataFrame:
    """Indexed by the number of their place and period."""
    by, headings = maps.attrs.get("by"), _headings(maps)
    others = [dim for dim in maps["return_level"].dims if dim not in (by, _PERIOD)]
    dims = [
        *sorted(others, key=lambda dim: (dim != "site", str(dim))),
        _PERIOD,
        *filter(None, [by]),
    ]

    def flat(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims({dim: maps.sizes[dim] for dim in dims}).values.ravel()

    columns: dict[str, Any] = {}
    for dim in dims:
        heading, texts = _labels(maps, dim)
        columns[heading] = flat(xr.DataArray(np.array(texts, object), dims=[dim]))
    columns |= {text: _shown(flat(maps[name]), decimals[name]) for name, text in headings.items()}
    of_associated = {x.name: flat(maps[f"{x.variable}_caution"]) for x in associations_in(maps)}
    bits, status = flat(cautions_by_level(maps)), flat(maps["status"])
    columns["Cautions"] = [
        _remarks(Status(status[k]), bits[k], {name: x[k] for name, x in of_associated.items()})
        for k in range(len(status))
    ]
    rows = pd.DataFrame(columns, np.arange(len(status)) // maps.sizes.get(by, 1))
    has_data = (maps["status"] != Status.NO_DATA).any([by] if by else [])
    # A grid's cells on land get no rows, but a station that the user chose does.
    return rows[flat(has_data)] if len(place_dims(maps)) > 1 else rows


def _labels(maps: xr.Dataset, dim: Hashable) -> tuple[str, list[Any]]:
    if dim == _PERIOD:
        return "Return period (years)", maps[dim].values.tolist()
    if dim == "month" == maps.attrs.get("by"):
        return _PARTS["month"], [MONTHS[x - 1] for x in maps["month"].values]
    if dim == "direction" == maps.attrs.get("by"):
        edges = zip(maps["sector_start"].values, maps["sector_end"].values, strict=True)
        return _PARTS["direction"], [f"{start:g}° to {end:g}°" for start, end in edges]
    return labels.sentence(str(dim).removeprefix("cell_")), [
        labels.label_text(x) for x in maps[dim].values
    ]


def _shown(values: np.ndarray, decimals: int) -> list[Any]:
    return ["unbounded" if np.isinf(x) else round(float(x), decimals) for x in values]


def _remarks(status: Status, bits: int, of_associated: Mapping[str, int]) -> str:
    """The names that the first sheet explains."""
    if status != Status.OK:
        return f"no result: {name_of(status)}".replace("_", " ")
    names = [name_of(code) for code in Caution if code & int(bits) & ~OF_ASSOCIATED]
    for code in (x for x in Caution if x in OF_ASSOCIATED):
        if flagged := [name for name, own in of_associated.items() if code & int(own)]:
            names.append(f"{name_of(code)} ({', '.join(flagged)})")
    return "; ".join(names).replace("_", " ")
