"""The proving ground through `atlas()`, so that its choices count."""

import functools

import numpy as np
import xarray as xr

from benchmarks.common import HEADER, figures, label, table
from benchmarks.maps import GROUPS, worst_region
from tests import sea, weather

PERIOD, SEED = 50, 2027
SITES, SMALL_MAPS, MAPS, SEAS = 600, 120, 150, 30  # records of each kind
KEPT = ["return_level", "return_level_lower", "return_level_upper", "predictive_level"]
CHOICES = ["peaks %", "trend %", "year left out %"]


def atlas(data, period=PERIOD, **options):
    """What a table needs of one map, with its choices as variables."""
    maps = data.ev.atlas(period, annual_probability=True, **options)
    chosen = {
        "peaks": maps.sample_kind == "peaks",
        "trend": "at_year" in maps.attrs,
        "left_out": "--drop-years" in maps.atlas_command,
    }
    return maps[[*KEPT, "status", "caution"]].assign(chosen).drop_attrs()


def each(records, **options):
    return xr.concat([atlas(x, **options) for x in records], "run", coords="minimal").squeeze()


def row(name, maps, truth):
    chosen = (f"{100 * float(maps[x].mean()):.1f}" for x in ("peaks", "trend", "left_out"))
    return [name, *figures(maps, truth), *chosen]


def truth_of(climate):
    return climate.level(PERIOD, 60_000 if climate.per_day == 1 else 20_000)


def daily(series):
    """NumPy's dates are much quicker to work with. A record then ends some days early."""
    step = series.time.values[1] - series.time.values[0]
    days = xr.date_range("1981", periods=2 * len(series), freq=step)
    return series.assign_coords(time=days[(days.month != 2) | (days.day != 29)][: len(series)])


def sites(climate, years, count=SITES):
    series = daily(climate.series(SEED, years, count // (1 + (climate.per_day > 1))))
    return [series.isel(cell=k) for k in range(series.sizes["cell"])]


def small_maps(climate, years, count=SMALL_MAPS, side=4):
    """Their cells share half of their daily weather."""
    cells = np.arange(side**2)
    for seed in range(count // (1 + 2 * (climate.per_day > 1))):
        series = climate.series([SEED, seed], years, 1, copies=side**2, shared=0.5)
        series = daily(series.squeeze("cell")).rename(member="cell")
        yield series.assign_coords(x=("cell", cells % side), y=("cell", cells // side))


def steady(title, records):
    rows = (
        row(f"{label(name, x)}, {years}", each(records(x, years)), truth_of(x))
        for name, x in weather.CLIMATES.items()
        for years in (15, 35)
    )
    table(title, ["climate, years", *HEADER, *CHOICES], rows)


def changing(series, rise, is_ratio):
    """The last year has the climate's own levels, and the first is milder by `rise`."""
    lower = series.time.copy(data=rise * np.linspace(1, 0, len(series)))
    changed = series * (1 - lower) if is_ratio else series - lower
    return changed.rename("rain" if is_ratio else "heat")


def changing_series():
    cases = [("heat", 0.7), ("heat", 1.8), ("heat", 4), ("rain", 0.3), ("high water", 0.15)]
    cases += [("wind", -0.1)]
    rows = []
    for name, rise in cases:
        climate, is_ratio = weather.CLIMATES[name], name in ("rain", "wind")
        size = f"{rise:+.0%}" if is_ratio else f"{rise:+g}"
        for kind, records in (("site", functools.partial(sites, count=300)), ("map", small_maps)):
            for years in (20, 45):
                maps = each(changing(x, rise, is_ratio) for x in records(climate, years))
                case = f"{label(name, climate)} {size}, {kind}, {years}"
                rows.append(row(case, maps, truth_of(climate)))
    table("Changing climates", ["climate and change, kind, years", *HEADER, *CHOICES], rows)


def awkward_series():
    def lost(share):
        random = np.random.default_rng(SEED)
        return lambda x: x.where(random.random(x.shape) > share)

    def hemispheres(x):
        return x.where(x.y > 1, x.roll(time=182))

    def dead_year(x):
        return x.where((x.time.dt.year != 1990) | x.time.dt.month.isin([12, 1]), 0.0)

    def members(x):
        return x.isel(cell=slice(4)).drop_vars(["x", "y"]).rename(cell="member")

    cases = {
        "wind, four members at one site": ("wind", members),
        "rain, four stations": ("rain", lambda x: x.isel(cell=[0, 1, 4, 5])),
        "waves, 80% lost, a rise of 20%": ("waves", lambda x: lost(0.8)(changing(x, 0.2, True))),
        "waves, a quarter of the days lost": ("waves", lost(0.25)),
        "waves, 45% lost": ("waves", lost(0.45)),
        "waves, 80% lost": ("waves", lost(0.8)),
        "rain, a quarter lost": ("rain", lost(0.25)),
        "waves, two hemispheres": ("waves", hemispheres),
        "dry summers, two hemispheres": ("dry summers", hemispheres),
        "monsoon, summers only": ("monsoon", lambda x: x.where(abs(x.time.dt.month - 7.5) < 3)),
        "rain, ten months of zeros": ("rain", dead_year),
    }
    rows, chances = [], []
    for case, (name, spoil) in cases.items():
        climate = weather.CLIMATES[name]
        rows.append(row(case, each(map(spoil, small_maps(climate, 35))), truth_of(climate)))
    for name, own in sea.SEAS.items():
        bounds = (0, sea.SIDE, 0, sea.SIDE)
        maps = each((own.tracks(SEED + seed) for seed in range(SEAS)), bounds=bounds)
        rows.append(row(f"tracks, {name}", maps, own.level(PERIOD)))
        chances.append([name, *(true_chance(own, maps[x]) for x in (KEPT[0], KEPT[-1]))])
    table("Awkward records", ["record", *HEADER, *CHOICES], rows)
    table(
        "Yearly chance of the 50-year level from tracks, %",
        ["sea", "fitted", "predictive"],
        chances,
    )


def true_chance(own, levels):
    periods = np.geomspace(2, 3000, 15)
    logs = np.interp(levels, [own.level(x) for x in periods], -np.log(periods))
    return f"{100 * np.nanmean(np.exp(logs)):.1f}"


def large_maps():
    rows = []
    for name, climate in {k: x for group in GROUPS.values() for k, x in group.items()}.items():
        maxima, truth = climate.maxima(SEED, MAPS, period=100)
        maps = each((maxima.isel(run=k) for k in range(MAPS)), period=100)
        own = row(label(name, climate), maps, truth)
        rows.append([*own[:4], worst_region(maps, truth, climate.regions), *own[4:6], *own[7:]])
    header = ["climate", *HEADER[:3], "in the worst region", *HEADER[3:], *CHOICES[1:]]
    table("Maps of 24 × 24 cells", header, rows)


def main():
    steady("One site", sites)
    steady("Maps of 4 × 4 cells", small_maps)
    changing_series()
    awkward_series()
    large_maps()
