"""Samples by direction: fitted with harmonics, or each sector as one more cell."""

import dataclasses

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import any_along
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.core.kinds import DIRECTIONAL, kind_of
from xrextremes.models.options import FitOptions, given, warn_unused

PAPERS_HARMONICS = (3, 2, 0)
USUAL_SECTOR = 0.8  # a direction with storms in fewer of its years has no yearly maximum to model


def settle_harmonics(
    sample: xr.Dataset, options: FitOptions
) -> tuple[xr.Dataset, FitOptions, bool]:
    """With `harmonics` given only if the fit has any; and whether each sector is fitted alone."""
    is_given = "harmonics" in given(options)
    if not kind_of(sample.attrs).has_directions:
        if not is_given:
            return sample, options, False
        sample = _as_directional(sample)
    if "direction" in sample["status"].dims and options.harmonics is not None:
        sample = sample.assign(status=sample["status"].max("direction", keep_attrs=True))
        if "caution" in sample:
            sample["caution"] = any_along(sample.variables["caution"], "direction")
    if options.harmonics is not None and "direction" in sample["extremes"].dims:
        harmonics = options.harmonics if is_given else PAPERS_HARMONICS
        return sample, dataclasses.replace(options, harmonics=harmonics), False
    if is_given and options.harmonics is not None:
        warn_unused("harmonics", "a single direction")
    return sample, dataclasses.replace(options, harmonics=FitOptions.harmonics), True


def _as_directional(sample: xr.Dataset) -> xr.Dataset:
    """A user's own yearly maxima, or r largest, along a dimension `direction`."""
    has_degrees = "direction" in sample.indexes and sample["direction"].dtype.kind in "iuf"
    if not has_degrees or sample.attrs.get("blocks_per_year") != 1:
        raise ValueError(
            "harmonics= needs a directional() sample, or yearly maxima with a coordinate "
            "`direction` in degrees. Leave it out."
        )
    extremes = sample["extremes"]
    ranked = extremes if "rank" in extremes.dims else extremes.expand_dims(rank=[1])
    return sample.assign(extremes=ranked).assign_attrs(sample_kind=DIRECTIONAL.name)


def without_rare_sectors(sample: xr.Dataset) -> xr.Variable:
    extremes, dim = sample.variables["extremes"], sample.attrs["sample_dim"]
    seen = extremes.notnull().any("rank")
    return extremes.where(seen.sum(dim) >= USUAL_SECTOR * seen.any("direction").sum(dim))


def sectors_as_cells(sample: xr.Dataset) -> xr.Dataset:
    if "direction" not in sample["extremes"].dims:
        return sample
    status = sample.variables["status"]
    status = status.where(status != Status.OK, np.int8(Status.TOO_SHORT))  # for emptied sectors
    sizes = {"direction": sample.sizes["direction"]} | dict(status.sizes)
    return sample.assign(extremes=without_rare_sectors(sample), status=status.set_dims(sizes))


def sector_cautions(maxima: NDArray, is_fitted: NDArray) -> NDArray:
    """For (cells, years, directions) maxima, of which only some directions have a law."""
    overall = np.fmax.reduce(maxima, axis=2)
    strongest_left = np.fmax.reduce(np.where(is_fitted[:, None], np.nan, maxima), axis=(1, 2))
    weaker_years = (overall <= strongest_left[:, None]).sum(axis=1)
    is_strong = 2 * weaker_years > (~np.isnan(overall)).sum(axis=1)
    is_incomplete = ~is_fitted.all(axis=1)
    return caution_where(is_incomplete, Caution.EMPTY_SECTORS) | caution_where(
        is_strong, Caution.SKIPPED_STORMS
    )
