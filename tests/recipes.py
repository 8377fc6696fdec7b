"""One small way through every kind of sample and model, for the tests that apply to them all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from tests import synthetic
from xrextremes.core.version import FORMAT

STORED = Path(__file__).parent / "formats" / str(FORMAT)


def written(path):
    """Maps from a file, without the CRS that writing adds."""
    return xr.load_dataset(path).drop_vars("crs", errors="ignore")


def without_history(result):
    """For results that are to be identical, although other calls have made them."""
    result = result.copy()
    del result.attrs["history"]
    return result


def source(years=16):
    wind = synthetic.wind_grid(years=years, shape=(3, 4))
    wind[:, 0, 0] = float("nan")
    return wind.to_dataset().assign(direction=synthetic.wind_directions(wind))


@dataclass(frozen=True)
class Recipe:
    sample: Callable
    fit_options: Callable = lambda sample: {}
    level_options: dict = field(default_factory=dict)

    def fit(self, sample):
        return sample.ev.fit(**self.fit_options(sample))

    def maps(self, fit):
        return fit.ev.return_levels([10, 50], **self.level_options)

    def all(self, data):
        return self.maps(self.fit(self.sample(data)))


def blocks(data, **options):
    return data.ev.block_maxima(var="wind", **options)


def peaks(data, **options):
    return data.ev.peaks(var="wind", **options)


def running(data, **options):
    return blocks(data, durations=["1D", "2D", "5D"], statistic="mean", **options)


def directional(data):
    return data.ev.directional("direction", var="wind", sectors=8, r=3)


AT = {"at": {"year": [1990, 2005]}}
RECIPES = {
    "gev": Recipe(blocks),
    "pwm": Recipe(blocks, lambda s: {"method": "pwm"}, {"replicates": 100, "seed": 3}),
    "r_largest": Recipe(lambda data, **options: data.ev.r_largest(3, var="wind", **options)),
    "gpd": Recipe(peaks),
    "weibull": Recipe(peaks, lambda s: {"model": "weibull"}),
    "trend": Recipe(blocks, lambda s: {"location": {"year": s.time.dt.year}}, AT),
    "peak_trend": Recipe(
        peaks, lambda s: {"scale": {"year": s.year}, "rate": {"year": s.year}}, AT
    ),
    "proportional": Recipe(blocks, lambda s: {"proportional": {"year": s.time.dt.year}}, AT),
    "smooth": Recipe(blocks, lambda s: {"smooth_shape": 1}),
    "regional": Recipe(blocks, lambda s: {"smooth": "auto"}, {"predictive": True}),
    "regional_peaks": Recipe(peaks, lambda s: {"smooth": "auto", "scale": {"year": s.year}}, AT),
    "posterior": Recipe(peaks, level_options={"interval": "credible", "predictive": True}),
    "pooled": Recipe(blocks, lambda s: {"pool": "lat"}),
    "max_stable": Recipe(lambda data, **options: data.ev.exceedances(var="wind", **options)),
    "seasonal": Recipe(
        lambda data, **options: data.ev.exceedances(var="wind", **options),
        lambda s: {"seasons": 1, "smooth": "auto"},
        {"months": range(1, 13)},
    ),
    "directional": Recipe(directional, lambda s: {"harmonics": (2, 1, 0)}),
    "months": Recipe(lambda data, **options: blocks(data, by="month", **options)),
    "seasons": Recipe(
        lambda data, **options: peaks(data, by="season", **options), lambda s: {"smooth": "auto"}
    ),
    "by_sector": Recipe(lambda data, **more: peaks(data, by="direction", sectors=3, **more)),
    "associated": Recipe(lambda data, **more: peaks(data, associated=["direction"], **more)),
    "durations": Recipe(running),
    "idf": Recipe(running, lambda s: {"model": "idf"}),
    "sectors": Recipe(directional, lambda s: {"harmonics": None}),
}
