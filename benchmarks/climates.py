"""Trends on synthetic maxima, and the smooth shape on a synthetic grid and on Australian rain."""

import numpy as np
import xarray as xr

from benchmarks.common import misses, percent, real_data, rmse, table
from tests import synthetic

CELLS, SLOPE = 5000, 0.02


def trends():
    rows = []
    for years, shape in ((45, -0.15), (45, 0.1), (80, 0.1)):
        steady = synthetic.gev_maxima(CELLS, years, shape, seed=years)
        covariate, last = {"year": steady.year}, int(steady.year[-1])
        sample = steady.ev.as_maxima("year")
        pvalue = sample.ev.fit(location=covariate).ev.compare(sample.ev.fit()).pvalue.dropna("cell")
        fit = (
            (steady + SLOPE * (steady.year - last)).ev.as_maxima("year").ev.fit(location=covariate)
        )
        fit = fit.isel(cell=fit.status.values == 0)
        level = synthetic.gev_level(100, shape)
        change = fit.ev.level_change(100, reference={"year": last - 30}, at={"year": last})
        reduced = np.log1p(shape * (level - 30 * SLOPE)) / shape
        truths = {
            "level_change": 30 * SLOPE,
            "probability_ratio": -100 * np.expm1(-np.exp(-reduced)),
        }
        rows.append(
            [years, shape, CELLS - fit.sizes["cell"], percent(pvalue < 0.05)]
            + [percent(abs(fit.location_year - SLOPE) < 1.96 * fit.location_year_se)]
            + [
                percent((change[f"{k}_lower"] < x) & (x < change[f"{k}_upper"]))
                for k, x in truths.items()
            ]
            + [
                "{:.1f} / {:.1f}".format(
                    *misses(fit.ev.return_levels(100, at={"year": last}), level)
                )
            ]
        )
    header = [
        "years",
        "ξ",
        "failed",
        "steady cells rejected %",
        "slope covered %",
        "change covered %",
    ]
    table(
        "A trend in the location",
        [*header, "ratio covered %", "level misses % above / below"],
        rows,
    )


def smoothing():
    rows = []
    for length in (1.5, 6.0, 50.0):
        grids = [synthetic.correlated_maxima(40, 40, seed, length) for seed in range(10)]
        truth, plain = grids[0][1], None
        sample = xr.concat([maxima for maxima, _ in grids], "run").ev.as_maxima("year")
        for steps in (None, 1, 2, 5):
            maps = sample.ev.fit(smooth_shape=steps).ev.return_levels(100)
            error = rmse(maps.return_level - truth)
            plain, (above, below) = plain or error, misses(maps, truth)
            rows.append(
                [
                    f"{np.exp(-1 / length):.2f}",
                    steps or "none",
                    f"{error / plain:.2f}",
                    f"{100 - above - below:.1f} ({above:.1f} / {below:.1f})",
                    f"{float(maps.interval_width.median()):.1f}",
                ]
            )
    header = [
        "neighbours' correlation",
        "smooth_shape",
        "RMSE ratio",
        "coverage % (misses)",
        "median width",
    ]
    table("The 100-year level on ten synthetic 40 × 40 grids of 40 years", header, rows)


def left_out_years():
    rain = next(
        iter(real_data("grids/agcd_precip_annmax_1980-2019.nc").drop_vars("crs").values())
    ).compute()
    periods, folds = [10, 20, 50], np.arange(40) % 5
    scores = {}
    for steps in (None, 1, 2, 3):
        parts = []
        for fold in range(5):
            fit = rain[folds != fold].ev.as_maxima("time").ev.fit(smooth_shape=steps)
            level = fit.ev.return_levels(periods, interval=None).return_level
            excess = rain[folds == fold] - level
            parts.append(excess * (1 - 1 / level.return_period - (excess < 0)))
        scores[steps] = xr.concat(parts, "time")
    everywhere = sum(scores.values()).notnull()
    means = {
        k: x.where(everywhere).mean(["time", "latitude", "longitude"]).values
        for k, x in scores.items()
    }
    rows = [[steps or "none", *(f"{x:.3f}" for x in mean)] for steps, mean in means.items()]
    table(
        "Quantile score (mm) of left-out years, Australian rain",
        ["smooth_shape", *(f"{p} years" for p in periods)],
        rows,
    )


def main():
    trends()
    smoothing()
    left_out_years()
