"""Return levels of real wind at four nodes, and a map on a synthetic grid whose truth is known.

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
    """Monthly maxima whose yearly maximum is a known GEV, and its true 100-year level."""
    lat = xr.DataArray(np.arange(45, 65, 0.5), dims="lat", attrs={"units": "degrees_north"})
    lon = xr.DataArray(np.arange(-50, 0, 0.75), dims="lon", attrs={"units": "degrees_east"})
    storm_track = np.exp(-(((lat - 56 - 0.15 * (lon + 25)) / 6) ** 2) - ((lon + 24) / 20) ** 2)
    location, scale, shape = 6 + 6 * storm_track, 0.6 + 0.6 * storm_track, 0.12 - 0.4 * storm_track

    def level(reduced):
        return location + scale * np.expm1(shape * reduced) / shape

    time = xr.date_range("1980", periods=12 * years, freq="MS")
    noise = np.random.default_rng(seed).gumbel(-np.log(12), size=(len(time), len(lat), len(lon)))
    waves = level(xr.DataArray(noise, {"time": time, "lat": lat, "lon": lon})).rename("hs")
    waves.attrs = {"long_name": "synthetic wave height", "units": "m"}
    return waves.transpose("time", ...), level(-np.log(-np.log(1 - 1 / 100))).drop_attrs()


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    wind = xr.load_dataset(WIND).wind_speed.ev.block_maxima().ev.fit()
    print("MERRA-2 wind at 50 m: the 50-year speed and its 95% interval, from 17 annual maxima")
    levels = wind.ev.return_levels(50).squeeze("return_period")
    for row in levels.to_dataframe().itertuples():
        interval = f"{row.return_level_lower:.1f} to {row.return_level_upper:.1f}"
        print(f"  node {row.Index}: {row.return_level:.1f} m/s ({interval})")

    waves, truth = synthetic_waves()
    lazy = waves.chunk(time=120).ev.block_maxima().ev.fit().ev.return_levels([10, 50, 100])
    lazy.ev.to_netcdf(folder / "atlas.nc")
    maps = xr.load_dataset(folder / "atlas.nc")
    print(f"\n{maps.ev.summary()}\n")
    century = maps.sel(return_period=100)
    covered = (century.return_level_lower <= truth) & (truth <= century.return_level_upper)
    print(f"The 95% interval holds the true 100-year level in {covered.mean():.1%} of the cells.")

    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    maps.ev.plot.level(100, ax=axes[0, 0])
    maps.ev.plot.shape(ax=axes[0, 1])
    maps.ev.plot.width(100, ax=axes[1, 0])
    wind.sel(node="SE").ev.plot.return_levels(ax=axes[1, 1], max_period=100)
    figure.savefig(folder / "atlas.png", dpi=120)
    print(f"Wrote {folder / 'atlas.nc'} and {folder / 'atlas.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "output"))
