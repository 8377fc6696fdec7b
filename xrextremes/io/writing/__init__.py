"""From a result to a file: NetCDF, tables and rasters, each written whole or not at all."""
