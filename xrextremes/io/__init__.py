"""Opening files as they come, and writing NetCDF, tables and rasters."""

from xrextremes.io.missions import open_missions
from xrextremes.io.netcdf import write_netcdf
from xrextremes.io.opening import open_files
from xrextremes.io.outputs import to_geotiff, to_table
from xrextremes.io.sites import at_sites

__all__ = ["at_sites", "open_files", "open_missions", "to_geotiff", "to_table", "write_netcdf"]
