"""Write a synthetic sample, fit and map of each kind in the current format, as lasting fixtures.

Run `python -m tests.formats.write` for a new format or kind. It never replaces a file.
"""

import xrextremes
from tests import recipes, synthetic, weather

KINDS = recipes.RECIPES | {
    "tracks": recipes.Recipe(
        lambda _: (
            synthetic.track_points(400, seed=0)
            .ev.bin_tracks(resolution=3)
            .ev.exceedances(quantile=0.8)
        )
    )
}


def source(years=16):
    data = recipes.source(years).isel(lat=slice(2), lon=slice(2))
    return data.assign_attrs(source="synthetic")


def maxima():
    return recipes.blocks(source(40))


def event():
    fit = recipes.RECIPES["trend"].fit(maxima())
    return fit.ev.event(21, at={"year": 2020}, reference={"year": 2000})


def change(sample):
    return sample.ev.level_change([10, 50], reference=(1990, 2009), at=(2010, 2029))


def members():
    wind = synthetic.wind_grid(years=40, shape=(2, 6)).coarsen(lon=3)
    wind = wind.construct(lon=("column", "member")).drop_vars("lon").rename(column="lon")
    return wind.assign_coords(lon=[0.0, 1.0]).ev.block_maxima()


def tied():
    data = source()
    periods = [weather.with_periods(data.wind, 0).drop_attrs().assign_attrs(units="s")]
    parts, whole = (
        recipes.peaks(data, by=by, associated=periods).ev.fit() for by in ("season", None)
    )
    return parts.ev.return_levels([10, 50], overall=whole.ev.adjust(factor=1.1), predictive=True)


# Results other than a fit's own levels.
ANSWERS = {
    "event": event,
    "change": lambda: change(maxima()),
    "ensemble": lambda: change(members()).ev.ensemble("member"),
    "members": lambda: members().ev.compare_members("member"),
    "goodness": lambda: maxima().ev.fit().ev.goodness_of_fit(),
    "sensitivity": lambda: source().wind.ev.sensitivity([10, 50]),
    "tied": tied,
    "sites": lambda: maxima().ev.return_levels(50).ev.sites({"a": (50, -5), "b": (51, -4)}),
}


def calibration():
    model = source(40).wind
    return model.ev.calibration(1.1 * model.isel(lat=1) ** 1.05)


# Results that levels are made from, since format 3, with the call that makes them.
TIED = {
    "calibration": (calibration, lambda stored: maxima().ev.fit().ev.adjust(stored)),
    "adjusted": (lambda: maxima().ev.fit().ev.adjust(factor=1.2, factor_se=0.1), lambda x: x),
    "interpolated": (lambda: maxima().ev.fit().ev.interpolate({"a": (50.5, -4.5)}), lambda x: x),
}


def rising_wind():
    """The input of the stored atlas."""
    wind = source(40).wind
    return wind.copy(data=wind * (1 + (wind.time.dt.year - 1990) / 100))


def growing_sample(data):
    """It has every attribute that `extend` needs of peaks."""
    options = {"by": "direction", "sectors": 3, "capacity": 400, "jitter": 0.1, "seed": 2}
    return recipes.peaks(data, threshold=16.0, **options)


def joined_members():
    wind = source().wind
    models = {"A": wind, "B": wind[::-1].assign_coords(time=wind.time).convert_calendar("noleap")}
    return xrextremes.join_members({name: x.ev.peaks() for name, x in models.items()})


if __name__ == "__main__":
    folder = recipes.STORED
    folder.mkdir(exist_ok=True)
    for name, recipe in KINDS.items():
        if (folder / f"{name}_sample.nc").exists():
            continue
        sample = recipe.sample(source())
        fit = recipe.fit(sample)
        for stage, result in (("sample", sample), ("fit", fit), ("maps", recipe.maps(fit))):
            result.ev.to_netcdf(folder / f"{name}_{stage}.nc")
    for name, (make, to_fit) in TIED.items():
        if not (folder / f"{name}.nc").exists():
            make().ev.to_netcdf(folder / f"{name}.nc")
            maps = to_fit(make()).ev.return_levels([10, 50], predictive=True)
            maps.ev.to_netcdf(folder / f"{name}_maps.nc")
    for name, answer in ANSWERS.items():
        if not (folder / f"{name}.nc").exists():
            answer().assign_attrs(source="synthetic").ev.to_netcdf(folder / f"{name}.nc")
    if not (folder / "atlas.nc").exists():
        rising_wind().ev.atlas().assign_attrs(source="synthetic").ev.to_netcdf(folder / "atlas.nc")
    samples = {
        "growing": lambda: growing_sample(source().sel(time=slice("2001-06"))),
        "calendars": joined_members,
    }
    for name, make in samples.items():
        if not (folder / f"{name}.nc").exists():
            make().assign_attrs(source="synthetic").ev.to_netcdf(folder / f"{name}.nc")
