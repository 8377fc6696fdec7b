"""How often the goodness-of-fit tests reject at the 5% level, on synthetic samples."""

import numpy as np

from benchmarks.common import percent, table
from tests import synthetic

CELLS = 10_000


def two_populations(years, seed):
    """Ordinary storms every year, and in three years of ten a far stronger kind."""
    ordinary = synthetic.gev_maxima(CELLS, years, -0.1, seed)
    rare = synthetic.gev_maxima(CELLS, years, -0.1, seed + 1, location=7)
    return ordinary.where(np.random.default_rng(seed + 2).random(rare.shape) > 0.3, rare)


def cases():
    for years, shape, options in (
        (30, -0.2, {}),
        (30, 0.2, {}),
        (50, 0.0, {}),
        (50, 0.0, {"model": "gumbel"}),
        (50, 0.0, {"model": "auto"}),
        (50, 0.1, {"method": "pwm"}),
        (50, 0.1, {"method": "penalized"}),
    ):
        maxima = synthetic.gev_maxima(CELLS, years, shape, seed=years)
        yield f"{years} maxima, ξ = {shape}", maxima.ev.as_maxima("year"), options
    yield (
        "50 maxima, a trend in the fit",
        maxima.ev.as_maxima("year"),
        {"location": {"t": maxima.year}},
    )
    largest = synthetic.directional_storms(CELLS, 30, 0.0, seed=1, r=5, degrees=np.zeros(1))
    yield "5 largest of 30 years", largest[:, :, 0].ev.as_maxima("year", rank_dim="rank"), {}
    for shape, options in ((-0.2, {}), (0.2, {}), (0.0, {"model": "weibull"})):
        days = synthetic.gpd_days(CELLS, 80, shape, seed=2)
        yield f"80 peaks, ξ = {shape}", days.ev.peaks(1, separation=None, capacity=200), options
    yield "50 maxima of two storm populations", two_populations(50, 3).ev.as_maxima("year"), {}
    rising = maxima + 0.03 * (maxima.year - 2000)
    yield "50 maxima rising by 0.03σ a year", rising.ev.as_maxima("year"), {}


def main():
    rows = []
    for name, sample, options in cases():
        fit = sample.ev.fit(**options)
        tests = fit.ev.goodness_of_fit().isel(cell=fit.status.values == 0)
        setting = " ".join(value for value in options.values() if isinstance(value, str))
        pvalues = (tests.anderson_darling_pvalue, tests.trend_pvalue)
        rows.append([name, setting or "default", *(percent(p < 0.05) for p in pvalues)])
    table(
        "Cells rejected at the 5% level", ["sample", "fit", "Anderson-Darling %", "trend %"], rows
    )
