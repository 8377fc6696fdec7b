"""From tracks to maps: a synthetic sea along orbits, and real series at real pass times."""

import numpy as np
import xarray as xr

from benchmarks.common import HEADER, figures, real_data, table
from tests import sea

PERIOD, RUNS = 100, 40
HELD_OUT = ("heavy, quick storms", "broad, slow storms", "a few great storms")
FITS = {
    "default": {},
    "seasons=2": {"seasons": 2},
    'smooth="auto"': {"smooth": "auto"},
    "a prior (0, 0.1)": {"method": "penalized", "prior": (0, 0.1)},
    "both": {"seasons": 2, "smooth": "auto"},
}


def synthetic_sea(names=tuple(sea.SEAS), runs=RUNS):
    rows = []
    for name in names:
        own, found = sea.SEAS[name], {key: [] for key in (*FITS, "both, January", "both, July")}
        for seed in range(runs):
            binned = own.tracks(seed).ev.bin_tracks("hs", bounds=(0, sea.SIDE, 0, sea.SIDE))
            sample = binned.ev.exceedances()
            for key, options in FITS.items():
                fit = sample.ev.fit(**options)
                found[key].append(fit.ev.return_levels(PERIOD))
            for month, key in ((1, "both, January"), (7, "both, July")):
                found[key].append(fit.ev.return_levels(PERIOD, months=[month]))
        for key, maps in found.items():
            month = {"both, January": 1, "both, July": 7}.get(key)
            label = f"*{name}*" if name in HELD_OUT else name
            rows.append(
                [f"{label}, {key}", *figures(xr.concat(maps, "run"), own.level(PERIOD, month))]
            )
    table("A synthetic sea", ["sea, fit", *HEADER], rows)


def thinned_series(shifts=100):
    """The truth is unknown here. It is stood in for by the whole hourly record's 10-year level."""
    passes = real_data("altimeter/sydney_1985-2018.nc").ev.bin_tracks(
        resolution=3, bounds=(152, 155, -37, -34)
    )
    times = passes.time.values.ravel()
    times = np.unique(times[~np.isnat(times)].astype("datetime64[h]"))
    wind = real_data("series/merra2_wind.nc").wind_speed.load()
    sources = {
        "buoy 44007": real_data("series/buoy_44007.nc").hs.load(),
        "MERRA-2, NE": wind.sel(node="NE", drop=True),
    }
    rows = []
    for name, series in sources.items():
        whole = float(series.ev.peaks().ev.return_levels(10, interval=None).return_level.item())
        hours, end = series.time.values.astype("datetime64[h]"), series.time.values[-1]
        moved = times + (end.astype("datetime64[h]") - times[-1])
        is_seen = np.stack([np.isin(hours, moved + 17 * k) for k in range(shifts)], axis=1)
        thinned = series.where(xr.DataArray(is_seen, dims=("time", "shift")))
        sample = thinned.ev.exceedances(quantile=0.95)
        for key in list(FITS)[:2]:
            rows.append(
                [f"{name}, {key}", *figures(sample.ev.fit(**FITS[key]).ev.return_levels(10), whole)]
            )
    table("Real series at real pass times", ["series, fit", *HEADER], rows)


def main():
    synthetic_sea()
    thinned_series()
