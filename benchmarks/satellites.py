"""The max-stable model: Raillard, Ailliot and Yao's experiments, a real buoy, and coverage."""

import numpy as np
import xarray as xr
from scipy.special import erf

from benchmarks.common import misses, real_data, rmse, table
from tests import synthetic

RUNS, DAYS = 4000, 1826
TRUTH = {"IID": 4.03, "AR(1)": 4.03, "logARMAX": 8.90, "OU, irregular": 3.79}
PAPER = {
    "paper, POT (mean)": [
        "4.18 (3.12-6.02)",
        "4.16 (3.14-5.68)",
        "12.19 (5.31-29.96)",
        "3.21 (2.31-5.04)",
    ],
    "paper, Markov (mean)": [
        "3.89 (3.12-5.15)",
        "3.90 (3.09-4.95)",
        "18.77 (5.88-36.96)",
        "3.62 (2.61-5.05)",
    ],
    "paper, pairwise (mean)": [
        "3.84 (3.11-5.17)",
        "3.76 (3.16-4.72)",
        "9.52 (5.54-17.09)",
        "3.62 (2.61-4.98)",
    ],
}
FITS = {
    "Smith, Markov, joint": {"model": "smith", "method": "markov", "joint": True},
    "Smith, two stages": {"model": "smith"},
    "Smith, the paper's joint fit": {"model": "smith", "joint": True, "margin_weight": 0},
    "Brown-Resnick, two stages": {},
    "Brown-Resnick, joint, margin_weight=0": {"joint": True, "margin_weight": 0},
    "Brown-Resnick, joint": {"joint": True},
    'Brown-Resnick, joint="auto"': {"joint": "auto"},
}


def at_times(values, hours):
    """(observation, cell) values, each cell at its own times."""
    time = np.datetime64("1990-01-01", "ns") + np.round(hours * 3600).astype("timedelta64[s]")
    dims = ("observation", "cell")
    return xr.DataArray(values, {"time": (dims, np.broadcast_to(time, values.shape))}, dims)


def paper_series(rng):
    yield synthetic.series(rng.standard_normal((DAYS, RUNS)))
    yield synthetic.series(synthetic.autoregressive(rng, DAYS, RUNS, 0.2))
    armax = rng.gumbel(size=(DAYS, RUNS))
    for day in range(1, DAYS):
        armax[day] = np.maximum(np.log(0.8) + armax[day - 1], np.log(0.2) + armax[day])
    yield synthetic.series(armax)
    waits, process = rng.uniform(0, 2, (DAYS, RUNS)), rng.standard_normal((DAYS, RUNS))
    for day in range(1, DAYS):
        memory = np.exp(-0.05 * waits[day])
        process[day] = memory * process[day - 1] + np.sqrt(1 - memory**2) * process[day]
    yield at_times(process, 24 * waits.cumsum(axis=0))


def spread(maps):
    levels = maps.return_level.values.ravel()
    low, median, high = np.nanpercentile(levels, [5, 50, 95])
    failed = np.isnan(levels).sum()
    return f"{median:.2f} ({low:.2f}-{high:.2f})" + (f", {failed} failed" if failed else "")


def table_one():
    columns = []
    for data in paper_series(np.random.default_rng(0)):
        # Declustering needs a regular step, so the irregular series is taken as daily for it.
        peaks = synthetic.series(data.values).ev.peaks(quantile=0.95, separation="1D")
        column = [spread(peaks.ev.fit(min_years=0).ev.return_levels(100, interval=None))]
        sample = data.ev.exceedances()
        for options in FITS.values():
            fit = sample.ev.fit(min_years=0, **options)
            column.append(spread(fit.ev.return_levels(100, interval=None, step="1D")))
        columns.append(column)
    rows = [["truth", *TRUTH.values()], *([name, *row] for name, row in PAPER.items())]
    rows += [[name, *row] for name, *row in zip(["POT", *FITS], *columns, strict=True)]
    table("The 100-year level from 5 years: median (5% to 95%)", ["", *TRUTH], rows)


def estimators():
    """Section 3.3: a Smith process with μ = 0, σ = 1, ξ = 0.3 and ν = 0.5 steps."""
    rng, rows = np.random.default_rng(1), []
    paper = {"joint": True, "margin_weight": 0}
    fits = {
        "independent": {"method": "independent"},
        "Markov": {"method": "markov", "joint": True},
        "pairwise, K = 1": paper,
        "pairwise, K = 5": paper | {"neighbours": 5},
        "pairwise, 2-step window": paper | {"window": "2D"},
    }
    for name, count, duration, is_regular, quantile in (
        ("n = 300", 300, 0.5, True, 1e-9),
        ("n = 1,200", 1200, 0.5, True, 1e-9),
        ("ν = 2", 300, 2.0, True, 1e-9),
        ("censored at 0.8", 300, 0.5, True, 0.8),
        ("irregular", 300, 0.5, False, 1e-9),
    ):
        waits = np.ones((count, 200)) if is_regular else rng.uniform(0, 2, (count, 200))
        days = waits.cumsum(axis=0)
        reduced = np.stack([synthetic.smith_process(rng, own, duration) for own in days.T], axis=1)
        sample = at_times(synthetic.growth(reduced, 0.3), 24 * days).ev.exceedances(
            quantile=quantile
        )
        for label, options in fits.items():
            if "window" not in options or not is_regular:
                fit = sample.ev.fit("smith", min_years=0, **options)
                errors = [
                    fit.location,
                    fit.scale - 1,
                    fit.shape - 0.3,
                    fit.storm_duration / 24 - duration,
                ]
                figures = [f"{rmse(error):.3f}" for error in errors[: 3 + (label != "independent")]]
                rows.append(
                    [
                        name,
                        label,
                        *figures,
                        *[""] * (4 - len(figures)),
                        int((fit.status != 0).sum()),
                    ]
                )
    table("RMSE over 200 runs", ["case", "likelihood", "μ", "σ", "ξ", "ν", "failed"], rows)


def buoy():
    waves, rows = real_data("series/buoy_44007.nc").hs.compute(), []
    samples = [waves.ev.exceedances(quantile=quantile) for quantile in (0.95, 0.99)]
    for options in (
        {},
        {"joint": "auto"},
        {"joint": True},
        {"joint": True, "margin_weight": 0},
        *({"joint": True, "margin_weight": 0, "min_lag": lag} for lag in ("6h", "24h", "48h")),
    ):
        maps = [sample.ev.fit(**options).ev.return_levels(100) for sample in samples]
        name = ", ".join(f"{key}={value!r}" for key, value in options.items()) or "default"
        rows.append(
            [name, *(f"{m.return_level.item():.1f} m, ξ = {m.shape.item():.2f}" for m in maps)]
        )
    table("Buoy 44007, 100-year level", ["fit", "over the 0.95 quantile", "over the 0.99"], rows)


def coverage(cells=1000):
    """Smith processes at the last 25 years of pass times off Sydney, fitted with the defaults."""
    tracks = real_data("altimeter/sydney_1985-2018.nc")
    time = tracks.ev.bin_tracks(resolution=(2, 3), bounds=(152, 155, -36, -34)).time.values.ravel()
    time = time[time > time.max() - np.timedelta64(9131, "D")]
    hours, rng, rows = (time - time[0]) / np.timedelta64(1, "h"), np.random.default_rng(2), []
    for shape, duration in ((-0.1, 8.0), (0.0, 3.0), (0.0, 12.0), (0.1, 8.0)):
        reduced = np.stack(
            [synthetic.smith_process(rng, hours, duration) for _ in range(cells)], axis=1
        )
        truth = synthetic.growth(np.log(876_600 * erf(1 / duration / np.sqrt(8))), shape)
        sample = (
            at_times(synthetic.growth(reduced, shape), hours[:, None])
            .chunk(cell=50)
            .ev.exceedances()
        )
        row = [shape, duration]
        for model, interval, count in (
            ("brown-resnick", "auto", cells),
            ("brown-resnick", "delta", cells),
            ("brown-resnick", "bootstrap", 300),
        ):
            maps = (
                sample.isel(cell=slice(count))
                .ev.fit(model)
                .ev.return_levels(100, interval=interval)
            )
            above, below = misses(
                maps[["return_level", "return_level_lower", "return_level_upper"]].compute(), truth
            )
            row.append(f"{100 - above - below:.1f} ({above:.1f} / {below:.1f})")
        rows.append(row)
    header = ["ξ", "ν (h)", "corrected (default)", "delta", "bootstrap (300 cells)"]
    table(
        f"Coverage % of the 100-year level (misses above / below), {len(time):,} passes",
        header,
        rows,
    )


def main():
    table_one()
    estimators()
    buoy()
    coverage()
