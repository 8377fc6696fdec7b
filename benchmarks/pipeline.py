"""The stages on every kind of model: false alarms, and pooling with each option.

The generalised logistic (GLO) is the tests' outside family.
"""

import numpy as np
import xarray as xr

from benchmarks.common import misses, percent, rmse, table
from tests import synthetic
from tests.outside_family import Logistic
from xrextremes.models import registry

CELLS, YEARS = 4000, 40
CAUTIONS = ("improbable_maximum", "low_outliers", "dependent_blocks", "trend", "ties")


def fit_of(maxima, *model, **options):
    return maxima.ev.as_maxima("year").ev.fit(*model, **options)


def false_alarms():
    gev, glo = (x(CELLS, YEARS, 0.1, 61) for x in (synthetic.gev_maxima, synthetic.logistic_maxima))
    totals = synthetic.duration_maxima(CELLS, YEARS, 62).ev.as_maxima(
        "year", duration_dim="duration"
    )
    storms = synthetic.directional_storms(CELLS // 4, YEARS, 2.0, 63, 3, np.arange(0.0, 360, 45))
    fits = {
        "GEV": fit_of(gev),
        "GEV by L-moments": fit_of(gev, method="pwm"),
        "GEV, pooled": fit_of(synthetic.as_maps(gev, 10), smooth="auto"),
        "GLO": fit_of(glo, "glo"),
        "GLO, pooled": fit_of(synthetic.as_maps(glo, 10), "glo", smooth="auto"),
        "IDF": totals.ev.fit("idf"),
        "harmonics": storms.ev.as_maxima("year", rank_dim="rank").ev.fit(harmonics=(2, 1, 0)),
    }
    return [[name, *(percent(fit.ev.flagged(x)) for x in CAUTIONS)] for name, fit in fits.items()]


def logistic_intervals():
    for years in (30, 60):
        for shape in (-0.1, 0.1, 0.25):
            fit = fit_of(synthetic.logistic_maxima(CELLS, years, shape, 64), "glo")
            maps = [fit.ev.return_levels(100, interval=x) for x in ("auto", "delta")]
            truth = synthetic.logistic_level(100, shape)
            yield [years, shape, *("{:.1f} / {:.1f}".format(*misses(x, truth)) for x in maps)]


def pooled():
    """Maps of 8 × 8 independent cells in one climate."""
    gumbel, gev = (synthetic.gev_maxima(64 * 200, YEARS, x, 65, location=8) for x in (0.0, 0.1))
    truths = {x: synthetic.gev_level(100, x, 8) for x in (0.0, 0.1)}
    ramp = xr.DataArray(np.linspace(-1, 0, YEARS), {"year": gev.year})
    cases = {
        "the default": (gev, {}, truths[0.1]),
        'method="mle"': (gev, {"method": "mle"}, truths[0.1]),
        '"gumbel"': (gumbel, {"model": "gumbel"}, truths[0.0]),
        "shape=0.1": (gev, {"shape": 0.1}, truths[0.1]),
        "the default prior": (gev, {"method": "penalized"}, truths[0.1]),
        "prior=(0, 0.1)": (gev, {"method": "penalized", "prior": (0, 0.1)}, truths[0.1]),
        "proportional=": (gev * 1.15**ramp, {"proportional": {"t": ramp}}, truths[0.1]),
        "GLO": (
            synthetic.logistic_maxima(64 * 200, YEARS, 0.1, 66),
            {"model": "glo"},
            synthetic.logistic_level(100, 0.1),
        ),
    }
    for name, (maxima, options, truth) in cases.items():
        at = {"t": 0} if "proportional" in options else None
        grid = synthetic.as_maps(maxima, 8)
        maps = fit_of(grid, smooth="auto", **options).ev.return_levels(100, at=at)
        alone = fit_of(grid, **options).ev.return_levels(100, at=at, interval=None)
        ratio = rmse(maps.return_level - truth) / rmse(alone.return_level - truth)
        yield [name, maps.method, f"{ratio:.2f}", "{:.1f} / {:.1f}".format(*misses(maps, truth))]


def main():
    registry.register(Logistic())
    table("False alarms %", ["fit", *CAUTIONS], false_alarms())
    header = ["years", "ξ", "default interval", "delta"]
    table("The GLO's 100-year level: misses % above / below", header, logistic_intervals())
    header = ["with smooth=", "method", "RMSE over cell by cell", "misses % above / below"]
    table("The pooled 100-year level", header, pooled())
