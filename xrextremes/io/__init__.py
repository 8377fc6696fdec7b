"""Opening files as they come, and writing CF NetCDF."""

from xrextremes.io.missions import open_missions
from xrextremes.io.netcdf import write_netcdf
from xrextremes.io.opening import open_files

__all__ = ["open_files", "open_missions", "write_netcdf"]
