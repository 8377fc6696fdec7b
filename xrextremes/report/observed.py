"""The observed extremes that a cell's curve is drawn through."""

import numpy as np
import xarray as xr

from xrextremes.core.matching import select_labels
from xrextremes.core.results import FIT, require
from xrextremes.diagnostics.empirical import highest_observed
from xrextremes.models.options import LevelOptions
from xrextremes.models.spec import Spec

RANK = "__rank__"
_MOST, _MOST_IN_ALL = 40, 4_000_000  # in a cell, and on the page


def observed_points(maps: xr.Dataset, fit: xr.Dataset | None) -> xr.Dataset:
    """The `period` and the `level` of each along `RANK`, from the highest down, and still lazy.

    Maps alone know only the highest.
    """
    if "return_level" not in maps or "sample_kind" not in maps.attrs:
        return xr.Dataset()
    if (spec := Spec.of(maps)).is_interpolated:
        return xr.Dataset()
    at = {name: maps.attrs.get(f"at_{name}") for name in spec.covariate_names}
    if fit is not None and not spec.kind.is_series and None not in at.values():
        fit = _on_the_cells(require(fit, "fit=", FIT), maps)
        annual, counts = bool(maps.attrs.get("annual_probability")), maps.attrs.get("counts")
        options = LevelOptions(annual_probability=annual, counts=counts, at=at or None)
        count = int(np.clip(_MOST_IN_ALL // maps["status"].size, 1, _MOST))
        found = xr.Dataset(highest_observed(fit, options, count))
        own = [dim for dim in ("direction", "duration") if dim in found.dims]
        if all(dim in maps.dims and np.array_equal(fit[dim], maps[dim]) for dim in own):
            return found
    is_comparable = (
        "observed_extreme" in maps
        and not at
        and set(maps["return_level"].dims) <= {*maps["status"].dims, "return_period"}
    )
    if not is_comparable:
        return xr.Dataset()
    period, level = maps.variables["record_years"] + 1, maps.variables["observed_extreme"]
    return xr.Dataset({"period": period, "level": level}).expand_dims(RANK)


def _on_the_cells(fit: xr.Dataset, maps: xr.Dataset) -> xr.Dataset:
    for dim in fit["status"].dims:
        if dim in fit.indexes and dim in maps.coords:
            labels = np.atleast_1d(maps[dim].values)
            fit = select_labels("fit=", fit, dim, xr.Dataset({dim: labels}).indexes[dim])  # type: ignore[arg-type, assignment]
            fit = fit if dim in maps.dims else fit.squeeze(dim)
    is_same = all(
        fit.attrs.get(x) == maps.attrs.get(x)
        for x in ("model", "sample_kind", "tail", "adjustment")
    )
    if not is_same or dict(fit["status"].sizes) != dict(maps["status"].sizes):
        raise ValueError("These maps did not come from that fit. Give their own, or none.")
    return fit
