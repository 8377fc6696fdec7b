"""`return_levels(overall=)`: what the two fits must have in common, and what each is asked."""

import dataclasses
from typing import Any

import xarray as xr

from xrextremes.core.associations import associated_variables
from xrextremes.core.matching import check_same_place
from xrextremes.core.notices import notify
from xrextremes.core.results import FIT, Grid, stage_of
from xrextremes.core.units import same_units
from xrextremes.models import levels, registry
from xrextremes.models.datasets import ADJUSTMENT
from xrextremes.models.options import IntervalOptions, LevelOptions
from xrextremes.models.parts import tied
from xrextremes.models.parts.ladder import COLUMNS, ladder_periods
from xrextremes.models.rescaling import rescaled
from xrextremes.models.spec import Spec

_TAKEN = (*COLUMNS, "status", "caution", "level_caution")


def tied_levels(
    data: xr.Dataset | xr.DataArray,
    overall: Any,
    periods: Any,
    options: LevelOptions,
    interval: IntervalOptions,
) -> xr.Dataset:
    fit, spec, _ = registry.fit_for(data, "return_levels")
    _check_parts(fit, spec)
    overall = _checked_whole(fit, spec, overall)
    whole_spec, cells = Spec.of(overall), Grid.of(fit, without=(spec.by,))
    of_parts, of_whole = _own_options(options, spec, whole_spec)
    maps = levels.return_levels(overall, periods, of_whole, interval)
    rungs = ladder_periods(float(maps["return_period"].max()))
    as_chances = dataclasses.replace(of_whole, annual_probability=True)
    ladder = levels.return_levels(overall, rungs, as_chances, interval)
    climates = tuple(dim for dim in maps["return_level"].dims if dim not in maps["status"].dims)
    asked, on_ladder = (
        {name: cells.align("overall", x[name], climates) for name in _TAKEN if name in x}
        for x in (maps, ladder)
    )
    if lacking := set(cells.sizes) - {*asked["status"].dims, overall.attrs.get("pooled_over")}:
        raise ValueError(
            f"overall= lacks the dimension {lacking.pop()!r} of the parts. Fit the parts and the "
            "whole record on the same cells."
        )
    coords = {dim: maps.variables[dim] for dim in climates if dim in maps.coords}
    attrs = {key: x for key, x in maps.attrs.items() if key.startswith("at_")}
    attrs["tied"] = _in_words(spec, overall)
    if spec.holds_shape:  # the prior is then for the whole's shape alone
        interval = dataclasses.replace(interval, prior=None)
    whole = tied.Whole(asked, on_ladder, coords, attrs)
    return levels.return_levels(
        _adjusted_alike(fit, overall, cells), periods, of_parts, interval, whole
    )


def _check_parts(fit: xr.Dataset, spec: Spec) -> None:
    if not spec.by:
        raise ValueError(
            "overall= ties months, seasons or sectors together, so it needs a fit of a sample with "
            "by=, and all its parts. Leave it out."
        )
    if spec.by == "direction":
        starts, ends = (set(fit[f"sector_{end}"].values) for end in ("start", "end"))
        is_whole = starts == ends
    else:
        is_whole = fit.sizes[spec.by] * (3 if spec.by == "season" else 1) >= len(_months(fit))
    if not is_whole:
        raise ValueError(
            f"Some of this fit's values of {spec.by!r} are gone, and the remaining parts can't add "
            "up to the whole record. Tie all the parts first, and then select."
        )


def _months(fit: xr.Dataset) -> list[int]:
    return sorted(Spec.of(fit).months)


def _checked_whole(fit: xr.Dataset, spec: Spec, overall: Any) -> xr.Dataset:
    if not isinstance(overall, xr.Dataset) or stage_of(overall) != FIT:
        raise TypeError(
            "overall= needs the fit of the whole record, and not its sample or its maps. Give the "
            "result of fit(), which the command writes with --save-fit."
        )
    overall, whole_spec, _ = registry.fit_for(overall, "return_levels")
    if "by" in overall.attrs or whole_spec.kind.has_directions or whole_spec.has_durations:
        raise ValueError(
            "overall= is itself divided into parts, directions or durations. Give a fit of the "
            "undivided record."
        )
    units = [x.attrs.get("source_units") for x in (fit, overall)]
    differences = {
        "tails": [x.attrs["tail"] for x in (fit, overall)],
        "months": [_months(x) for x in (fit, overall)],
        "units": units if all(units) and not same_units(*units) else [None, None],
    }
    for what, (own, other) in differences.items():
        if own != other:
            raise ValueError(
                f"The parts and overall= differ in their {what}: {own} against {other}. Sample "
                "both in the same way."
            )
    if fit.attrs.get("adjustment") not in (None, overall.attrs.get("adjustment")):
        raise ValueError(
            "The parts are adjusted, and tying them to a fit without that adjustment would undo "
            "it. Adjust the fit that you give as overall= instead, and the parts will follow."
        )
    names = [x.attrs.get("source_variable") for x in (fit, overall)]
    if all(names) and names[0] != names[1]:
        notify(f"The parts are of {names[0]!r}, and are tied to a fit of {names[1]!r}.")
    check_same_place("overall=", overall.coords, fit.coords)
    return overall.drop_vars(associated_variables(overall))  # the parts have their own


def _own_options(options: LevelOptions, *specs: Spec) -> list[LevelOptions]:
    """Each fit gets the options that apply to it. An option that suits neither is left to raise."""
    climate = dict(options.at or {})
    unknown = climate.keys() - {name for spec in specs for name in spec.covariate_names}
    found = []
    for spec, other in (specs, specs[::-1]):
        at = {k: x for k, x in climate.items() if k in spec.covariate_names or k in unknown}
        is_others = {
            "counts": other.kind.has_rate and not spec.kind.has_rate,
            "step": other.kind.is_series,
        }
        without: dict[str, Any] = {name: None for name in is_others if is_others[name]}
        found.append(dataclasses.replace(options, at=at or None, **without))
    return found


def _adjusted_alike(fit: xr.Dataset, overall: xr.Dataset, cells: Grid) -> xr.Dataset:
    """The parts with the whole's adjustment, in place of any that they had."""
    if "adjustment" not in overall.attrs:
        return fit
    line = {name: cells.align("overall", overall[name]) for name in ADJUSTMENT}
    factor = line["adjustment_factor"] / fit.variables.get("adjustment_factor", 1.0)
    offset = line["adjustment_offset"] - factor * fit.variables.get("adjustment_offset", 0.0)
    spec = Spec.of(fit)
    changed = rescaled(fit, spec, registry.family_of(spec), offset, factor)
    return fit.assign(changed | line).assign_attrs(adjustment=overall.attrs["adjustment"])


def _in_words(spec: Spec, overall: xr.Dataset) -> str:
    parts, whole = {"direction": "sector"}.get(str(spec.by), spec.by), Spec.of(overall)
    pooled = "pooled " * bool(whole.smooth or whole.smooth_shape)
    return (
        f"the {parts}s add up to a {pooled}fit of all {whole.kind.name.replace('_', ' ')} together"
    )
