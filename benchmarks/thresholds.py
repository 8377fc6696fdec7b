"""The automatic threshold against annual maxima, on synthetic 20-year daily records."""

import numpy as np
from scipy import stats

from benchmarks.common import rmse, table
from tests import synthetic

CELLS, DAYS, CORRELATION = 4000, 7305, 0.7
MARGINS = {
    "Weibull wind (k = 2)": stats.weibull_min(2, scale=8),
    "gamma rain (k = 0.5)": stats.gamma(0.5, scale=8),
    "lognormal waves": stats.lognorm(0.5, scale=1.5),
    "bounded (beta)": stats.beta(2, 6, scale=40),
}


def true_normal_level(period):
    """What the yearly maximum of a Gaussian AR(1) series exceeds once in `period` years."""
    rng = np.random.default_rng(0)
    maxima = [
        synthetic.autoregressive(rng, 365, 20_000, CORRELATION).max(axis=0) for _ in range(25)
    ]
    return np.quantile(maxima, 1 - 1 / period)


def main():
    normal = synthetic.autoregressive(np.random.default_rng(1), DAYS, CELLS, CORRELATION)
    level, knots, rows = true_normal_level(50), np.linspace(-7, 7, 20_001), []
    for name, law in MARGINS.items():
        turned = law.isf(stats.norm.sf(knots))
        days, truth = (
            synthetic.series(np.interp(normal, knots, turned)),
            np.interp(level, knots, turned),
        )
        blocks = days.ev.return_levels(50, interval=None)
        peaks = days.ev.peaks().ev.fit().ev.return_levels(50, annual_probability=True)
        both = (blocks.status == 0) & (peaks.status == 0)
        errors = [100 * rmse((m.return_level / truth - 1).where(both)) for m in (blocks, peaks)]
        rows.append(
            [
                name,
                f"{truth:.1f}",
                *(f"{error:.1f}" for error in errors),
                f"{int((blocks.status != 0).sum())}, {int((peaks.status != 0).sum())}",
                f"{float(peaks.rate.mean()):.1f}",
            ]
        )
    header = ["margin", "true level", "RMSE % maxima", "RMSE % peaks", "failed cells"]
    table("The 50-year level", [*header, "peaks a year"], rows)
