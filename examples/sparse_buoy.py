"""What sparse sampling loses: an hourly buoy in full, by peaks, and only at altimeter pass times.

Usage: python examples/sparse_buoy.py DATA [FOLDER]

DATA is the folder of real test data. The buoy is NOAA NDBC 44007; the pass times are from IMOS.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xrextremes


def thinned(waves, passes, days=0):
    """The buoy's values at the hour of each pass, with the passes moved by some days."""
    hours = np.unique((passes + np.timedelta64(days, "D")).astype("datetime64[h]"))
    return waves.sel(time=waves.time.isin(hours.astype(waves.time.dtype)))


def main(data, folder):
    folder.mkdir(parents=True, exist_ok=True)
    waves = xr.load_dataset(data / "series/buoy_44007.nc").hs
    tracks = xrextremes.open(data / "altimeter/sydney_1985-2018.nc")
    passes = tracks.ev.bin_tracks(
        resolution=(2, 3), bounds=(152, 155, -36, -34)
    ).time.values.ravel()
    fits = {
        "Hourly, peaks over 4 m": waves.ev.peaks(4.0).ev.fit(),
        "Hourly, max-stable": waves.ev.exceedances().ev.fit(),
        "At pass times, max-stable": thinned(waves, passes).ev.exceedances().ev.fit(),
    }
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained", sharey=True)
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        maps = fit.ev.return_levels(100).squeeze()
        print(
            f"{name}: highest value {fit.extremes.max():.1f} m, 100-year level "
            f"{maps.return_level:.1f} m ({maps.return_level_lower:.1f} to "
            f"{maps.return_level_upper:.1f}), cautions {list(maps.ev.summary().caution)}"
        )
        fit.ev.plot.return_levels(ax=ax, max_period=100).set(title=name, ylim=(2, 20))
    figure.savefig(folder / "sparse_buoy.png", dpi=110)

    samples = [thinned(waves, passes, days).ev.exceedances() for days in range(40)]
    levels = [sample.ev.return_levels(100, interval=None).return_level.item() for sample in samples]
    highest = [sample.extremes.max().item() for sample in samples]
    for name, values in (("100-year level", levels), ("highest value", highest)):
        low, median, high = np.percentile(values, [0, 50, 100])
        print(
            f"Passes moved by 0 to 39 days: {name} {low:.1f} to {high:.1f} m, median {median:.1f}"
        )
    print(f"Wrote {folder / 'sparse_buoy.png'}")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if sys.argv[2:] else "output"))
