"""The choices for values that are extremes already: yearly maxima, and lists of storm peaks."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xrextremes.automatic import contents
from xrextremes.automatic.choices import Choice, Options, UnsettledError, as_asked
from xrextremes.automatic.probe import Probe
from xrextremes.automatic.samples import extreme_word, may_be_minima, sample_choice
from xrextremes.core.geography import map_dims
from xrextremes.core.units import hours_in
from xrextremes.sampling.series import Source
from xrextremes.sampling.time.axis import without_time_cure

_LEAST_YEARLY = 2 / 3  # share of the years that have a value, in dated maxima
_YEARS = (1000, 3000)  # between which plain numbers are taken as years


def of_undated(source: Source, given: Options) -> list[Choice]:
    array = source.array
    dim = given.get("dim") or next((x for x in array.dims if _holds_years(array, x)), None)
    if given.get("sample") == "as-peaks" or (dim is None and "threshold" in given):
        return [listed_peaks(given)]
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
    return listed_maxima(array, dim, given)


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


def has_one_a_year(probe: Probe) -> bool:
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


def listed_maxima(array: xr.DataArray, dim: Hashable, given: Options) -> list[Choice]:
    words = f"The data have one value a year, so each is taken as its year's {extreme_word(given)}."
    if "per_year" in given:
        words = (
            "The values are taken as the extremes of blocks, because the option per_year was given."
        )
    if "tail" not in given and may_be_minima(array):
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
            f"In every year the values decrease along {ordered!r}, as ranked values do. If they "
            f'are each year\'s largest values, give rank_dim="{ordered}". If you want a separate '
            'map for each label of that dimension, give sample="maxima".'
        )
    choices = [sample_choice(given, ("maxima",), words, **options)]
    if ranks is not None:
        words = (
            f"The dimension {ranks} holds each year's most extreme values. Only the first rank is "
            "used, since the other ranks may come from the same storm."
        )
        chosen = as_asked("Ranks", given, "r") or Choice("Ranks", words)
        choices.append(dataclasses.replace(chosen, options={"rank_dim": ranks, "r": 1}))
    return choices


def listed_peaks(given: Options) -> Choice:
    if "threshold" not in given:
        raise UnsettledError(
            "The values come on scattered dates, as in a list of storm peaks. If they are such a "
            "list, give its threshold= and the years= that were observed. If they are yearly "
            'maxima, give sample="maxima". If they are satellite passes, give '
            'sample="exceedances".'
        )
    words = "The data are taken as a list of all storm peaks over the given threshold."
    return sample_choice(given, ("as-peaks",), words)
