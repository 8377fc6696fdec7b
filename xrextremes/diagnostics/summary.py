"""A result in a few lines: cells by status and caution, and the ranges of the maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.flags import CAUTION_MEANINGS, FEWEST_EXTREMES, STATUS_MEANINGS, Status
from xrextremes.core.integrity import verified
from xrextremes.core.progress import showing
from xrextremes.core.results import stage_of
from xrextremes.models.families.max_stable.composite import BLOCKS
from xrextremes.models.registry import shown_parameters

_LEVELS = (
    "return_level",
    "predictive_level",
    "interval_width",
    "level_change",
    "probability_ratio",
    "design_level",
)
_OTHERS = (
    *("concentration", "extremal_index", "anderson_darling_pvalue", "trend_pvalue", "pvalue"),
    *("shape_smoothing", "scale_smoothing", "location_smoothing", "slopes_smoothing"),
    "duration_smoothing",
    *("threshold", "rate", "n_extremes", "record_years", "n_spikes", "largest_spike"),
)
_SETTINGS = ("sample_kind", "tail", "model", "method", "interval", "confidence")


class Summary(str):
    """The summary's text, with its figures as attributes.

    `status` and `caution` map names to numbers of cells. `ranges` maps each result to its
    minimum, median and maximum.
    """

    status: dict[str, int]
    caution: dict[str, int]
    ranges: dict[str, tuple[float, float, float]]

    def __repr__(self) -> str:
        return str(self)


def summarise(
    result: xr.Dataset | xr.DataArray, progress: bool | None = None, scheduler: str | None = None
) -> Summary:
    if (stage := stage_of(result)) is None:
        raise ValueError("summary() describes a sample, a fit or maps, but this is a raw series.")
    attrs = result.attrs
    if isinstance(result, xr.DataArray):
        result = result.to_dataset()
    result = verified(result)
    shown = [
        name
        for name in ("status", "caution", "n_incomplete", *_ranged())
        if name in result.data_vars
    ]
    with showing("Computing", progress) as bar:
        result = bar.load(result[shown], scheduler)
    assert isinstance(result, xr.Dataset)
    status = _count(result, "status", STATUS_MEANINGS, np.equal)
    caution = _count(result, "caution", CAUTION_MEANINGS, np.bitwise_and)
    caution = dict(sorted(caution.items(), key=lambda item: -item[1]))
    ranges = {label: _range(values) for label, values in _fields(result).items()}

    settings = ", ".join(f"{key} {attrs[key]}" for key in _SETTINGS if key in attrs)
    lines = [f"xrextremes {stage} of {attrs.get('source_variable', 'a series')}: {settings}"]
    for title, counts, meanings in (
        ("Cells by status", status, STATUS_MEANINGS),
        ("Cells by caution", caution, CAUTION_MEANINGS),
    ):
        lines += [title] * bool(counts)
        for code, count in counts.items():
            meaning = "" if code is Status.OK else meanings[code]  # type: ignore[index]
            lines.append(f"  {code.name.lower():<20}{count:>10,}  {meaning}".rstrip())
    if status and not status[Status.OK]:
        lines.append(f"No cell has a result. {_shortfall(result, attrs, 'a cell')}".strip())
    elif Status.TOO_SHORT in status:
        short = result.where(result["status"] == Status.TOO_SHORT)
        lines.append(_shortfall(short, attrs, "a cell that is too short"))
    if ranges:
        width = max(map(len, ranges))
        lines.append(f"{'Ranges':<{width + 2}}{'min':>11}{'median':>11}{'max':>11}")
        for label, figures in ranges.items():
            lines.append(f"  {label:<{width}}" + "".join(f"{x:>11.4g}" for x in figures))
    summary = Summary("\n".join(lines))
    summary.status = {code.name.lower(): count for code, count in status.items()}
    summary.caution = {code.name.lower(): count for code, count in caution.items()}
    summary.ranges = ranges
    return summary


def _ranged() -> tuple[str, ...]:
    return (*_LEVELS, "return_period", *shown_parameters(), *_OTHERS)


def _shortfall(result: xr.Dataset, attrs: Mapping[Any, Any], which: str) -> str:
    """How long the records are, and what is needed."""
    most = {
        name: float(result[name].fillna(0).max())
        for name in ("record_years", "n_extremes", "n_incomplete")
        if name in result
    }
    facts = []
    if most.keys() >= {"record_years", "n_extremes"}:
        facts.append(
            f"At best {which} has {most['record_years']:.3g} years of record and "
            f"{most['n_extremes']:,.0f} extremes."
        )
    if "min_years" in attrs:
        passes = f", among over {BLOCKS} values" * ("sampling_times" in attrs)
        needed = f"min_years={attrs['min_years']:g} and {FEWEST_EXTREMES} extremes{passes}"
        facts.append(f"A fit needs {needed}.")
    if most.get("n_incomplete"):
        facts.append(
            f"Up to {most['n_incomplete']:,.0f} blocks of a cell have values, but were dropped for "
            f"covering less than min_coverage={attrs.get('min_coverage', 0.8):g} of their time."
        )
    return " ".join(facts)


def _count(result: xr.Dataset, name: str, codes: Mapping[Any, str], test: Any) -> dict[Any, int]:
    if name not in result:
        return {}
    values = result[name].fillna(Status.NO_DATA if name == "status" else 0).values.astype(int)
    counts = {code: int(np.count_nonzero(test(values, int(code)))) for code in codes}
    return {code: count for code, count in counts.items() if count or code is Status.OK}


def _fields(result: xr.Dataset) -> dict[str, np.ndarray]:
    """The values of each map in the cells that have a result, one entry per return period."""
    fields = {}
    for name in _ranged():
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
