"""Intervals of an event's period and of changes; the bias of a record chosen for an event."""

import numpy as np
import xarray as xr
from scipy.stats import genextreme

from benchmarks.common import label, table
from benchmarks.proving_ground import SEED
from tests import synthetic, weather

SHAPES = (-0.2, 0.0, 0.2)


def missed(result, name, truth):
    """Percent of the cells with a result whose truth is above the interval, and below it."""
    count = result[f"{name}_lower"].count()
    sides = truth > result[f"{name}_upper"], truth < result[f"{name}_lower"]
    return " / ".join(f"{100 * float(x.sum() / count):.1f}" for x in sides)


def periods(asked=(5, 50, 1000)):
    for shape in SHAPES:
        fit = synthetic.gev_maxima(10_000, 50, shape, seed=41).ev.as_maxima("year").ev.fit()
        events = [fit.ev.event(float(synthetic.gev_level(x, shape))) for x in asked]
        found = (missed(x, "event_period", own) for x, own in zip(events, asked, strict=True))
        yield [f"GEV, ξ = {shape}", *found]
    for name in ("wind", "waves", "heat", "rain"):
        climate = weather.CLIMATES[name]
        maxima = np.concatenate([x.max(axis=0) for x in climate.years(100_000)])
        fit = climate.series(SEED, 50, 1000).ev.block_maxima().ev.fit()
        events = {x: fit.ev.event(float(np.quantile(maxima, 1 - 1 / x))) for x in asked}
        yield [label(name, climate), *(missed(x, "event_period", k) for k, x in events.items())]


def attribution(years=70, period=20):
    """Warming of 1.2 shifts the maxima by one scale, or multiplies them by 1.15."""
    for role, shape in (("location", -0.15), ("location", 0.1), ("proportional", 0.1)):
        maxima = synthetic.gev_maxima(1500, years, shape, seed=42, location=4)
        gmst = xr.DataArray(1.2 * np.linspace(0, 1, years) ** 2, {"year": maxima.year})
        past = genextreme(-shape, 4)
        if role == "location":
            maxima, now = maxima + gmst / 1.2, genextreme(-shape, 5)
        else:
            maxima, now = maxima * 1.15 ** (gmst / 1.2), genextreme(-shape, 4.6, 1.15)
        fit, level = maxima.ev.as_maxima("year").ev.fit(**{role: {"g": gmst}}), now.isf(1 / period)
        event = fit.ev.event(level, at={"g": 1.2}, reference={"g": 0})
        truths = {
            "event_period": period,
            "probability_ratio": 1 / period / past.sf(level),
            "intensity_change": level - past.isf(1 / period),
        }
        yield [f"{role}, ξ = {shape}", *(missed(event, *x) for x in truths.items())]


def two_periods():
    """Nothing changes."""
    for name in ("wind", "waves", "heat", "rain"):
        sample = weather.CLIMATES[name].series(SEED, 60, 1000).ev.block_maxima()
        first = int(sample.time.dt.year[0])
        spans = {"reference": (first, first + 29), "at": (first + 30, first + 59)}
        change = sample.ev.level_change(20, **spans)
        found = int((change.rejected == 1).sum())
        yield [label(name, weather.CLIMATES[name]), missed(change, "level_change", 0), found]


def selection(years=50, period=200):
    """Records that stop at their first value over the true 200-year level, here in year 50."""
    for shape in SHAPES:
        chance = np.random.default_rng(43).random((years, 4000)) * (1 - 1 / period)
        chance[-1] = 1 - np.random.default_rng(44).random(4000) / period
        maxima = xr.DataArray(genextreme.ppf(chance, -shape), dims=("year", "cell"))
        row = [shape, f"{np.median(1 / (1 - chance[-1])):.0f}"]
        for record in (maxima, maxima[:-1]):
            event = record.ev.as_maxima("year").ev.fit().ev.event(maxima[-1])
            row += [f"{float(event.event_period.median()):.0f}".replace("inf", "∞")]
            row += [missed(event, "event_period", 1 / (1 - chance[-1]))]
        yield row


def main():
    header = ["50 annual maxima of", "5 years", "50 years", "1,000 years"]
    table("An event's period: misses % above / below", header, periods())
    header = ["70 maxima", "period", "probability ratio", "change in intensity"]
    table("Two climates: misses % above / below", header, attribution())
    table("Two periods", ["climate", "misses % above / below", "cells rejected"], two_periods())
    header = ["ξ", "true period", "with the event", "misses %", "without it", "misses %"]
    table("A record that ends with the event", header, selection())
