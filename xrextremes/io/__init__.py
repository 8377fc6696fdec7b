"""Opening files as they come, and writing NetCDF, tables and rasters."""

from xrextremes.io.reading.missions import open_missions
from xrextremes.io.reading.opening import open_files
from xrextremes.io.sites import at_sites
from xrextremes.io.writing.exports import to_geotiff, to_table
from xrextremes.io.writing.netcdf import write_netcdf

__all__ = ["at_sites", "open_files", "open_missions", "to_geotiff", "to_table", "write_netcdf"]
