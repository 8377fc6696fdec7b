"""How often the 95% intervals of changes between two climates miss, for each kind of fit."""

import numpy as np
import xarray as xr

from benchmarks.common import table
from benchmarks.events import missed
from tests import synthetic, weather

CELLS, PERIOD = 8000, 20
CLIMATES = {"reference": {"t": 0}, "at": {"t": 1}}


def ramp(years):
    """From 0 in the first year to 1 in the last."""
    return {"t": (years - years[0]) / (years.size - 1)}


def of_maxima():
    """Yield a name, a fit, the true change, and the true level in the later climate."""
    for years, shape in ((30, -0.2), (30, 0.0), (30, 0.2), (60, 0.0)):
        maxima = synthetic.gev_maxima(CELLS, years, shape, seed=51, location=8)
        trend, level = ramp(maxima.year), synthetic.gev_level(PERIOD, shape, 8)
        cases = {
            "location": (maxima + trend["t"], ["location"], level + 1),
            "location and scale": (
                8 + (maxima - 8) * 1.2 ** trend["t"],
                ["location", "scale"],
                8 + (level - 8) * 1.2,
            ),
            "proportional": (maxima * 1.15 ** trend["t"], ["proportional"], level * 1.15),
        }
        for name, (values, roles, later) in cases.items():
            fit = values.ev.as_maxima("year").ev.fit(**dict.fromkeys(roles, trend))
            yield f"{years} maxima, ξ = {shape}, {name}", fit, later - level, later


def of_others():
    """Nothing changes."""
    wind = weather.CLIMATES["wind"]
    series, level = wind.series(52, 30, CELLS // 2), wind.level(PERIOD)
    maxima, peaks, largest = series.ev.block_maxima(), series.ev.peaks(), series.ev.r_largest(3)
    trend = ramp(maxima.time.dt.year)
    yield "30 years of wind, maxima", maxima.ev.fit(location=trend), 0, level
    yield "the 3 largest", largest.ev.fit(location=trend), 0, level
    for roles in (["scale"], ["rate"], ["scale", "rate"]):
        fit = peaks.ev.fit(**dict.fromkeys(roles, ramp(peaks.year)))
        yield f"peaks, {' and '.join(roles)}", fit, 0, level
    maps = synthetic.as_maps(synthetic.gev_maxima(CELLS, 30, 0.0, seed=53, location=8), 4)
    fit = maps.ev.as_maxima("year").ev.fit(location=ramp(maps.year), smooth="auto")
    yield '30 maxima, smooth="auto"', fit, 0, synthetic.gev_level(PERIOD, 0.0, 8)
    degrees = np.arange(0.0, 360, 45)
    storms = synthetic.directional_storms(CELLS // 8, 30, 2.0, seed=54, r=3, degrees=degrees)
    sample = storms.ev.as_maxima("year", rank_dim="rank")
    location, scale, shape = synthetic.directional_truth(degrees)
    level = xr.DataArray(
        synthetic.gev_level(PERIOD, shape, location, scale), {"direction": degrees}
    )
    yield (
        "30 years, harmonics",
        sample.ev.fit(harmonics=(2, 1, 0), location=ramp(storms.year)),
        0,
        level,
    )


def rows():
    for cases in (of_maxima, of_others):
        for name, fit, truth, level in cases():
            change, event = fit.ev.level_change(PERIOD, **CLIMATES), fit.ev.event(level, **CLIMATES)
            yield [
                name,
                missed(change, "level_change", truth),
                missed(event, "intensity_change", truth),
            ]


def main():
    header = ["fit", "level_change", "intensity_change"]
    table(f"The change in the {PERIOD}-year level: misses % above / below", header, rows())
