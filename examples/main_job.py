"""One call maps a synthetic sea whose truth is known, and another fits real wind at four nodes.

Usage: python examples/main_job.py [FOLDER]    writes atlas.nc and atlas.png, to output/ by default
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xrextremes  # noqa: F401  (adds .ev to xarray)

WIND = Path(__file__).parent / "data" / "merra2_wind.nc"  # its credit is in data/README.md


def synthetic_waves(years=45, seed=1):
    """Monthly maxima in the open Atlantic, and the true 100-year level of their yearly GEV."""
    lat = xr.DataArray(np.arange(42, 58, 0.5), dims="lat", attrs={"units": "degrees_north"})
    lon = xr.DataArray(np.arange(-48, -14, 0.75), dims="lon", attrs={"units": "degrees_east"})
    storm_track = np.exp(-(((lat - 52 - 0.15 * (lon + 28)) / 6) ** 2) - ((lon + 28) / 18) ** 2)
    location, scale, shape = 6 + 6 * storm_track, 0.6 + 0.6 * storm_track, -0.02 - 0.1 * storm_track

    def level(reduced):
        return location + scale * np.expm1(shape * reduced) / shape

    time = xr.date_range("1980", periods=12 * years, freq="MS")
    storminess = np.exp(2 * np.cos(2 * np.pi * (time.month.values - 1) / 12))  # highest in January
    share = years * storminess / storminess.sum()  # of a year's storms that each month has
    noise = np.random.default_rng(seed).gumbel(size=(len(time), len(lat), len(lon)))
    reduced = xr.DataArray(noise, {"time": time, "lat": lat, "lon": lon})
    waves = level(reduced + xr.DataArray(np.log(share), dims="time")).rename("hs")
    waves.attrs = {"long_name": "synthetic wave height", "units": "m"}
    return waves.transpose("time", ...), level(-np.log(-np.log(1 - 1 / 100))).drop_attrs()


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    waves, truth = synthetic_waves()
    maps = waves.chunk(time=120).ev.atlas()
    maps.ev.to_netcdf(folder / "atlas.nc")
    print(f"{maps.ev.summary()}\n")
    century = maps.sel(return_period=100)
    covered = (century.return_level_lower <= truth) & (truth <= century.return_level_upper)
    error = abs(century.return_level / truth - 1).mean()
    print(f"The 100-year level is off by {error:.1%} on average.")
    print(f"The 95% interval holds the true level in {covered.mean():.1%} of the cells.")

    wind = xr.load_dataset(WIND).wind_speed.ev.atlas([2, 5, 10, 20, 50])
    print("\nMERRA-2 wind at 50 m: the 50-year speed and its 95% interval, from 17 years of storms")
    for row in wind.sel(return_period=50).to_dataframe().itertuples():
        interval = f"{row.return_level_lower:.1f} to {row.return_level_upper:.1f}"
        print(f"  node {row.Index}: {row.return_level:.1f} m/s ({interval})")

    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="compressed")
    maps.ev.plot.level(100, ax=axes[0, 0])
    maps.ev.plot.shape(ax=axes[0, 1])
    maps.ev.plot.width(100, ax=axes[1, 0])
    wind.sel(node="SE").ev.plot.return_levels(ax=axes[1, 1])
    figure.savefig(folder / "atlas.png", dpi=120)
    print(f"Wrote {folder / 'atlas.nc'} and {folder / 'atlas.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "output"))
