"""Which format a file's name asks for, and writing each with the same care."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.extras import from_extra
from xrextremes.core.progress import showing
from xrextremes.core.quantities import main_quantity
from xrextremes.io.locks import locked_output
from xrextremes.io.writing.destinations import check_format, check_target
from xrextremes.io.writing.geotiff import raster_of, write_geotiff
from xrextremes.io.writing.spreadsheets import check_rows, write_table
from xrextremes.summaries.table import table_of, tabulated

Data = xr.Dataset | xr.DataArray


def to_table(data: Data, path: str | os.PathLike[str] | None, overwrite: bool) -> pd.DataFrame:
    main_quantity(data, "to_table()")
    assert isinstance(data, xr.Dataset)
    if path is None:
        return table_of(_computed(data))
    target = _checked(path, "table", overwrite)
    if target.suffix.lower() == ".xlsx":
        from_extra("openpyxl", "excel")
    with locked_output(target):
        check_rows(data, target)
        table = table_of(_computed(data))
        write_table(table, target)
    return table


def _computed(maps: xr.Dataset) -> xr.Dataset:
    with showing("Computing", None) as bar:
        return bar.load(tabulated(maps))


def to_geotiff(data: Data, path: str | os.PathLike[str], overwrite: bool) -> None:
    target, (maps, crs, dims) = _checked(path, "raster", overwrite), raster_of(data)
    from_extra("rasterio", "gis")
    with locked_output(target), showing("Computing", None) as bar:
        write_geotiff(bar.load(maps), crs, dims, target)


def _checked(path: str | os.PathLike[str], kind: str, overwrite: bool) -> Path:
    check_format(path, kind)
    return check_target(path, arguments.flag("overwrite", overwrite))
