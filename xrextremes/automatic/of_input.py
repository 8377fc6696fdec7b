"""The choices that come before the read. They start from what kind of data the input is."""

import dataclasses

import xarray as xr

from xrextremes.automatic import contents
from xrextremes.automatic.choices import Choice, Data, Options
from xrextremes.automatic.of_lists import has_one_a_year, listed_maxima, listed_peaks, of_undated
from xrextremes.automatic.of_series import of_series
from xrextremes.automatic.probe import Probe
from xrextremes.automatic.samples import exceedances_choice
from xrextremes.automatic.steps import parameters_of, sampling_options
from xrextremes.core import arguments, kinds
from xrextremes.core.calendars import holds_dates
from xrextremes.core.commands import SAMPLERS
from xrextremes.core.results import SAMPLE, stage_of
from xrextremes.sampling import places
from xrextremes.sampling.series import SeriesOptions, Source, select_source


def sampling_choices(data: Data, given: Options) -> list[Choice]:
    """Their options never replace those that are `given`."""
    if stage := stage_of(data):
        return [_of_saved(data, stage, given)]
    if "sample" in given:
        arguments.choice("sample", given["sample"], SAMPLERS)
    options = SeriesOptions(var=given.get("var"), tail=given.get("tail", "upper"))
    source = select_source(data, options, needs_time=False)
    dim = given.get("dim")
    dated = [x for x in source.array.coords.values() if x.ndim and holds_dates(x)]
    if dim in source.array.dims:
        dated = [x for x in dated if dim in x.dims]
    choices = _of_dated(source, given) if dated else of_undated(source, given)
    return [
        dataclasses.replace(x, options={k: v for k, v in x.options.items() if k not in given})
        for x in choices
    ]


def _of_saved(data: Data, stage: str, given: Options) -> Choice:
    if stage != SAMPLE or not isinstance(data, xr.Dataset):
        raise ValueError(
            f"atlas() chooses how to fit, but this is an xrextremes {stage}. Give it the series or "
            "a sample. To get maps from a fit, call return_levels(), or run the command without "
            "--auto."
        )
    unused = [x for x in sampling_options(given) if x != "durations"]
    if unused := unused + [x for x in ("sample", "tracks") if x in given]:
        raise ValueError(f"The input is already a sample, so {unused[0]}= can't apply.")
    described = kinds.kind_of(data.attrs).description
    return Choice("Sample", f"The input is already a sample. It holds {described}.")


def _of_dated(source: Source, given: Options) -> list[Choice]:
    array, time = source.array, source.time(given.get("dim"))
    if time.ndim > 1 or array.attrs.get("xrextremes_sampling") == "tracks":
        return [exceedances_choice(given, "Each cell has its own irregular times")]
    dim = time.dims[0]
    places.check_one_station(source.dataset, dim)
    if given.get("tracks", places.are_tracks(source.dataset, dim)):
        reason = (
            "The data lie along tracks, and are binned into boxes. The passes over a box are sparse"
        )
        return [exceedances_choice(given, reason, tracks=True)]
    if unused := [
        x for x in given if x in parameters_of("bin_tracks") and x not in ("var", "statistic")
    ]:
        raise ValueError(
            f"{unused[0]}= is for tracks, but these data are at fixed places. Leave it out."
        )
    if given.get("sample") == "as-peaks":
        return [listed_peaks(given)]
    if given.get("sample") == "maxima":
        return listed_maxima(array, dim, given)
    probe = Probe.of(array, time)
    if not probe.series.size:
        raise ValueError(f"{source.label} has no values in the years that were looked at.")
    if "sample" not in given and ("per_year" in given or has_one_a_year(probe)):
        return listed_maxima(array, dim, given)
    return of_series(probe, given, array.sizes.get(contents.member_dim(array), 1))
