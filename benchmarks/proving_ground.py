"""Every model on synthetic weather, through the public samplers: is it right, or flagged?"""

import numpy as np
import xarray as xr

from benchmarks import maps
from benchmarks.common import HEADER, figures, label, table
from tests import weather

PERIOD, YEARS, CELLS, SEED = 50, 30, 1000, 2026


def levels(fit, **options):
    return fit.ev.return_levels(PERIOD, annual_probability=True, **options)


def with_trend(series):
    sample = series.ev.block_maxima()
    fit = sample.ev.fit(location={"year": sample.time.dt.year})
    return levels(fit, at={"year": int(sample.time.dt.year[-1])})


SAMPLERS = {
    "maxima": lambda x: x.ev.block_maxima(),
    "peaks": lambda x: x.ev.peaks(),
    "r = 3": lambda x: x.ev.r_largest(3),
    "r = 10": lambda x: x.ev.r_largest(10),
    "exceedances": lambda x: x[:, :300].ev.exceedances(),
}
DEFAULTS = {name: lambda x, take=take: levels(take(x).ev.fit()) for name, take in SAMPLERS.items()}
OPTIONS = {
    "a trend": with_trend,
    "PWM": lambda x: levels(x.ev.block_maxima().ev.fit(method="pwm")),
    '"auto"': lambda x: levels(x.ev.block_maxima().ev.fit("auto")),
    "Weibull peaks": lambda x: levels(x.ev.peaks().ev.fit("weibull")),
    "quarters": lambda x: levels(x.ev.block_maxima("quarter").ev.fit()),
}


def with_gaps(series, centre, days):
    return series.where(abs((series.time.dt.dayofyear - centre + 182) % 365 - 182) > days / 2)


def one_series():
    rows = {name: [] for name in (*DEFAULTS, "options", "gaps")}
    for name, climate in weather.CLIMATES.items():
        truth = climate.level(PERIOD, 60_000 if climate.per_day == 1 else 20_000)
        series = climate.series(SEED, YEARS, CELLS if climate.per_day == 1 else 400)
        for method, run in DEFAULTS.items():
            rows[method].append([label(name, climate), *figures(run(series), truth)])
        if name in ("wind", "rain", "monsoon"):
            for method, run in OPTIONS.items():
                rows["options"].append(
                    [f"{label(name, climate)}, {method}", *figures(run(series), truth)]
                )
        if name in ("waves", "dry summers"):
            season = 15 if name == "waves" else 200
            lost = np.random.default_rng(SEED).random((YEARS * 73, CELLS)) < 0.1
            gappy = {
                "60 stormy days lost": with_gaps(series, season, 60),
                "60 calm days lost": with_gaps(series, season + 182, 60),
                "a tenth lost at random": series.where(~lost.repeat(5, axis=0)),
            }
            rows["gaps"] += [
                [f"{label(name, climate)}, {how}, {method}", *figures(DEFAULTS[method](x), truth)]
                for how, x in gappy.items()
                for method in ("maxima", "peaks")
            ]
    for title, own in rows.items():
        table(title.capitalize() if "=" not in title else title, ["climate", *HEADER], own)


def shared_weather():
    rows = []
    for name in ("wind", "monsoon"):
        climate = weather.CLIMATES[name]
        truth = climate.level(PERIOD)
        for shared in (0.0, 0.9, 0.99):
            series = climate.series(SEED, YEARS, 500, copies=9, shared=shared)
            maxima = series.ev.block_maxima()
            grid = maxima.extremes.drop_attrs().coarsen(member=3).construct(member=("lat", "lon"))
            grid = grid.assign_coords(lat=np.arange(3.0), lon=np.arange(3.0)).ev.as_maxima("time")
            fits = {
                "pooled maxima": maxima.ev.fit(pool="member"),
                "pooled peaks": series.ev.peaks().ev.fit(pool="member"),
                "smooth_shape=1": grid.ev.fit(smooth_shape=1).isel(lat=1, lon=1),
            }
            placed = series[:, :200].assign_coords(
                x=("member", np.arange(9) % 3), y=("member", np.arange(9) // 3)
            )
            for method in ("maxima", "peaks", "r = 3"):
                fit = SAMPLERS[method](placed).ev.fit(smooth="auto")
                fits[f'smooth="auto", {method}'] = fit
            rows += [
                [f"{label(name, climate)}, {shared}, {method}", *figures(levels(fit), truth)]
                for method, fit in fits.items()
            ]
    table("Nine members or neighbours", ["climate, daily correlation, fit", *HEADER], rows)


def directions():
    rows = []
    for name, climate in weather.VECTOR_CLIMATES.items():
        vectors = climate.series(SEED, YEARS, 200)
        speed, origin = (vectors.copy(data=x) for x in weather.speed_and_origin(vectors.values))
        for sectors, resolve in ((36, True), (8, False)):
            future = climate.maxima_by_direction(sectors, resolve)
            truth = xr.DataArray(np.quantile(future, 1 - 1 / PERIOD, axis=0), dims="direction")
            sample = speed.ev.directional(origin, sectors=sectors, resolve=resolve)
            for method, options in (("harmonics", {}), ("separate", {"harmonics": None})):
                fit = sample.ev.fit(**options)
                design = fit.ev.design_levels(PERIOD).design_level.squeeze().transpose("cell", ...)
                risk = np.mean([(future > x).any(axis=1).mean() for x in design.values])
                case = f"{label(name, climate)}, {sectors} {'resolved' if resolve else 'binned'}"
                rows.append(
                    [f"{case}, {method}", *figures(levels(fit), truth), f"{100 * risk:.1f}"]
                )
    table("Directions", ["climate, sectors, fit", *HEADER, "2% design exceeded %"], rows)


def main():
    one_series()
    shared_weather()
    maps.main()
    directions()
