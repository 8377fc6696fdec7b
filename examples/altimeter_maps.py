"""From real altimeter files to maps of the 100-year wave height off Sydney.

Usage: python examples/altimeter_maps.py DATA [FOLDER]

DATA is the folder of real test data. Its altimeter records are from IMOS (CC BY 4.0), and its
coastline from Natural Earth.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xrextremes

SITE = {"lat": -34.375, "lon": 152.375}


def main(data, folder):
    folder.mkdir(parents=True, exist_ok=True)
    tracks = xrextremes.open(data / "altimeter/sydney_1985-2018.nc")
    binned = tracks.ev.bin_tracks(resolution=0.25, box=1.5, bounds=(152, 155, -36, -34), spike=3)
    fit = binned.ev.exceedances().ev.fit(smooth="auto", seasons=2).compute()
    maps = fit.ev.return_levels(100)
    maps.ev.to_netcdf(folder / "sydney.nc")
    print(maps.ev.summary())

    figure, axes = plt.subplots(2, 2, figsize=(11, 6.8), layout="constrained")
    coast = xr.load_dataset(data / "coast/coastline_50m.nc")
    maps.ev.plot.level(ax=axes[0, 0]).set_title("(a) 100-year significant wave height")
    maps.ev.plot.width(ax=axes[0, 1]).set_title("(b) Width of its 95% interval")
    for ax in axes[0]:
        ax.plot(coast.longitude, coast.latitude, color="black", linewidth=0.8)
        ax.plot(SITE["lon"], SITE["lat"], "o", color="white", mec="black")
        ax.annotate("Sydney", (151.2, -33.87), (-4, 0), textcoords="offset points", ha="right")
        ax.set(xlim=(150, 155.2), ylim=(-36.2, -33.4))
    site = fit.sel(SITE)
    site.ev.plot.return_levels(ax=axes[1, 0]).set_title("(c) At the marked cell")
    months, ax = site.ev.return_levels(100, months=range(1, 13)).squeeze(), axes[1, 1]
    ax.fill_between(months.month, months.return_level_lower, months.return_level_upper, alpha=0.25)
    ax.plot(months.month, months.return_level, label="That month alone, with its 95% interval")
    ax.axhline(maps.return_level.sel(SITE).item(), color="grey", linestyle="--", label="All year")
    ax.set_xticks(months.month, "JFMAMJJASOND")
    ax.set(title="(d) By month", ylabel="100-year level (m)")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize="small", frameon=False, loc="upper left", ncols=2)
    ax.margins(y=0.15)
    figure.savefig(folder / "altimeter_maps.png", dpi=100)
    print(f"Wrote {folder / 'altimeter_maps.png'} and sydney.nc")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if sys.argv[2:] else "output"))
