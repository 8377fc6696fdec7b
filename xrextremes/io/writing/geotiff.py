"""Writing maps as a GeoTIFF: a named band for each map, north up, with its CRS."""

import math
import uuid
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import associated_variables
from xrextremes.core.checkpoints import flush_to_disk, replacing
from xrextremes.core.extras import from_extra
from xrextremes.core.geography import horizontal_dims, is_coordinate
from xrextremes.core.integrity import verified, warn_if_unfitted
from xrextremes.core.notices import listing, notify
from xrextremes.core.projection import Placement, geographic_crs, placement_of
from xrextremes.core.quantities import ENDS, main_quantity, quantities_in

_FLAGS = ("rejected", "status", "caution", "flagged")
_MOST_BANDS = 2**16 - 1


def raster_of(data: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, Any, tuple[Hashable, ...]]:
    """The maps to write, still lazy and with axes in the units of their CRS; that; and the axes."""
    main_quantity(data, "to_geotiff()")
    assert isinstance(data, xr.Dataset)
    dims = horizontal_dims(data["status"].dims, data.coords)
    has_axes = len(dims) == 2 and all(dim in data.indexes and data.sizes[dim] > 1 for dim in dims)
    is_geographic = has_axes and is_coordinate("longitude", dims[1], data[dims[1]].attrs)
    placement = placement_of(data) if has_axes and not is_geographic else None
    if not (is_geographic or placement):
        raise ValueError(
            "A GeoTIFF needs a regular grid of at least 2 × 2 cells: in latitude and longitude, or "
            "in x and y with a grid mapping. For other cells, use to_table() or to_netcdf()."
        )
    placement = placement or Placement(geographic_crs(data), (1.0, 1.0))
    names = [name + end for name in quantities_in(data) for end in ENDS]
    names += [*associated_variables(data), *_FLAGS, "overall_caution"]
    maps = verified(data)[[x for x in names if x in data.data_vars]]
    for dim, factor in zip(dims, placement.factors, strict=True):
        maps = maps.assign_coords({dim: factor * maps[dim].values.astype(float)})
    if is_geographic or placement.crs.is_geographic:
        maps = _from_the_west(maps, dims[1])
    maps = maps.sortby(dims[1]).sortby(dims[0], ascending=False)
    for dim in dims:
        _check_even(dim, maps[dim].values)
    sizes = ([size for dim, size in x.sizes.items() if dim not in dims] for x in maps.values())
    if (count := sum(map(math.prod, sizes))) > _MOST_BANDS:
        raise ValueError(f"{count:,} bands are too many for a GeoTIFF. Select some first.")
    return maps, placement.crs, dims


def _check_even(dim: Hashable, centres: NDArray) -> None:
    """Small differences between the steps may add up, and put a cell in another's pixel."""
    steps, regular = np.diff(centres), np.linspace(centres[0], centres[-1], len(centres))
    drift = np.abs((centres - regular) / steps.mean()).max()
    if not (np.allclose(steps, steps.mean(), rtol=0.02, atol=0) and drift < 0.5):
        raise ValueError(
            f"A GeoTIFF needs even steps, but those of {dim!r} run from {abs(steps).min():.4g} to "
            f"{abs(steps).max():.4g}, which puts cells up to {drift:.2g} pixels from their place. "
            "Use to_netcdf(), or regrid the series first."
        )


def _from_the_west(maps: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Longitudes from -180 to 180, as GIS have them, unless that would cut a region in two."""
    own = maps[dim].values
    step = np.median(np.abs(np.diff(own)))
    usual = (own + 180 + step / 100) % 360 - 180 - step / 100
    order = np.argsort(usual.round(4), kind="stable")
    if len(repeated := order[1:][np.diff(usual[order]) < step / 100]):
        notify(
            f"The grid repeats the meridians at {listing(own[repeated])}. The GeoTIFF has each "
            "meridian only once."
        )
        return _from_the_west(maps.drop_isel({dim: repeated}), dim)
    is_whole = len(own) * step > 360 - step / 2 or np.ptp(usual) <= np.ptp(own % 360) + 1e-6
    return maps.assign_coords(
        {dim: own + 360 * np.round(((usual if is_whole else own % 360) - own) / 360)}
    )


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
    rasterio, bands = from_extra("rasterio", "gis"), list(_bands(maps, dims))
    warn_if_unfitted(maps["status"], maps.attrs)
    (top, down), (left, across) = (_edge_and_step(maps[dim].values) for dim in dims)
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
    # GDAL doesn't report every write that fails, so it writes to memory and Python to the disk.
    # It keeps a CRS that GeoTIFF can't hold, such as a rotated pole, in a second file.
    folder, beside = uuid.uuid4().hex, Path(f"{target}.aux.xml")
    with (
        rasterio.MemoryFile(dirname=folder, filename="maps.tif") as raster,
        rasterio.MemoryFile(dirname=folder, filename="maps.tif.aux.xml") as auxiliary,
    ):
        with raster.open(**settings) as file:
            file.update_tags(**{str(k): str(x) for k, x in maps.attrs.items() if k != "history"})
            for k, (name, band) in enumerate(bands, 1):
                file.write(band.values.astype(float), k)
                file.set_band_description(k, name)
                file.set_band_unit(k, str(band.attrs.get("units", "")))
                file.update_tags(k, **{str(key): str(x) for key, x in band.attrs.items()})
        text = auxiliary.read()
        with replacing(target) as partial:
            partial.write_bytes(raster.getbuffer())
            if text:  # neither file is replaced until both are safe
                flush_to_disk(partial)
                with replacing(beside) as second:
                    second.write_bytes(text)
    if not text:
        beside.unlink(missing_ok=True)
