"""The 50-year wind by direction at the MERRA-2 nodes: the smooth fit, its band, and separate fits.

Usage: python examples/wind_rose.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xrextremes  # noqa: F401  (adds .ev to xarray)

WIND = Path(__file__).parent / "data" / "merra2_wind.nc"  # its credit is in data/README.md


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    sample = xr.load_dataset(WIND).ev.directional("wind_direction")
    smooth, separate = sample.ev.fit(harmonics=(3, 2, 0)), sample.ev.fit(harmonics=None)
    figure, axes = plt.subplots(2, 2, figsize=(11, 12), subplot_kw={"projection": "polar"})
    figure.subplots_adjust(0.04, 0.06, 0.96, 0.92, hspace=0.38)
    for node, ax in zip(sample.node.values, axes.flat, strict=True):
        smooth.sel(node=node).ev.plot.rose(50, separate=separate.sel(node=node), ax=ax)
    figure.savefig(folder / "wind_rose.png", dpi=110)
    print(smooth.ev.design_levels(50).ev.summary())
    print(f"Wrote {folder / 'wind_rose.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "output"))
