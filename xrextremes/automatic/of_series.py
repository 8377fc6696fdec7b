"""The choices that come before the read: what the data are, and how to take their extremes."""

import dataclasses
import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xrextremes.automatic import contents, seasons
from xrextremes.automatic.choices import (
    Choice,
    Data,
    Options,
    UnsettledError,
    as_asked,
    in_prose,
    options_of,
)
from xrextremes.automatic.probe import Probe
from xrextremes.automatic.steps import parameters_of, sampling_options
from xrextremes.core import arguments, kinds
from xrextremes.core.calendars import DAY, holds_dates
from xrextremes.core.commands import SAMPLERS
from xrextremes.core.geography import map_dims
from xrextremes.core.results import SAMPLE, stage_of
from xrextremes.core.units import hours_in
from xrextremes.models.cautions import ADVISED
from xrextremes.models.options import FitOptions
from xrextremes.models.registry import FAMILIES
from xrextremes.sampling import places
from xrextremes.sampling.maxima import BlockOptions, plan_maxima
from xrextremes.sampling.plans import carry_out_together
from xrextremes.sampling.series import SeriesOptions, Source, read_series, select_source
from xrextremes.sampling.time.axis import read_axis, without_time_cure

_LONGEST_STORM_STEP = 1.5 * DAY  # a coarser series can't tell storms apart
_LEAST_YEARLY = 2 / 3  # share of the years that have a value, in dated maxima
_SPARSE = 0.5  # share of its values, under which a month hides too many storm peaks
_NEARLY_WHOLE = 1 - BlockOptions.min_coverage
_YEARS = (1000, 3000)  # between which plain numbers are taken as years
_MINIMA = re.compile(r"(?i)minim|(\bt|tas|^|[a-z]_)min\b|\btnn\b")
_KINDS = {
    "block-maxima": kinds.MAXIMA,
    "peaks": kinds.PEAKS,
    "r-largest": kinds.R_LARGEST,
    "directional": kinds.DIRECTIONAL,
    "exceedances": kinds.EXCEEDANCES,
    "maxima": kinds.MAXIMA,
    "as-peaks": kinds.PEAKS,
}
_OF_REGULAR = ("block-maxima", "peaks", "r-largest", "directional", "exceedances")
# Options of a fit that only suit some samples.
_NEEDS = dict.fromkeys(("location", "proportional"), kinds.BLOCKS) | {
    "rate": (kinds.PEAKS, kinds.EXCEEDANCES),
    "counts": (kinds.PEAKS,),
    "seasons": (kinds.EXCEEDANCES,),
}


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
    choices = _of_dated(source, given) if dated else _of_undated(source, given)
    return [
        dataclasses.replace(x, options={k: v for k, v in x.options.items() if k not in given})
        for x in choices
    ]


def _of_saved(data: Data, stage: str, given: Options) -> Choice:
    if stage != SAMPLE or not isinstance(data, xr.Dataset):
        raise ValueError(
            f"atlas() chooses how to fit, but this is an xrextremes {stage}. Give it the series or "
            "a sample. A fit needs only return_levels(), or the command without --auto."
        )
    unused = [x for x in sampling_options(given) if x != "durations"]
    if unused := unused + [x for x in ("sample", "tracks") if x in given]:
        raise ValueError(f"The input is already a sample, so {unused[0]}= can't apply.")
    described = kinds.kind_of(data.attrs).description
    return Choice("Sample", f"The input is a sample already, which holds {described}.")


def _sample(given: Options, suitable: tuple[str, ...], words: str, **options: object) -> Choice:
    """The first suitable sample that takes the user's options. `words` describe the very first."""
    named = sampling_options({**given, **options})
    needs = {name: own for name, own in _NEEDS.items() if given.get(name)}
    models = [x for own in FAMILIES.values() for x in own.models if x.name == given.get("model")]
    if models:
        needs["model"] = tuple(kind for model in models for kind in model.samples)

    def obstacles(kind: str) -> list[str]:
        unknown = [name for name in named if name not in parameters_of(SAMPLERS[kind])]
        unknown = [name for name in unknown if (name, kind) != ("durations", "maxima")]
        return unknown + [name for name, own in needs.items() if _KINDS[kind] not in own]

    candidates = (given["sample"],) if "sample" in given else suitable
    kind = next((x for x in candidates if not obstacles(x)), None)
    if kind is None:
        raise ValueError(
            f"{obstacles(candidates[0])[0]}= does not apply to the sample {candidates[0]!r}. "
            "Leave it out, or choose another with sample=."
        )
    if kind != suitable[0] or "sample" in given:
        causes = ["sample"] if "sample" in given else obstacles(suitable[0])
        words = f"It is {_KINDS[kind].description}, because of the option {in_prose(causes)}."
    return Choice("Sample", words, {"sample": kind} | options)


def _of_undated(source: Source, given: Options) -> list[Choice]:
    array = source.array
    dim = given.get("dim") or next((x for x in array.dims if _holds_years(array, x)), None)
    if given.get("sample") == "as-peaks" or (dim is None and "threshold" in given):
        return [_listed_peaks(given)]
    others = [x for x in array.dims if x not in map_dims(array)]
    if dim is None and given.get("sample") == "maxima" and len(others) == 1:
        dim = others[0]
    if dim is None:
        hint = without_time_cure(array)
        raise UnsettledError(
            f"{source.label} has neither dates nor years, so there is no telling what its values "
            "are. "
            + (
                'Add their dates. If they are yearly maxima, give sample="maxima" and their '
                "dimension as dim=. If they are storm peaks, give threshold= and years=."
                if hint.startswith("Decode")
                else hint
            )
        )
    return _listed_maxima(array, dim, given)


def _holds_years(array: xr.DataArray, dim: Hashable) -> bool:
    if "year" in str(dim).lower() or str(dim).lower() == "yr":
        return True
    if "year" in array.coords and array["year"].dims == (dim,):
        return True
    labels = array[dim].values
    is_time = str(dim).lower() == "time" and labels.dtype.kind in "iuf"
    is_time &= "units" not in array[dim].attrs or "year" in str(array[dim].attrs["units"])
    return is_time and _YEARS[0] < labels.min() < labels.max() < _YEARS[1] and _is_yearly(labels)


def _is_yearly(labels: np.ndarray) -> bool:
    return bool(np.median(np.diff(np.sort(labels))) == 1)


def _listed_maxima(array: xr.DataArray, dim: Hashable, given: Options) -> list[Choice]:
    words = f"The data have one value a year, so each is taken as its year's {_highest(given)}."
    if "per_year" in given:
        words = "The values are taken as the extremes of blocks, because of the option per_year."
    if "tail" not in given and _may_be_minima(array):
        raise UnsettledError(
            f'By its name, {array.name!r} holds minima. Give tail="lower" for levels of extreme '
            'lows, or tail="upper" for highs.'
        )
    options: dict[str, object] = {"dim": dim}
    if "duration" in array.dims and hours_in(array["duration"].attrs.get("units")):
        options["duration_dim"] = "duration"
    ranks = given["rank_dim"] if "rank_dim" in given else contents.rank_dim(array, dim)
    is_open = ranks is None and not given.keys() & {"rank_dim", "sample"}
    if is_open and (ordered := contents.ordered_dim(array, dim)) is not None:
        raise UnsettledError(
            f"The values fall along {ordered!r} in every year, as ranks do. If they are each "
            f'year\'s largest values, give rank_dim="{ordered}". If each needs a map of its own, '
            'give sample="maxima".'
        )
    choices = [_sample(given, ("maxima",), words, **options)]
    if ranks is not None:
        words = (
            f"The dimension {ranks} holds each year's most extreme values. Only the first is used, "
            "since the others may come from the same storm."
        )
        chosen = as_asked("Ranks", given, "r") or Choice("Ranks", words)
        choices.append(dataclasses.replace(chosen, options={"rank_dim": ranks, "r": 1}))
    return choices


def _may_be_minima(array: xr.DataArray) -> bool:
    words = f"{array.name} {array.attrs.get('long_name', '')}"
    return bool(_MINIMA.search(words)) and "max" not in words.lower()


def _listed_peaks(given: Options) -> Choice:
    if "threshold" not in given:
        raise UnsettledError(
            "The values come on scattered dates, as in a list of storm peaks. If they are such a "
            "list, give its threshold= and the years= that were observed. If they are yearly "
            'maxima, give sample="maxima". If they are satellite passes, give '
            'sample="exceedances".'
        )
    words = "The data are taken as a list of all storm peaks over the given threshold."
    return _sample(given, ("as-peaks",), words)


def _highest(given: Options) -> str:
    return "minimum" if given.get("tail") == "lower" else "maximum"


def _exceedances(
    given: Options, reason: str, others: tuple[str, ...] = (), **options: object
) -> Choice:
    words = (
        f"{reason}, so neither years nor storms are seen whole. Every value beyond a threshold is "
        "fitted, by a model that also estimates how long storms last."
    )
    return _sample(given, ("exceedances", *others), words, **options)


def _of_dated(source: Source, given: Options) -> list[Choice]:
    array, time = source.array, source.time(given.get("dim"))
    if time.ndim > 1 or array.attrs.get("xrextremes_sampling") == "tracks":
        return [_exceedances(given, "Each cell has its own irregular times")]
    dim = time.dims[0]
    places.check_one_station(source.dataset, dim)
    if given.get("tracks", places.are_tracks(source.dataset, dim)):
        reason = "The data lie along tracks, and are binned into boxes. Passes are sparse"
        return [_exceedances(given, reason, tracks=True)]
    if unused := [
        x for x in given if x in parameters_of("bin_tracks") and x not in ("var", "statistic")
    ]:
        raise ValueError(f"{unused[0]}= is for tracks, but these data stay in their places.")
    if given.get("sample") == "as-peaks":
        return [_listed_peaks(given)]
    if given.get("sample") == "maxima":
        return _listed_maxima(array, dim, given)
    probe = Probe.of(array, time)
    if not probe.series.size:
        raise ValueError(f"{source.label} has no values in the years that were looked at.")
    if "sample" not in given and ("per_year" in given or _has_one_a_year(probe)):
        return _listed_maxima(array, dim, given)
    return _of_series(probe, given, array.sizes.get(contents.member_dim(array), 1))


def _has_one_a_year(probe: Probe) -> bool:
    """Whether no cell has two values in a year, from some month on, and most years have one."""
    is_there = ~np.isnan(probe.series.values)
    if np.median(is_there.sum(axis=0)) > probe.span * probe.share + 2:
        return False
    months = [probe.month[own] for own in is_there.T]
    are_apart = (all(np.diff((x - start) // 12).all() for x in months) for start in range(12))
    is_same_month = len(np.unique(probe.month % 12)) == 1
    is_full = (
        np.median([len(x) / (np.ptp(x) / 12 + 1) for x in months]) > _LEAST_YEARLY * probe.share
    )
    return any(are_apart) and (is_same_month or bool(is_full))


def _of_series(probe: Probe, given: Options, members: int) -> list[Choice]:
    is_whole = probe.has_all_rows and not np.isnan(probe.series.values).any()
    is_open = not is_whole and "sample" not in given  # only then do gaps decide anything
    axis = read_axis(probe.series["time"].values, None)[0] if is_open else None
    if axis and axis.is_list:
        return [_listed_peaks(given)]
    season = as_asked("Season", given, "months") or (None if is_whole else seasons.season(probe))
    remarks = [*filter(None, [season, _tail(probe, given)])]
    if axis and np.isnan(axis.step):
        return [_exceedances(given, "The times are irregular"), *remarks]
    months = arguments.months((options_of(remarks) | dict(given)).get("months"))
    years, is_sparse = _coverage(probe, months) if is_open else (probe.span, False)
    years = int(years + _NEARLY_WHOLE)
    year = as_asked("Year", given, "start_month")
    if year is None and (season is None or len(months or ()) == 12) and not _is_by_season(given):
        is_short = years * members < given.get("min_years", FitOptions.min_years) + 1
        year = seasons.year_start(probe, given.get("tail") == "lower", is_short)
    if is_sparse:
        reason = "Most months lack most of their values, as in a satellite product"
        sample = _exceedances(given, reason, _OF_REGULAR)
    else:
        # Years that start within the record's own years turn its two ends into part years.
        start = (options_of(filter(None, [year])) | dict(given)).get("start_month", 1)
        is_split = start != 1 or ({1, 12} <= set(months or ()) and len(months or ()) < 12)
        is_split &= probe.month[0] % 12 == 0
        sample = _of_regular(probe, given, max(years - is_split, 0), members)
    has_years = "start_month" in parameters_of(SAMPLERS[sample.options["sample"]])
    return [sample, *remarks, *filter(None, [year if has_years else None, _step(probe)])]


def _is_by_season(given: Options) -> bool:
    """Then the sampler starts the year with a season."""
    return isinstance(by := given.get("by"), str) and by == "season"


def _tail(probe: Probe, given: Options) -> Choice | None:
    if "tail" in given or not _may_be_minima(probe.series):
        return None
    words = 'The levels are those of extreme highs. For extreme lows, set the tail to "lower".'
    return Choice("Tail", words)


def _step(probe: Probe) -> Choice | None:
    if probe.has_all_rows or len(probe.seconds) < 100:
        return None
    years = probe.month // 12
    ends = (years <= years[0] + 1, years >= years[-1] - 1)
    first, last = (float(np.median(np.diff(probe.seconds[x]))) for x in ends)
    if not abs(np.log(first / last)) > np.log(1.5) or max(first, last) > _LONGEST_STORM_STEP:
        return None
    words = (
        f"The usual step changes from {arguments.describe_duration(first)} to "
        f"{arguments.describe_duration(last)} over the record. A finer step catches higher peaks, "
        "which can pass for a trend. Nothing corrects for that."
    )
    return Choice("Time step", words)


def _coverage(probe: Probe, months: object) -> tuple[float, bool]:
    """The usual cell's complete years, and whether most of its months with values are sparse."""
    series = read_series(probe.series, SeriesOptions(months=months))
    blocks = [BlockOptions(), BlockOptions(block="month", min_coverage=_SPARSE)]
    blocks = blocks[: 1 + (series.axis.step < 20 * DAY)]
    plans = [plan_maxima(series, own) for own in blocks]
    samples = [x[["n_extremes", "n_incomplete"]] for x in carry_out_together(series, plans)]
    counts = xr.concat(samples, "block").compute(scheduler="synchronous")
    complete, partial = counts["n_extremes"].values, counts["n_incomplete"].values
    is_sparse = len(blocks) > 1 and np.median(partial[1] - complete[1]) > 0
    return float(np.median(complete[0])) / probe.share, bool(is_sparse)


def _of_regular(probe: Probe, given: Options, years: int, members: int) -> Choice:
    whole = f"{BlockOptions.min_coverage:.0%} of their values"
    record = f"the usual cell has about {years} years with {whole}"
    record += f" in each of {members} members" * (members > 1)
    maxima = f"The {_highest(given)} of each year is taken"
    if probe.step > _LONGEST_STORM_STEP:
        words = f"{maxima}, since the time step is too long to tell storms apart."
        return _sample(given, _OF_REGULAR, words)
    if years * members >= ADVISED:
        return _sample(given, _OF_REGULAR, f"{maxima}, since {record}.")
    words = (
        f"Peaks beyond a threshold are taken, 2 to 4 a year, since {record}, and "
        f"yearly extremes need {ADVISED}."
    )
    return _sample(given, ("peaks", *_OF_REGULAR), words)
