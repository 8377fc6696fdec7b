"""Writing maps as a GeoTIFF: a named band for each map, north up, with its CRS."""

import os
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.checkpoints import replacing
from xrextremes.core.extras import from_extra
from xrextremes.core.geography import circles_globe, horizontal_dims, is_coordinate
from xrextremes.core.integrity import verified
from xrextremes.core.projection import crs_of, in_units_of
from xrextremes.core.quantities import ENDS, main_quantity, quantities_in

_FLAGS = ("rejected", "status", "caution")
_MOST_BANDS = 2**16 - 1


def raster_of(data: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, Any, tuple[Hashable, ...]]:
    """The maps to write, still lazy, with their CRS and their two dimensions."""
    main_quantity(data, "to_geotiff()")
    assert isinstance(data, xr.Dataset)
    dims, crs = horizontal_dims(data["status"].dims, data.coords), crs_of(data)
    has_axes = len(dims) == 2 and all(dim in data.indexes and data.sizes[dim] > 1 for dim in dims)
    is_geographic = has_axes and is_coordinate("longitude", dims[1], data[dims[1]].attrs)
    if not has_axes or not (is_geographic or crs):
        raise ValueError(
            "A GeoTIFF needs a regular grid of at least 2 × 2 cells: in latitude and longitude, or "
            "in x and y with a grid mapping. For other cells, use to_table() or to_netcdf()."
        )
    if is_geographic:
        crs = crs if crs is not None and crs.is_geographic and not crs.is_derived else None
        data = _from_the_west(data, dims[1])
    names = [name + end for name in quantities_in(data) for end in ENDS] + list(_FLAGS)
    maps = verified(data)[[x for x in names if x in data.data_vars]]
    maps = maps.sortby(dims[1]).sortby(dims[0], ascending=False)
    for dim in dims:
        steps = np.diff(maps[dim].values.astype(float))
        if not np.allclose(steps, steps.mean(), rtol=0.02):
            raise ValueError(
                f"A GeoTIFF needs even steps, but those of {dim!r} run from {abs(steps).min():.4g} "
                f"to {abs(steps).max():.4g}. Use to_netcdf(), or regrid the series first."
            )
    return maps, crs, dims


def _from_the_west(maps: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Longitudes from -180 to 180, as GIS have them, unless that would cut a region in two."""
    own = maps[dim].values.astype(float)
    usual = (own + 180) % 360 - 180
    is_whole = circles_globe(dim, maps.coords) or np.ptp(usual) <= np.ptp(own % 360) + 1e-6
    return maps.assign_coords({dim: (dim, usual if is_whole else own % 360, maps[dim].attrs)})


def _bands(maps: xr.Dataset, dims: tuple[Hashable, ...]) -> Iterator[tuple[str, xr.DataArray]]:
    for name, array in maps.items():
        others = [dim for dim in array.dims if dim not in dims]
        for index in np.ndindex(*(maps.sizes[dim] for dim in others)):
            band = array.isel(dict(zip(others, index, strict=True)))
            labels = [
                (dim, band[dim].item() if dim in band.coords else k)
                for dim, k in zip(others, index, strict=True)
            ]
            words = [f"{dim}={x:g}" if isinstance(x, float) else f"{dim}={x}" for dim, x in labels]
            yield " ".join([str(name), *words]), band.transpose(*dims)


def _edge_and_step(centres: NDArray) -> tuple[float, float]:
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    return centres[0] - step / 2, step


def write_geotiff(maps: xr.Dataset, crs: Any, dims: tuple[Hashable, ...], target: Path) -> None:
    """From what `raster_of` gives, once it is computed."""
    rasterio, bands = from_extra("rasterio", "gis"), dict(_bands(maps, dims))
    if len(bands) > _MOST_BANDS:
        raise ValueError(f"{len(bands):,} bands are too many for a GeoTIFF. Select some first.")
    (top, down), (left, across) = (
        _edge_and_step(
            in_units_of(crs, maps.variables[dim]) if crs else maps[dim].values.astype(float)
        )
        for dim in dims
    )
    settings = {
        "driver": "GTiff",
        "height": maps.sizes[dims[0]],
        "width": maps.sizes[dims[1]],
        "count": len(bands),
        "dtype": "float64",  # single precision would lose bits of `caution`
        "nodata": np.nan,
        "crs": crs.to_wkt() if crs else "EPSG:4326",
        "transform": rasterio.Affine(across, 0, left, 0, down, top),
        "compress": "deflate",
        "interleave": "band",
        "BIGTIFF": "IF_SAFER",
    }
    with replacing(target) as partial:
        with rasterio.open(partial, "w", **settings) as file:
            file.update_tags(**{str(k): str(x) for k, x in maps.attrs.items() if k != "history"})
            for k, (name, band) in enumerate(bands.items(), 1):
                file.write(band.values.astype(float), k)
                file.set_band_description(k, name)
                file.set_band_unit(k, str(band.attrs.get("units", "")))
                file.update_tags(k, **{str(key): str(x) for key, x in band.attrs.items()})
        # GDAL keeps a CRS that GeoTIFF can't hold, such as a rotated pole, in a second file.
        new, old = (Path(f"{x}.aux.xml") for x in (partial, target))
        os.replace(new, old) if new.exists() else old.unlink(missing_ok=True)
