"""Pooling and predictive levels: on left-out years of real maps, calibration, and cost."""

import os
import statistics
import tempfile
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from scipy import stats

from benchmarks.common import percent, table
from benchmarks.timing import isolated, once
from tests import synthetic, weather
from xrextremes.core.flags import Caution

METHODS = {
    "mle": {},
    "pwm": {"method": "pwm"},
    "predictive": {"predictive": True},
    "smooth": {"smooth": "auto"},
    "both": {"smooth": "auto", "predictive": True},
}


def _largest(path):
    data = xr.load_dataset(Path(os.environ["XREXTREMES_TEST_DATA"], path), decode_timedelta=False)
    return data[max(data.data_vars, key=lambda name: data[name].size)]


def real_samples():
    def declared(values, **options):
        dim = next(x for x in values.dims if x in ("time", "year"))
        return values.drop_vars(dim).rename({dim: "year"}).ev.as_maxima("year", **options)

    heat = _largest("grids/wrf_cesm2_t2_annmax_lambert_1980-2100.nc")[1:34]
    hourly = _largest("grids/ukcp_local_hourly_rain_annmax.nc").drop_sel(year=[2020, 2060])
    colorado = _largest("grids/colorado_grid_top5_daily_rain_1970-2025.nc")
    winters = _largest("grids/eobs_iberia_pr_djf_1983-2002.nc")
    yield "Australian rain", declared(_largest("grids/agcd_precip_annmax_1980-2019.nc"))
    yield "Iberian winter rain", winters.ev.block_maxima()
    yield "the same, peaks", winters.ev.peaks()
    yield "British hourly rain", declared(hourly[:40])
    yield "Colorado rain", declared(colorado.isel(rank=0, drop=True))
    yield "the same, r = 3", declared(colorado.isel(rank=slice(3)), rank_dim="rank")
    yield "Western US heat", declared(heat.where((heat < 330).all("time")))
    yield "Swiss stations", declared(_largest("stations/swiss_summer_rain_annmax_1962-2008.nc"))


def left_out_years():
    rows = []
    for name, sample in real_samples():
        methods = {k: x for k, x in METHODS.items() if k != "pwm" or "rank" not in sample.dims}
        scores = sample.ev.validate(50, methods=methods).squeeze().reindex(choice=list(METHODS))
        fit = sample.ev.fit(smooth="auto")
        widths = [float(fit[f"{x}_smoothing"].max()) for x in ("location", "scale", "shape")]
        pairs = zip(scores.relative_score.values, scores.exceeded_share.values, strict=True)
        cells = ["" if np.isnan(a) else f"{a:.3f}, {100 * b:.1f}" for a, b in pairs]
        rows.append([name, *cells, ", ".join(f"{x:g}" for x in widths)])
    table("Relative score and % exceeded, 50 years", ["map", *METHODS, "widths, km"], rows)


def real_cautions():
    rows = []
    for name, sample in real_samples():
        pooled, plain = (sample.ev.fit(smooth=x).ev.return_levels(100) for x in ("auto", None))
        summary, ratio = pooled.ev.summary(), pooled.interval_width / plain.interval_width
        shares = {k: x / summary.status["ok"] for k, x in summary.caution.items()}
        named = [k for k in shares if shares[k] > 0.03 and k not in ("short_record", "long_period")]
        words = ", ".join(f"`{k}` {100 * shares[k]:.0f}" for k in named)
        rows.append([name, f"{float(ratio.median()):.2f}", words])
    table("Pooled 100-year levels", ["map", "width over cell by cell", "cautions over 3%"], rows)


def warming():
    heat = _largest("grids/wrf_cesm2_t2_annmax_lambert_1980-2100.nc")[1:].drop_duplicates("time")
    sample = heat.where((heat < 330).all("time"))[:55, ::2, ::2].ev.as_maxima("time")
    steady = {"smooth": "auto"}
    trend = steady | {"location": {"year": sample.time.dt.year}}
    methods = {"steady": steady, "a trend": trend, "its predictive": trend | {"predictive": True}}
    interleaved = sample.ev.validate(50, methods={"steady, interleaved folds": steady})
    rows = [
        [name, f"{100 * float(x.exceeded_share.sel(choice=name).squeeze()):.1f}"]
        for x in (interleaved, sample.ev.validate(50, methods=methods, forward=True))
        for name in x.choice.values
    ]
    table("Warming heat, 1981 to 2035", ["pooled 50-year level", "exceeded %"], rows)


def level_cautions(periods=(50, 100, 1000, 10_000)):
    rows = []
    for name in ("wind", "rain"):
        for years in (20, 30, 60):
            fit = weather.CLIMATES[name].series(0, years, 1000).ev.block_maxima().ev.fit()
            maps = fit.ev.return_levels(periods, predictive=True)
            is_inflated = maps.level_caution & int(Caution.INFLATED_PREDICTIVE) != 0
            shares = [*is_inflated.values, maps.ev.flagged("borrowed_bound")]
            rows.append([f"{name}, {years} years", *map(percent, shares)])
    header = ["record", *(f"inflated at {x:,}" for x in periods), "`borrowed_bound`"]
    table("Cautions of levels, %", header, rows)


def calibration(cells=6000):
    rows = []
    for years in (20, 40):
        for shape in (-0.3, 0.0, 0.3):
            maxima = synthetic.gev_maxima(cells, years, shape, seed=years)
            sample, truth = maxima.ev.as_maxima("year"), synthetic.gev_level(100, shape)
            options = {"predictive": True, "interval": "credible"}
            maps = sample.ev.fit().ev.return_levels(100, **options)
            trend = sample.ev.fit(location={"year": maxima.year})
            last = trend.ev.return_levels(100, at={"year": int(maxima.year[-1])}, **options)
            levels = maps.return_level, maps.predictive_level, last.predictive_level
            chances = [100 * np.nanmean(stats.genextreme.sf(x, -shape)) for x in levels]
            rows.append(
                [years, shape, *(f"{x:.2f}" for x in chances)]
                + [
                    f"{100 * float((truth > x.return_level_upper).mean()):.1f} / "
                    f"{100 * float((truth < x.return_level_lower).mean()):.1f}"
                    for x in (maps, last)
                ]
            )
    header = [
        "maxima",
        "ξ",
        "fitted",
        "predictive",
        "with a trend",
        "credible misses %",
        "with a trend",
    ]
    table("True yearly chance in % of the 100-year level", header, rows)


def predictive_cost():
    sample = synthetic.gev_maxima(20_000, 45, -0.05, seed=0).ev.as_maxima("year")
    fit = sample.ev.fit()
    jobs = (
        sample.ev.fit,
        lambda: fit.ev.return_levels([10, 50, 100], interval=None, predictive=True),
        lambda: fit.ev.return_levels([10, 50, 100], interval="credible"),
    )
    plain, *others = (statistics.median(once(job) for _ in range(5)) for job in jobs)
    print("Predictive and credible, in plain fits:", *(f"{x / plain:.0f}" for x in others))


def globe(path, smooth):
    def run(**cells):
        with xr.open_dataarray(path, chunks={}) as maxima, dask.config.set(num_workers=2):
            fit = maxima.isel(cells).ev.as_maxima("time").ev.fit(smooth=smooth)
            fit.ev.return_levels([10, 50, 100]).ev.to_netcdf(path.with_name("maps.nc"))

    run(lat=slice(2))
    return once(run)


def million_cells():
    values = synthetic.gev_maxima(721 * 1440, 45, -0.05, seed=0, location=25, scale=3).values
    coords = {"time": xr.date_range("1979", periods=45, freq="YS")}
    coords |= {"lat": np.linspace(90, -90, 721), "lon": np.arange(1440) / 4}
    maxima = xr.DataArray(values.astype(np.float32).reshape(45, 721, 1440), coords, name="wind")
    maxima *= (
        1 + 0.3 * np.sin(np.radians(6 * maxima.lat)) * np.cos(np.radians(5 * maxima.lon))
    ).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        maxima.to_netcdf(path := Path(folder) / "globe.nc")
        for smooth in (None, "auto"):
            print(f"smooth={smooth}: %.0f s, %.1f GB" % isolated(globe, path, smooth))


def main():
    left_out_years()
    real_cautions()
    warming()
    level_cautions()
    calibration()
    predictive_cost()
    million_cells()
