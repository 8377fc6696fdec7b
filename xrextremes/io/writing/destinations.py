"""The checks of a file to be written, before any work is spent on it."""

import os
from pathlib import Path

# Each kind of output: its suffixes, and the call that writes it.
_KINDS = {
    "table": ((".csv", ".xlsx"), "to_table()"),
    "raster": ((".tif", ".tiff"), "to_geotiff()"),
    "page": ((".html", ".htm"), "to_html()"),
    "netcdf": ((".nc",), "to_netcdf()"),
}
_OF_OTHER_FORMATS = (
    *(".txt", ".tsv", ".xls", ".ods", ".json", ".xml", ".parquet", ".md", ".docx"),
    *(".geojson", ".kml", ".kmz", ".shp", ".gpkg", ".asc", ".png", ".jpg", ".jpeg", ".svg", ".pdf"),
    *(".zarr", ".mat", ".npy", ".npz", ".pkl", ".grib", ".grib2", ".grb", ".grb2", ".zip", ".gz"),
)


def kind_of_output(path: str | os.PathLike[str]) -> str:
    """A name that asks for no known format is NetCDF."""
    suffix = Path(path).suffix.lower()
    if suffix in _OF_OTHER_FORMATS:
        usual = ", ".join(x for suffixes, _ in _KINDS.values() for x in suffixes[:2])
        raise ValueError(f"xrextremes writes no {suffix} files. End the name in one of {usual}.")
    return next((kind for kind, (own, _) in _KINDS.items() if suffix in own), "netcdf")


def check_format(path: str | os.PathLike[str], kind: str) -> None:
    if (asked := kind_of_output(path)) != kind:
        suffixes, call = _KINDS[kind]
        raise ValueError(
            f"{call} would write a {suffixes[0]} file under the name {Path(path).name}. End the "
            f"name in {' or '.join(suffixes)}, or use {_KINDS[asked][1]}."
        )


def check_target(
    path: str | os.PathLike[str], overwrite: bool, flag: str = "overwrite=True"
) -> Path:
    """The file to write, checked before any work is spent on it."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is not a file. Give the name of the file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} can't be written to. Choose another.")
    if target.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or replace it with {flag}.")
    return target
