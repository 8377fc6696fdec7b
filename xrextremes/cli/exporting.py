"""Writing maps in the format that the output's name asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.core.extras import from_extra
from xrextremes.core.integrity import verified
from xrextremes.core.projection import degrees_of, plane_of
from xrextremes.core.quantities import main_quantity
from xrextremes.io.sites import at_sites, read_places
from xrextremes.io.writing.destinations import kind_of_output
from xrextremes.io.writing.geotiff import raster_of, write_geotiff
from xrextremes.io.writing.netcdf import write_stored
from xrextremes.io.writing.spreadsheets import check_rows, write_table
from xrextremes.summaries.table import table_of


def check_export(
    maps: xr.Dataset, target: Path, given: Mapping[str, Any], kind: str | None = None
) -> None:
    """What can be known before anything is computed."""
    kind = kind or kind_of_output(target)
    if "max_distance" in given and ("sites" not in given or kind == "page"):
        raise ValueError("--max-distance only applies with --sites, and not to a report.")
    if "sites" in given:
        places, positions = read_places(given["sites"]), degrees_of(maps) or plane_of(maps)
        if kind == "raster" or positions is None:
            raise ValueError(
                "--sites needs cells with positions, and an output other than a GeoTIFF."
            )
        # Any cells stand in for the sites' own, which are only known once they are computed.
        first = xr.Variable("__site__", [0] * len(places))
        maps = maps.isel({dim: first for axis in positions for dim in axis.dims})
        if "__site__" in maps.dims:
            maps = maps.drop_vars("site", errors="ignore").rename(__site__="site")
    main_quantity(maps, "A report" if kind == "page" else f"Writing {target.name}")
    if kind == "raster":
        raster_of(maps)
    elif kind == "table":
        check_rows(maps, target)
    needs = {".xlsx": ("openpyxl", "excel"), "raster": ("rasterio", "gis"), "page": ("jinja2",)}
    if own := needs.get(kind) or needs.get(target.suffix.lower()):
        from_extra(*own)


def labelled(result: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    names = {"title": "title", "credit": "source"}
    return result.assign_attrs({name: given[key] for key, name in names.items() if key in given})


def export(
    maps: xr.Dataset,
    target: Path,
    given: Mapping[str, Any],
    fit: xr.Dataset | None = None,
    kind: str | None = None,
) -> xr.Dataset:
    """Returns what was written. The caller holds the lock."""
    kind, maps = kind or kind_of_output(target), labelled(maps, given)
    if kind == "page":
        from xrextremes.report import write_report

        write_report(maps, target, fit, given.get("sites"))
        return maps
    if "sites" in given:
        maps = at_sites(maps, given["sites"], given.get("max_distance"))
    if kind == "table":
        write_table(table_of(maps), target)
    elif kind == "raster":
        raster, crs, dims = raster_of(maps)
        write_geotiff(raster.compute(), crs, dims, target)
    else:
        write_stored(verified(maps), target)
    return maps
