"""From a fit and the command's options to the maps that were asked for. Nothing here computes."""

import warnings
from typing import Any

import xarray as xr

import xrextremes
from xrextremes.accessor import Extremes
from xrextremes.cli.options import Settings
from xrextremes.cli.steps import PERIODS, fit_step, with_maps
from xrextremes.core.caution_bits import any_along
from xrextremes.core.commands import flag
from xrextremes.core.results import FIT, stage_of
from xrextremes.models.datasets import sample_of
from xrextremes.models.registry import family_of
from xrextremes.models.spec import Spec
from xrextremes.questions.difference import in_years, separate_spans

_SHARED = ("confidence", "annual_probability")
_OF_EVENT = (*_SHARED, "at", "counts", "months", "step")


def maps_step(fit: xr.Dataset, settings: Settings) -> xr.Dataset:
    if stage_of(fit) != FIT:  # the sampling step gave the answer already
        return fit
    asked, options = with_maps(settings, "questions", "event"), _level_options(fit, settings)
    rate = {key: asked[key] for key in ("false_discovery_rate",) if key in asked}
    periods, reference = options.pop("periods", PERIODS), options.pop("reference", None)
    shared = {key: options[key] for key in _SHARED if key in options}
    if "overall" in options and ("event" in asked or reference is not None):
        raise ValueError(
            "--overall only applies to return levels. Leave out --event and --reference."
        )
    if asked.keys() & {"reference_fit", "reference_years", "at_years"}:
        _refuse_others(
            {*options, *["reference"] * bool(reference), *{"event"} & set(asked)},
            (*_SHARED, "at"),
            "two fits",
        )
        fit, earlier = _two_fits(fit, asked, settings)
        maps = Extremes(fit).level_change(periods, reference=earlier, **options | rate)
    elif "event" in asked:
        own = {key: x for key, x in options.items() if key in _OF_EVENT}
        maps = Extremes(fit).event(asked["event"], reference=reference, **own)
        if "periods" in settings["levels"]:
            maps = _merged(_levels(fit, periods, options, settings), maps)
        else:
            _refuse_others(options, _OF_EVENT, "--event without --periods")
    else:
        maps = _levels(fit, periods, options, settings)
        if reference is not None:
            climates = {"reference": reference, "at": options.get("at", {})}
            maps = _merged(maps, Extremes(fit).level_change(periods, **climates | shared | rate))
    if asked.get("design_levels"):
        maps = _merged(maps, Extremes(fit).design_levels(periods))
    if asked.get("goodness_of_fit"):
        maps = _merged(maps, Extremes(fit).goodness_of_fit(**rate))
    if "compare" in asked:
        if "pvalue" in maps:
            raise ValueError(
                "--compare and a change in level would both write the variable pvalue. Ask for one "
                "at a time."
            )
        maps = _merged(maps, Extremes(fit).compare(xrextremes.open(asked["compare"]), **rate))
    if "ensemble" in asked:
        maps = Extremes(maps).ensemble(asked["ensemble"])
    if "flagged" in asked:
        names = () if asked["flagged"] == ("any",) else asked["flagged"]
        maps = maps.assign(flagged=Extremes(maps).flagged(*names).astype("int8"))
    return maps


def _level_options(fit: xr.Dataset, settings: Settings) -> dict[str, Any]:
    options, spec = dict(settings["levels"]), Spec.of(fit)
    if "durations" in settings["sample"] and "durations" in family_of(spec).level_options:
        options["durations"] = settings["sample"]["durations"]
    if "overall" in options:
        options["overall"] = xrextremes.open(options["overall"])
    if options.pop("by_month", False):
        options["months"] = spec.months
    return options | {key: dict(options[key]) for key in ("at", "reference") if key in options}


def _refuse_others(given: Any, accepted: tuple[str, ...], what: str) -> None:
    if unused := sorted(flag(key) for key in given if key not in accepted):
        raise ValueError(f"{', '.join(unused)} does not apply to {what}. Leave it out.")


def _levels(
    fit: xr.Dataset, periods: Any, options: dict[str, Any], settings: Settings
) -> xr.Dataset:
    with warnings.catch_warnings():
        if "jitter" in settings["sample"]:  # the seed may be for that alone
            warnings.filterwarnings("ignore", "seed= does not apply")
        return Extremes(fit).return_levels(periods, seed=settings["sample"].get("seed"), **options)


def _two_fits(fit: xr.Dataset, asked: dict[str, Any], settings: Settings) -> list[xr.Dataset]:
    spans = [asked.get(key) for key in ("at_years", "reference_years")]
    if "reference_fit" in asked and spans == [None, None]:
        return [fit, xrextremes.open(asked["reference_fit"])]
    if "reference_fit" in asked or None in spans:
        raise ValueError("Give both --at-years and --reference-years, or else --reference-fit.")
    return [fit_step(in_years(sample_of(fit), x), settings) for x in separate_spans(*spans)]


def _merged(maps: xr.Dataset, more: xr.Dataset) -> xr.Dataset:
    """With the variables and the settings that only the other has, and with its cautions."""
    if any(
        dim in maps.indexes and not own.equals(maps.indexes[dim])
        for dim, own in more.indexes.items()
    ):
        raise ValueError(
            "--goodness-of-fit, --compare and --design-levels use the sample's own directions and "
            "durations. Leave out --directions or --durations."
        )
    added = {name: array for name, array in more.items() if name not in maps}
    if "caution" in more:
        own = maps.variables["caution"]
        extra = [dim for dim in more["caution"].dims if dim not in own.dims]
        added["caution"] = maps["caution"].copy(
            data=(own | any_along(more.variables["caution"], *extra)).data
        )
    return maps.assign(added).assign_attrs(more.attrs | maps.attrs)
