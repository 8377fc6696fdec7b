"""Numba on plain arrays, without xarray or Dask."""
