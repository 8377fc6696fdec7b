"""From altimeter files to maps of the 100-year wave height off south-east Australia.

Usage: python examples/altimeter_maps.py DATA [FOLDER]

DATA is the folder of real test data. Its altimeter records are from IMOS (CC BY 4.0).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import xrextremes


def main(data, folder):
    folder.mkdir(parents=True, exist_ok=True)
    missions = xrextremes.open(data / "altimeter/sydney_1985-2018.nc")
    sydney = missions.ev.bin_tracks("hs", resolution=0.5, box=1.5, bounds=(152, 155, -36, -34))
    cryosat = xrextremes.open(data / "altimeter/imos")
    good = cryosat.SWH_KU_quality_control.isin([1, 2])
    imos = cryosat.ev.bin_tracks("SWH_KU_CAL", resolution=0.5, box=1.5, quality=good, spike=2)
    fits = {
        "sydney": ("Several missions, 1985 to 2018", sydney.ev.exceedances().ev.fit()),
        # Eight years of one satellite are too few: the cautions and the widths say so.
        "imos": (
            "CryoSat-2 alone, 2010 to 2018",
            imos.ev.exceedances(quantile=0.85).ev.fit(min_years=7),
        ),
    }
    figure, axes = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
    for row, (name, (title, fit)) in zip(axes, fits.items(), strict=True):
        maps = fit.ev.return_levels(100).compute()
        maps.ev.to_netcdf(folder / f"{name}.nc")
        print(maps.ev.summary(), end="\n\n")
        maps.ev.plot.level(ax=row[0]).set_title(title)
        maps.ev.plot.width(ax=row[1], vmin=0, vmax=40).set_title(title)
    figure.savefig(folder / "altimeter_maps.png", dpi=110)
    print(f"Wrote {folder / 'altimeter_maps.png'}, sydney.nc and imos.nc")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if sys.argv[2:] else "output"))
