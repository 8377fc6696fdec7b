"""A result in a few lines: cells by status and caution, and the ranges of the maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.associations import RANGE, Association, associations_in
from xrextremes.core.caution_bits import any_along
from xrextremes.core.flags import (
    CAUTION_TYPE,
    FEWEST_EXTREMES,
    Caution,
    Status,
    cautions_named,
    name_of,
)
from xrextremes.core.integrity import verified
from xrextremes.core.meanings import (
    IS_ONE_PLACE,
    changes_made,
    climate_year,
    season_of,
    with_advice,
)
from xrextremes.core.progress import showing
from xrextremes.core.quantities import ENDS, QUANTITIES, quantities_in
from xrextremes.core.results import LINKS, MAPS, place_dims, stage_of
from xrextremes.models.families.max_stable.composite import BLOCKS
from xrextremes.models.registry import shown_parameters
from xrextremes.summaries.choices import choice_lines
from xrextremes.summaries.sites import site_lines
from xrextremes.summaries.table import rounded
from xrextremes.summaries.years import NAMED_YEARS, year_lines

_MOST_ROWS = 60  # of levels that are listed one by one
_OTHERS = (
    *("correction", "correction_se"),
    *("concentration", "extremal_index", "design_effect", "n_members"),
    *("shape_smoothing", "scale_smoothing", "location_smoothing", "slopes_smoothing"),
    "duration_smoothing",
    *(
        "threshold",
        "sample_threshold",
        "rate",
        "n_extremes",
        "record_years",
        "n_spikes",
        "largest_spike",
    ),
)
_SETTINGS = ("sample_kind", "tail", "model", "method", "interval", "confidence")


class Summary(str):
    """The summary's text, with its figures as attributes.

    `status` and `caution` map names to numbers of cells. `ranges` maps each result to its
    minimum, median and maximum. `flagged_share` is the share of the fitted cells with any caution.
    """

    status: dict[str, int]
    caution: dict[str, int]
    ranges: dict[str, tuple[float, float, float]]
    flagged_share: float

    def __repr__(self) -> str:
        return str(self)


def summarise(
    result: xr.Dataset | xr.DataArray, progress: bool | None = None, scheduler: Any = None
) -> Summary:
    if (stage := stage_of(result)) is None:
        raise ValueError("summary() describes a sample, a fit or maps, but this is a raw series.")
    attrs = result.attrs
    if isinstance(result, xr.DataArray):
        result = result.to_dataset()
    result = verified(result)
    of_sites = site_lines(result)
    shown = [
        name
        for name in (
            "status",
            "caution",
            "overall_caution",
            "n_incomplete",
            *NAMED_YEARS,
            *_ranged(result),
        )
        if name in result.data_vars
    ]
    listed = _listed(result)
    with showing("Computing", progress) as bar:
        result = bar.load(result[list(dict.fromkeys([*shown, *listed]))], scheduler)
    assert isinstance(result, xr.Dataset)
    status = _count(result, "status", Status, np.equal)
    caution = _count(result, "caution", Caution, np.bitwise_and)
    caution = dict(sorted(caution.items(), key=lambda item: -item[1]))
    ranges = {label: _range(values) for label, values in _fields(result).items()}

    settings = ", ".join(f"{key} {attrs[key]}" for key in _SETTINGS if key in attrs)
    subject = f"{attrs.get('source_variable', 'a series')} {climate_year(attrs)}".strip()
    lines = [f"xrextremes {stage} of {subject}: {settings}"]
    if season := season_of(attrs):
        lines.append(f"Months used: {season} only.")
    lines += [f"{heading}: {text}." for heading, text in changes_made(attrs).items()]
    if "status" in result:
        attrs = attrs | {IS_ONE_PLACE: all(result.sizes[x] == 1 for x in place_dims(result))}
    lines += _code_lines("Cells by status", status, attrs)
    share = _flagged_share(result)
    title = "Cells by caution" + (
        f" ({100 * share:.3g}% of fitted cells have at least one)" if share > 0 else ""
    )
    lines += _code_lines(title, caution, attrs)
    lines += _code_lines("Cells by caution on the overall level", _overall_cautions(result), attrs)
    if status and not status[Status.OK]:
        lines.append(f"No cell has a result. {_shortfall(result, attrs, 'a cell')}".strip())
    elif Status.TOO_SHORT in status:
        short = result.where(result["status"] == Status.TOO_SHORT)
        lines.append(_shortfall(short, attrs, "a cell that is too short"))
    if "n_incomplete" in result and (dropped := int(result["n_incomplete"].fillna(0).max())):
        lines.append(
            f"Up to {dropped:,} blocks of a cell have values, but were dropped because their "
            f"coverage is below min_coverage={attrs.get('min_coverage', 0.8):g}."
        )
    if "sample_threshold" in result and "threshold" in result:
        is_moved = abs(result["threshold"] - result["sample_threshold"]) > 0
        if moved := int(is_moved.sum()):
            lines.append(
                f"In {moved:,} cells the fit uses a more extreme threshold than the sample's, "
                "because the pooled shape was not stable at the sample's threshold."
            )
    lines += year_lines(result)
    lines += _level_lines(result) if listed else []
    others = {
        k: x
        for k, x in ranges.items()
        if k.split()[0] not in (*listed, *["interval_width"] * bool(listed))
    }
    if (
        others
        and "status" in result
        and result["status"].size == 1
        and all(x[0] == x[2] for x in others.values())
    ):
        width = max(map(len, others))
        lines += ["Fit", *(f"  {label:<{width}}{x[0]:>11.4g}" for label, x in others.items())]
    elif others:
        width = max(map(len, others))
        lines.append(f"{'Ranges':<{width + 2}}{'min':>11}{'median':>11}{'max':>11}")
        for label, figures in others.items():
            lines.append(f"  {label:<{width}}" + "".join(f"{x:>11.4g}" for x in figures))
    summary = Summary("\n".join(lines + of_sites + choice_lines(result, attrs)))
    summary.status = {code.name.lower(): count for code, count in status.items()}
    summary.caution = {code.name.lower(): count for code, count in caution.items()}
    summary.ranges, summary.flagged_share = ranges, share
    return summary


def flagged(result: xr.Dataset | xr.DataArray, names: tuple[str, ...]) -> xr.DataArray:
    if stage_of(result) is None or not isinstance(result, xr.Dataset) or "caution" not in result:
        raise ValueError("flagged() needs a fit or maps that still have the variable `caution`.")
    if not all(isinstance(name, str) for name in names):
        raise TypeError('flagged() takes each name as one argument: flagged("ties", "low_shape").')
    bits = result["caution"].fillna(0).astype(CAUTION_TYPE)
    is_flagged = (bits & int(cautions_named("flagged", names)) if names else bits) != 0
    links = {key: x for key, x in result["caution"].attrs.items() if key in LINKS}
    described = {"long_name": f"has the caution {' or '.join(names)}" if names else "has a caution"}
    return is_flagged.drop_attrs(deep=False).rename("flagged").assign_attrs(described | links)


def _code_lines(title: str, counts: Mapping[Any, int], attrs: Mapping[Any, Any]) -> list[str]:
    lines = [title] if counts else []
    for code, count in counts.items():
        meaning = "" if code is Status.OK else with_advice(code, attrs)
        lines.append(f"  {name_of(code):<20}{count:>10,}  {meaning}".rstrip())
    return lines


def _overall_cautions(result: xr.Dataset) -> dict[Any, int]:
    if "overall_caution" not in result:
        return {}
    bits = any_along(result.variables["overall_caution"], "return_period")
    return _count(xr.Dataset({"bits": bits}), "bits", Caution, np.bitwise_and)


def _flagged_share(result: xr.Dataset) -> float:
    if "caution" not in result or "status" not in result:
        return np.nan
    is_fitted = result["status"] == Status.OK
    is_flagged = is_fitted & (result["caution"] > 0)
    return float(is_flagged.mean() / is_fitted.mean()) if is_fitted.any() else np.nan


def _associated(result: xr.Dataset) -> dict[str, Association]:
    """Those of maps. A sample has its values by storm."""
    return {x.variable: x for x in associations_in(result)} if stage_of(result) == MAPS else {}


def _ranged(result: xr.Dataset) -> tuple[str, ...]:
    linear = [name for name, x in _associated(result).items() if not x.is_direction]
    return tuple(
        dict.fromkeys([*QUANTITIES, *linear, "return_period", *shown_parameters(), *_OTHERS])
    )


def _listed(result: xr.Dataset) -> list[str]:
    """The variables whose every value is shown: the levels of one cell, or of a few places."""
    names = [x for x in quantities_in(result) if x not in ("shape", "interval_width")]
    if not names or "status" not in result or result[names[0]].size > _MOST_ROWS:
        return []
    places = [dim for dim in place_dims(result) if result.sizes[dim] > 1]
    if set(places) - {"site", "choice", "direction"}:
        return []
    names += _associated(result)
    return [name + end for name in names for end in ENDS if name + end in result]


def _level_lines(result: xr.Dataset) -> list[str]:
    lines, confidence = [], result.attrs.get("confidence", np.nan)
    associated = _associated(result)
    for name in (x for x in _listed(result) if x in QUANTITIES or x in associated):
        own = [result[name + end] for end in ENDS if name + end in result]
        units, array = own[0].attrs.get("units", "1"), own[0]
        if name in associated:
            title, ends = f"Associated {associated[name].subject}", f"{RANGE:.0%} range"
        else:
            title, ends = QUANTITIES[name].title(), f"{100 * confidence:g}% interval"
        lines.append(title + f" [{units}]" * (units != "1") + f", with its {ends}" * bool(own[1:]))
        values = rounded(name, *(x.transpose(*array.dims).values.astype(float) for x in own))
        dims = [dim for dim in array.dims if array.sizes[dim] > 1 or dim == "return_period"]
        rows = {}
        for index in np.ndindex(array.shape):
            at = array[index]
            words = [
                _label(dim, at[dim].item() if dim in at.coords else index[array.dims.index(dim)])
                for dim in dims
            ]
            level, *bounds = (f"{x[index]:g}" for x in values)
            rows[", ".join(words)] = f"{level:>9}" + f"  ({' to '.join(bounds)})" * bool(bounds)
        width = max(map(len, rows))
        lines += [f"  {label:<{width}}{text}" for label, text in rows.items()]
    return lines


def _label(dim: Any, value: Any) -> str:
    if isinstance(value, str):
        return value
    text = (
        f"{value:.4g}"
        if isinstance(value, float) and value < 1e4
        else str(value).removesuffix(".0")
    )
    years = f"{text} year" + "s" * (value != 1)
    return {"return_period": years, "duration": f"{text} h"}.get(dim, f"{dim} {text}")


def _shortfall(result: xr.Dataset, attrs: Mapping[Any, Any], which: str) -> str:
    """How long the records are, and what is needed."""
    most = {
        name: float(result[name].fillna(0).max())
        for name in ("record_years", "n_extremes")
        if name in result
    }
    facts = []
    if most.keys() >= {"record_years", "n_extremes"}:
        facts.append(
            f"At best {which} has {most['record_years']:.3g} years of record and "
            f"{most['n_extremes']:,.0f} extremes."
        )
    if "min_years" in attrs:
        years = f"{attrs['min_years']:g}"
        facts.append(
            f"A fit needs {years} years (min_years={years}) and {FEWEST_EXTREMES} extremes."
        )
        if "sampling_times" in attrs:
            facts.append(f"The cell must also have been observed more than {BLOCKS} times.")
        if "reference_years" in attrs:
            facts.append("Each of the two spans of years must have that many by itself.")
        elif "blocks_per_year" in attrs and most.get("record_years", 0) >= attrs["min_years"]:
            facts.append("A year whose maximum is zero does not count towards that.")
    return " ".join(facts)


def _count(result: xr.Dataset, name: str, codes: Any, test: Any) -> dict[Any, int]:
    if name not in result:
        return {}
    values = result[name].fillna(Status.NO_DATA if name == "status" else 0).values.astype(int)
    counts = {code: int(np.count_nonzero(test(values, int(code)))) for code in codes}
    return {code: count for code, count in counts.items() if count or code is Status.OK}


def _fields(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The values of each map in the cells that have a result, one entry per return period."""
    fields = {}
    for name in _ranged(result):
        if name not in result.data_vars:
            continue
        field = result[name].where(result["status"] == 0) if "status" in result else result[name]
        units = result[name].attrs.get("units", "1")
        suffix = "" if units == "1" else f" [{units}]"
        if "return_period" in field.dims:
            for period in field["return_period"].values:
                fields[f"{name} {period:g} y{suffix}"] = field.sel(return_period=period).values
        else:
            fields[name + suffix] = field.values
    return {label: x[~np.isnan(x)] for label, x in fields.items() if not np.isnan(x).all()}


def _range(values: np.ndarray) -> tuple[float, float, float]:
    return float(values.min()), float(np.median(values)), float(values.max())
