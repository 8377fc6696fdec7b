"""Coverage of the options that combine, on synthetic samples that follow their models."""

import numpy as np
import xarray as xr

from benchmarks.common import misses, table
from tests import synthetic

CELLS, YEARS, SLOPE, SHAPE = 2000, 40, 0.02, -0.1
DEGREES = np.arange(0.0, 360, 30)


def with_trend(values, **options):
    """The truth is then that of the last year."""
    last = int(values.year[-1])
    ranks = {"rank_dim": "rank"} if "rank" in values.dims else {}
    sample = (values + SLOPE * (values.year - last)).ev.as_maxima("year", **ranks)
    fit = sample.ev.fit(location={"year": values.year}, **options)
    return fit.ev.return_levels(100, at={"year": last})


def of_maxima():
    maxima = synthetic.gev_maxima(CELLS, YEARS, SHAPE, seed=1)
    truth = synthetic.gev_level(100, SHAPE)
    yield "a trend", with_trend(maxima), truth
    yield (
        "a trend, prior (-0.1, 0.1)",
        with_trend(maxima, method="penalized", prior=(-0.1, 0.1)),
        truth,
    )
    yield "a trend, prior (0, 0.15)", with_trend(maxima, method="penalized", prior=(0, 0.15)), truth


def of_directions():
    storms = synthetic.directional_storms(CELLS // 4, YEARS, 2.0, seed=2, r=5, degrees=DEGREES)
    location, scale, shape = (
        xr.DataArray(x, dims="direction") for x in synthetic.directional_truth(DEGREES)
    )
    truth = location + scale * synthetic.gev_level(100, SHAPE)
    yield "a trend, separate directions", with_trend(storms, harmonics=None), truth
    yield "a trend, harmonics", with_trend(storms, harmonics=(2, 1, 0)), truth
    gumbel = location + scale * np.log1p(shape * (storms - location) / scale) / shape
    for name, values, held in (("a held shape", storms, SHAPE), ("Gumbel", gumbel, 0.0)):
        sample = values.ev.as_maxima("year", rank_dim="rank")
        maps = sample.ev.fit(harmonics=(2, 1, 0), shape=held).ev.return_levels(100)
        yield f"{name}, harmonics", maps, location + scale * synthetic.gev_level(100, held)


def of_exceedances():
    rng, days, duration = np.random.default_rng(3), 3653, 1.0
    runs = [synthetic.smith_process(rng, np.arange(days), duration) for _ in range(CELLS)]
    members = synthetic.series(np.stack(runs, axis=1))
    members = members.coarsen(cell=2).construct(cell=("cell", "member"))
    crossings_a_year = 365.25 * (2 * synthetic.stats.norm.cdf(0.5 / duration) - 1)
    truth, sample = np.log(100 * crossings_a_year), members.ev.exceedances(quantile=0.95)
    for name, options in (("a held shape", {"shape": 0}), ("pool=", {"pool": "member"})):
        yield f"exceedances, {name}", sample.ev.fit(**options).ev.return_levels(100), truth


def main():
    rows = [
        [name, maps.interval, "{:.1f} / {:.1f}".format(*misses(maps, truth))]
        for cases in (of_maxima, of_directions, of_exceedances)
        for name, maps, truth in cases()
    ]
    table("The 100-year level", ["fit", "default interval", "misses % above / below"], rows)
