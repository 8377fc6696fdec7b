"""Write a synthetic sample, fit and map of each kind in the current format, as lasting fixtures.

Run `python -m tests.formats.write` for a new format or kind. It never replaces a file.
"""

from pathlib import Path

from tests import recipes, synthetic
from xrextremes.core.version import FORMAT

KINDS = recipes.RECIPES | {
    "tracks": recipes.Recipe(
        lambda _: (
            synthetic.track_points(400, seed=0)
            .ev.bin_tracks(resolution=3)
            .ev.exceedances(quantile=0.8)
        )
    )
}

if __name__ == "__main__":
    folder = Path(__file__).parent / str(FORMAT)
    folder.mkdir(exist_ok=True)
    data = recipes.source().isel(lat=slice(2), lon=slice(2))
    data.attrs["source"] = "synthetic"
    for name, recipe in KINDS.items():
        if (folder / f"{name}_sample.nc").exists():
            continue
        sample = recipe.sample(data)
        fit = recipe.fit(sample)
        for stage, result in (("sample", sample), ("fit", fit), ("maps", recipe.maps(fit))):
            result.ev.to_netcdf(folder / f"{name}_{stage}.nc")
