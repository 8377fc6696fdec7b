"""Where storms that a fit hasn't seen fall in the range of their associated values."""

import numpy as np
import xarray as xr

_PERIODS = np.geomspace(1e-2, 1e5, 120)


def positions(series, values, by=None, largest=False, folds=5, **options):
    """For each storm: -1 under the range, 1 over it, and 0 inside; and if it is over the median.

    Every fifth year is left out in turn, or else the largest tenth of each cell's storms.
    """
    sample = series.ev.peaks(associated={"x": values}, by=by, **options)
    sizes = sample.extremes
    masks = [sample.event_year % folds == fold for fold in range(folds)]
    if largest:
        masks = [sizes > sizes.quantile(0.9, "event").drop_vars("quantile")]
    found = []
    for is_left_out in masks:
        # Only the regression is on trial, so the levels may come from all storms.
        seen = sample.assign(associated_x=sample.associated_x.where(~is_left_out))
        maps = seen.ev.fit("exponential", min_years=1).ev.return_levels(_PERIODS, interval=None)
        nearest = abs(maps.return_level - sizes).fillna(np.inf).argmin("return_period")
        at = maps.isel(return_period=nearest)
        own = [sample.associated_x, *(at[f"associated_x{x}"] for x in ("_lower", "", "_upper"))]
        own = [x.values.ravel() for x in xr.broadcast(*(x.where(is_left_out) for x in own))]
        if maps.associated_x.attrs.get("units") == "degree":
            own = [(x - own[2] + 180) % 360 - 180 for x in own]
        value, lower, median, upper = np.compress(~np.isnan(own).any(axis=0), own, axis=1)
        found.append([1 * (value > upper) - (value < lower), np.sign(value - median)])
    return np.concatenate(found, axis=1)
