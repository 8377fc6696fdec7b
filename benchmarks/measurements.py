"""Calibrated and interpolated levels at places that were left out: synthetic, and then real."""

import statistics
import tempfile
import warnings
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr

from benchmarks.common import HEADER, OF_NO_FAULT, figures, label, percent, real_data, table
from benchmarks.timing import isolated, once
from tests import measured_weather as measured
from tests import synthetic as made_up

PERIOD, RUNS, SEED = 50, 100, 2600
COLUMNS = [*HEADER[:3], "in the worst region", *HEADER[3:], "error %", "without %"]


def _row(runs):
    """From each run's maps, truth, regions, and levels without the measurements."""
    joined = xr.concat(runs, "run", data_vars="all", coords="all", join="override")
    is_quiet = joined.caution & ~int(OF_NO_FAULT) == 0
    sides = joined.truth > joined.return_level_upper, joined.truth < joined.return_level_lower
    height = joined.elevation > joined.elevation.quantile(0.8, "place").drop_vars("quantile")
    edge = measured.SIDE / measured.KM_PER_DEGREE
    regions = [height, joined.lon < edge / 10, abs(joined.lat - edge / 2) > 0.4 * edge]
    worst = [max(float((x & is_quiet).where(own).mean()) for own in regions) for x in sides]
    errors = [abs(joined[x] / joined.truth - 1).mean() for x in ("return_level", "without")]
    means = figures(joined, joined.truth)
    return [*means[:3], " / ".join(map(percent, worst)), *means[3:], *map(percent, errors)]


def _scored(fit, world, without):
    maps = fit.ev.return_levels(PERIOD).squeeze("return_period", drop=True)
    names = ["return_level", "return_level_lower", "return_level_upper", "status", "caution"]
    return maps[names].assign(truth=world.truth, without=without)


def calibrated(region, seed, smooth):
    world = region.world(seed)
    others, covariates = slice(region.sites, None), {"elevation": world.elevation}
    calibration = world.model.ev.calibration(region.measured(world, seed), covariates=covariates)
    fit = world.model.ev.block_maxima().ev.fit(smooth=smooth)
    plain = fit.ev.return_levels(PERIOD, interval=None).return_level.squeeze(drop=True)
    return _scored(fit.ev.adjust(calibration), world, plain).isel(place=others)


def by_satellite(region, seed):
    world = measured.gridded_world(region, seed)
    calibration = world.model.ev.calibration(measured.passes_over(world, seed))
    fit = world.model.ev.peaks().ev.fit(smooth="auto")
    plain = fit.ev.return_levels(PERIOD, interval=None).return_level.squeeze(drop=True)
    return (
        _scored(fit.ev.adjust(calibration), world, plain)
        .stack(place=["lat", "lon"])
        .reset_index("place")
    )


def interpolated(region, seed, sampler):
    world = region.world(seed)
    gauges, others = region.measured(world, seed, 22), world.isel(place=slice(region.sites, None))
    fit = getattr(gauges.ev, sampler)().ev.fit(method="pwm")
    own = fit.ev.return_levels(PERIOD, interval=None).return_level.values.ravel()
    apart = np.hypot(*(others[x].values[:, None] - gauges[x].values for x in ("lat", "lon")))
    nearest = others.truth.copy(data=own[apart.argmin(axis=1)])
    covariates = {"elevation": others.elevation}
    return _scored(fit.ev.interpolate(others.truth, covariates=covariates), others, nearest)


def synthetic(runs=RUNS):
    seeds = range(SEED, SEED + 10 * runs, 10)
    rows = [
        [label(name, region) + words, *_row([calibrated(region, x, smooth) for x in seeds])]
        for name, region in measured.CALIBRATED.items()
        for smooth, words in ((("auto", ""), (None, ", not pooled"))[: 1 + ("40 m" in name)])
    ]
    rows += [
        [
            f"{label(name, region)}, satellite passes",
            *_row([by_satellite(region, x) for x in seeds]),
        ]
        for name, region in measured.BY_SATELLITE.items()
    ]
    table("Calibrated", ["climate, sites", *COLUMNS], rows)
    rows = [
        [label(name, region) + words, *_row([interpolated(region, x, sampler) for x in seeds])]
        for name, region in measured.INTERPOLATED.items()
        for sampler, words in (("block_maxima", ""), ("peaks", ", peaks"))[: 1 + ("40" in name)]
    ]
    table("Interpolated", ["climate, stations", *COLUMNS], rows)


def _score(level, maxima, period):
    error = maxima - level
    return float((error * (1 - 1 / period - (error < 0))).mean())


def _exceeded(level, maxima):
    return f"{100 * float((maxima > level).sum() / maxima.count()):.1f}"


def german_gusts(draws=40):
    """The 10-year gust at the stations that a calibration has not seen."""
    data = real_data("stations/germany_gust_obs_and_rea6_2001-2018.nc").load()
    model, observed = data.gust_reanalysis, data.gust_observed
    observed = observed.where((observed < 45) | (observed < 3 * model))  # four false values
    height = {"height": (data.elevation - data.model_elevation).reset_coords(drop=True)}
    maxima = observed.groupby("time.year").max()
    fit = model.groupby("time.year").max().ev.as_maxima("year").ev.fit("gumbel")
    plain = fit.ev.return_levels(10).return_level.squeeze("return_period")
    own = model.ev.calibration(observed).site_correction.values
    rows, rng = [["none", "1.00", _exceeded(plain, maxima), "", ""]], np.random.default_rng(SEED)
    for count in (1, 2, 5, 20, 87):
        figures = []
        for _ in range(draws):
            is_used = rng.permutation(len(own)) < count
            calibration = model.ev.calibration(observed[:, is_used], covariates=height)
            maps = fit.ev.adjust(calibration).ev.return_levels(10, predictive=True).squeeze()
            level, seen = maps.predictive_level[~is_used], maxima[:, ~is_used]
            apart = np.log(own / calibration.correction) * calibration.correction
            figures.append(
                [
                    _score(level, seen, 10) / _score(plain[~is_used], seen, 10),
                    *(float((seen > x).mean()) for x in (maps.return_level[~is_used], level)),
                    float((abs(apart) < 1.96 * calibration.correction_se)[~is_used].mean()),
                ]
            )
        ratio, *shares = np.mean(figures, axis=0)
        rows.append([count, f"{ratio:.2f}", *map(percent, shares)])
    header = [
        "sites",
        "score",
        "level exceeded %",
        "predictive exceeded %",
        "corrections covered %",
    ]
    table("German gusts", header, rows)


def _networks():
    def yearly(series, **options):
        return series.ev.block_maxima(**options).compute()

    trentino = real_data("stations/trentino_59stations_daily_1958-2007.nc")
    colorado = real_data("stations/colorado_daily_rain_64stations_1990-2019.nc").pr
    names = {
        "US heat": "ushcn_424stations_summer_max_1911-2010",
        "Swiss rain": "swiss_summer_rain_annmax_1962-2008",
    }
    yield "Trentino heat", yearly(trentino.tasmax), None
    yield "Trentino rain", yearly(trentino.pr), None
    yield "Colorado rain", yearly(colorado, months=range(4, 11)), None
    for title, name in names.items():
        yield title, real_data(f"stations/{name}.nc").load().ev.as_maxima("year"), None
    norway = real_data("stations/norway_subdaily_annmax.nc").pr.load()
    yield "Norway, 4 durations", norway.ev.as_maxima("year", duration_dim="duration"), "idf"
    canada = real_data("stations/canada_idf_annmax_9durations.nc").load()
    canada["duration"] = canada.duration.assign_attrs(units="minutes")
    yield "Canada, 9 durations", canada.ev.as_maxima("year", duration_dim="duration"), "idf"


def real_networks(period=20):
    """Each fifth of the stations is predicted from the rest."""
    rows = []
    for name, sample, model in _networks():
        folds, parts = np.arange(sample.sizes["station"]) % 5, []
        for fold in range(5):
            known, places = sample.isel(station=folds != fold), sample.isel(station=folds == fold)
            fit = known.ev.fit(model, method=None if model else "pwm")
            covariates = {"elevation": places.elevation} if "elevation" in places.coords else {}
            maps = fit.ev.interpolate(places, covariates=covariates)
            maps = maps.ev.return_levels(period, predictive=not model).squeeze("return_period")
            own = fit.ev.return_levels(period, interval=None).return_level.squeeze("return_period")
            own = own.dropna("station")
            y, x = ("lat", "lon") if "lat" in own.coords else ("y", "x")
            north, east = (places[k].values[:, None] - own[k].values for k in (y, x))
            east *= np.cos(np.radians(own.lat.values)) if y == "lat" else 1
            nearest = own.variable.isel(station=np.hypot(north, east).argmin(axis=1))
            parts.append(
                maps.assign(nearest=nearest, maxima=places.extremes).drop_dims(
                    "source", errors="ignore"
                )
            )
        maps = xr.concat(parts, "station", data_vars="all")
        ratio = _score(maps.return_level, maps.maxima, period) / _score(
            maps.nearest, maps.maxima, period
        )
        levels = [
            _exceeded(maps[x], maps.maxima) if x in maps else ""
            for x in ("return_level", "predictive_level")
        ]
        is_outside = maps.ev.flagged("far_from_sites", "outside_covariates", "odd_site")
        rows.append([name, f"{ratio:.2f}", *levels, percent(is_outside)])
    header = ["network", "score", "level exceeded %", "predictive exceeded %", "flagged %"]
    table("Real stations", header, rows)


def _million(job, folder, side=1000, count=2000):
    """Seconds from the inputs to a file of maps for three periods."""
    rng, axis = np.random.default_rng(SEED), np.linspace(0, 25, side)
    coords = {"lat": 30 + axis, "lon": axis}
    height = xr.DataArray(1 + np.outer(np.sin(axis), np.cos(2 * axis)), coords).chunk()
    at = {k: ("station", rng.uniform(x[0], x[-1], count)) for k, x in coords.items()}
    gains = np.exp(0.1 * np.sin(at["lon"][1] / 2) + rng.normal(0, 0.05, count))
    maxima = made_up.gev_maxima(
        count if job == "interpolate" else side**2, 45, -0.05, seed=0
    ).values
    time = xr.date_range("2001", "2008-12-31")
    storms = (8 * rng.weibull(2, len(time))).astype(np.float32)
    if job == "interpolate":
        maxima = xr.DataArray(maxima * gains, at, ("year", "station"))
    else:
        maxima = xr.DataArray(maxima.reshape(45, side, side), coords, ("year", *coords)).chunk()

    def run():
        fit = maxima.ev.as_maxima("year").ev.fit()
        if job == "interpolate":
            fit = fit.ev.interpolate(height, covariates={"height": height})
        if job == "calibrate":
            cells = dask.array.ones((side, side), np.float32, chunks=(100, 200))
            values = dask.array.from_array(storms, 365)[:, None, None] * cells
            model = xr.DataArray(values, {"time": time} | coords)
            noise = rng.lognormal(0, 0.1, (len(time), count))
            observed = xr.DataArray(
                np.outer(storms, gains) * noise, {"time": time} | at, ("time", "station")
            )
            fit = fit.ev.adjust(model.ev.calibration(observed, covariates={"height": height}))
        fit.ev.return_levels([10, 50, 100]).ev.to_netcdf(Path(folder, "maps.nc"))

    return once(run)


def million_cells(runs=3):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for job in ("plain", "calibrate", "interpolate"):
            seconds, sizes = zip(
                *(isolated(_million, job, folder) for _ in range(runs)), strict=True
            )
            rows.append([job, f"{statistics.median(seconds):.0f}", f"{max(sizes):.1f}"])
    table("A million cells from 2,000 sites", ["maps", "seconds", "GB"], rows)


def main():
    warnings.simplefilter("ignore")
    synthetic()
    german_gusts()
    real_networks()
    million_cells()
