"""How often each 95% interval misses the true level, on synthetic samples."""

import numpy as np
import xarray as xr

from benchmarks.common import misses, percent, table
from tests import synthetic

CELLS = 10_000
SHAPES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)
PERIODS = xr.DataArray([10, 100], dims="return_period")
METHODS = {
    "corrected": ("mle", "corrected"),
    "profile": ("mle", "profile"),
    "delta": ("mle", "delta"),
    "bootstrap": ("mle", "bootstrap"),
    "PWM bootstrap": ("pwm", "bootstrap"),
    "penalized profile": ("penalized", "profile"),
}


def case(model, size, shape, seed):
    if model == "GEV":
        sample = synthetic.gev_maxima(CELLS, size, shape, seed).ev.as_maxima("year")
        return sample, PERIODS.copy(data=synthetic.gev_level(PERIODS, shape))
    sample = synthetic.gpd_days(CELLS, size, shape, seed).ev.peaks(1, separation=None, capacity=400)
    return sample, 1 + synthetic.growth(np.log(size / 20 * PERIODS), shape)


def entry(maps, truth):
    above, below = misses(maps, truth)
    text = f"{above:.1f} / {below:.1f}, {float(maps.interval_width.median()):.2f}"
    is_open = np.isinf(maps.interval_width)
    return text + (f" ({percent(is_open)})" if is_open.mean() >= 5e-4 else "")


def main():
    for model, sizes in (("GEV", (20, 30, 50, 100)), ("GPD", (40, 80, 200))):
        rows, failures = {10: [], 100: []}, []
        for size in sizes:
            for index, shape in enumerate(SHAPES):
                sample, truth = case(model, size, shape, seed=[size, index])
                sample = sample.chunk(cell=CELLS // 4)
                fits = {m: sample.ev.fit(method=m).persist() for m in ("mle", "pwm", "penalized")}
                maps = [
                    fits[method].ev.return_levels(PERIODS, interval=interval).compute()
                    for method, interval in METHODS.values()
                ]
                for k, period in enumerate(rows):
                    entries = [entry(m.isel(return_period=k), truth[k]) for m in maps]
                    rows[period].append([size, shape, *entries])
                failures.append(
                    [size, shape]
                    + [percent(fit.status != 0) for fit in fits.values()]
                    + [
                        f"{float(np.abs(maps[i].return_level[1] - truth[1]).median()):.2f}"
                        for i in (0, 4, 5)
                    ]
                )
        for period, lines in rows.items():
            table(f"{model}, {period}-year level", ["n", "ξ", *METHODS], lines)
        header = [
            f"{what}: {m}" for what in ("failed %", "error") for m in ("MLE", "PWM", "penalized")
        ]
        table(f"{model}, failed cells and median error at 100 years", ["n", "ξ", *header], failures)
