"""Refusing selections of a sample or a fit that would silently change what it means."""

import numpy as np
import xarray as xr

from xrextremes.core.calendars import holds_dates
from xrextremes.core.caution_bits import any_along
from xrextremes.core.joins import check_join
from xrextremes.core.kinds import kind_of

NO_RECORD = "so its cells have no record of their own. Use the fit of the stations"
_PER_CELL = ("status", "n_extremes", "record_years", "n_incomplete")


def record_size(result: xr.Dataset) -> int:
    """The length of the dimension along which a record can be shortened."""
    return result.sizes.get(
        "year" if kind_of(result.attrs).has_rate else result.attrs["sample_dim"], 0
    )


def check_selection(result: xr.Dataset, stage: str, refitting: bool) -> xr.Dataset:
    """The sample or fit, mended where that is safe."""
    if "interpolation" in result.attrs and "status" in result:
        if refitting:
            raise ValueError(f"This fit is interpolated, {NO_RECORD}.")
        return result
    if "extremes" not in result or "status" not in result:
        raise ValueError(f"This {stage} has lost `extremes` or `status`. Keep all its variables.")
    dim, kind = result.attrs["sample_dim"], kind_of(result.attrs)
    if dim not in result["extremes"].dims:
        raise ValueError(
            f"This {stage} has lost its dimension {dim!r}. Select along it with a list or a slice, "
            "and don't rename it."
        )
    if spread := [name for name in (dim, *kind.own_dims) if name in result["status"].dims]:
        if not refitting or dim == "event":
            raise ValueError(
                f"where() or concat() has added {spread} to this {stage}'s per-cell variables. Use "
                ".sel() instead, or select in the series and sample it again. Later data are added "
                "by .ev.extend()."
            )
        result = result.assign(
            {name: result[name].max(spread) for name in _PER_CELL if name in result}
        )
        if "caution" in result:
            result = result.assign(caution=any_along(result.variables["caution"], *spread))
    if stage == "sample":
        result = check_join(result, bool(spread))
    if not refitting and record_size(result) != result.attrs.get(
        "fitted_size", record_size(result)
    ):
        raise ValueError(
            "Part of this fit's record has been cut since it was made. Call .ev.fit() again."
        )
    if kind.is_ranked and "rank" in result.coords:
        ranks = np.sort(np.atleast_1d(result["rank"].values))
        if not np.array_equal(ranks, np.arange(1, len(ranks) + 1)):
            raise ValueError(
                f"The r largest must have the ranks 1 to r, not {ranks.tolist()}. Select "
                "consecutive ranks, starting from 1."
            )
    if "block" in result.attrs and dim in result.coords and holds_dates(result[dim]):
        _check_season(result[dim], result.attrs["blocks_per_year"], stage)
    return result


def _check_season(starts: xr.DataArray, per_year: float, stage: str) -> None:
    counts = np.unique(starts.dt.year, return_counts=True)[1]
    if len(counts) > 2 and counts.max() < 0.9 * int(per_year):
        raise ValueError(
            f"This {stage} has at most {counts.max()} of its {per_year:.4g} blocks in any year, so "
            "its return periods would be wrong. Choose a season with months= when sampling."
        )
