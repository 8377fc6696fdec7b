"""The real wind data that the examples share. Its credit is in data/README.md."""

from pathlib import Path

import xarray as xr


def load_wind():
    wind = xr.load_dataset(Path(__file__).parent / "data" / "merra2_wind.nc")
    wind.wind_speed.values[wind.wind_speed.values < 0] += 65.536  # wrapped round in the packing
    return wind
