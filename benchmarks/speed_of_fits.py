"""Fits and intervals on one thread, through the public calls, beside other implementations."""

import functools
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from benchmarks.timing import median_of, once
from tests import plain, synthetic

CELLS, PEER_CELLS, YEARS = 100_000, 200, 45


def annual_maxima(cells):
    values = synthetic.gev_maxima(cells, YEARS, -0.05, seed=0, location=25, scale=3).values
    return synthetic.series(values, "1979", "YS").assign_attrs(units="m s-1")


@functools.cache
def xclim_seconds(method):
    """Per cell."""
    from xclim.compute.stats import fit

    maxima = annual_maxima(PEER_CELLS)
    if method == "PWM":
        from lmoments3.distr import gev
    with warnings.catch_warnings(action="ignore"):
        return (
            median_of(lambda: fit(maxima, gev if method == "PWM" else "genextreme", method).values)
            / PEER_CELLS
        )


def evd_seconds():
    script = """
        x <- matrix(scan("stdin", quiet = TRUE), ncol = 45, byrow = TRUE)
        cat(system.time(apply(x, 1, function(row) try(evd::fgev(row), silent = TRUE)))[["elapsed"]])
    """
    numbers = " ".join(map(str, annual_maxima(1000).values.T.ravel()))
    done = subprocess.run(
        ["Rscript", "-e", script], input=numbers, capture_output=True, text=True, check=True
    )
    return float(done.stdout) / 1000


def pyextremes_seconds():
    from pyextremes import get_model

    maxima = annual_maxima(50)
    columns = [pd.Series(column, maxima.indexes["time"]) for column in maxima.values.T]
    return once(lambda: [get_model("MLE", column, "genextreme") for column in columns]) / 50


def faster(what, ours, name, theirs):
    return [
        what,
        f"{ours * 1e6:,.1f} µs",
        f"{name}: {theirs * 1e3:.3g} ms",
        f"{theirs / ours:,.0f}× faster",
    ]


def costs(what, ours, name, base):
    return [
        what,
        f"{ours * 1e6:.1f} µs",
        f"{name}: {base * 1e6:.1f} µs",
        f"{ours / base:.2f}×",
    ]


def stationary_rows():
    maxima = annual_maxima(CELLS)
    sample = maxima.ev.as_maxima("time")
    fit = sample.ev.fit()

    def per_cell(function):
        return median_of(function) / CELLS

    mle = per_cell(sample.ev.fit)
    yield faster("GEV fit of 45 maxima, per cell", mle, "xclim ML", xclim_seconds("ML"))
    yield faster("the same", mle, "pyextremes", pyextremes_seconds())
    if shutil.which("Rscript"):
        yield faster("the same", mle, "R evd", evd_seconds())
    yield faster(
        "PWM fit, with errors and tail test",
        per_cell(lambda: sample.ev.fit(method="pwm")),
        "xclim PWM",
        xclim_seconds("PWM"),
    )
    declaring = per_cell(lambda: maxima.ev.as_maxima("time"))
    yield costs("`as_maxima()`, before a fit", declaring, "a fit", mle)
    for periods, what in (
        ([100], "one period and the shape"),
        ([10, 50, 100], "per period, of three"),
    ):
        profile, corrected = (
            per_cell(functools.partial(fit.ev.return_levels, periods, interval=interval))
            / len(periods)
            for interval in ("profile", "corrected")
        )
        yield costs(f"profile interval, {what}", profile, "a fit", mle)
    yield costs("corrected interval, per period", corrected, "profile", profile)
    year = {"year": sample.time.dt.year}
    yield costs(
        "fit with one covariate",
        per_cell(lambda: sample.ev.fit(location=year)),
        "a fit",
        mle,
    )


def directional_row(cells=100):
    storms = synthetic.directional_storms(cells, 30, 4.0, seed=0)
    sample, values = (
        storms.ev.as_maxima("year", rank_dim="rank"),
        storms.values[..., 0].swapaxes(1, 2),
    )
    angle = np.radians(synthetic.SECTORS)
    waves = np.stack([wave(k * angle) for k in (1, 2, 3) for wave in (np.cos, np.sin)])

    def nll(x):
        location, scale = x[0] + x[3:9] @ waves, x[1] + x[9:] @ waves[:4]
        return min(plain.largest_nll(values, location[:, None], scale[:, None], x[2]), 1e10)

    start = np.array([values[..., 0].mean(), 2 * values[..., 0].std(), -0.05, *[0.0] * 10])
    theirs = median_of(lambda: optimize.minimize(nll, start, method="BFGS"))
    ours = median_of(lambda: sample.ev.fit(harmonics=(3, 2, 0))) / cells
    return faster("(3, 2, 0) fit, 36 × 30 × 10 values", ours, "SciPy BFGS", theirs)


def max_stable_row(cells=200):
    rng = np.random.default_rng(0)
    hours = np.round(rng.exponential(40, 2000) + 1).cumsum() + rng.uniform(0, 0.5, 2000)
    values = np.stack([synthetic.smith_process(rng, hours, 10) for _ in range(cells)], axis=1)
    time = np.datetime64("1990", "ns") + (hours * 3600).astype("timedelta64[s]")
    sample = xr.DataArray(values, {"time": time}, ("time", "cell")).ev.exceedances()
    data = (values[:, 0], hours, sample.threshold[0].item())
    with np.errstate(all="ignore"):
        theirs = median_of(
            lambda: optimize.minimize(
                plain.pair_nll, [0.1, 1.1, 0.05, 8, 1.5], data, method="Nelder-Mead"
            ),
        )
    ours = median_of(lambda: sample.ev.fit(joint=True, margin_weight=0, min_years=0)) / cells
    return faster("joint Brown-Resnick fit, 2,000 passes", ours, "SciPy Nelder-Mead", theirs)


def rows():
    yield from stationary_rows()
    yield directional_row()
    yield max_stable_row()
