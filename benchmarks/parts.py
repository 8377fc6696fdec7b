"""Levels by month, season, sector and duration, on synthetic weather and on real records."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import HEADER, figures, label, table
from benchmarks.proving_ground import PERIOD, SEED, YEARS, levels
from tests import weather
from xrextremes.core.flags import Caution

CELLS = 400
SAMPLERS = ("block_maxima", "peaks")
MONTH = xr.date_range("1981", periods=365, calendar="noleap").month
EDGES = [0, 90, 200, 250, 290]
NAMES = ("wind", "waves", "heat", "rain", "uneven years", "hurricanes", "monsoon")
COLUMNS = ["climate, sample", *(f"part: {x}" for x in HEADER[:4]), *HEADER]


def overall(maps):
    """As if it were the maps' own level."""
    own = {f"return_level{x}": maps[f"overall_level{x}"] for x in ("", "_lower", "_upper")}
    status = maps.overall_level.isnull().astype(int)
    return xr.Dataset(own | {"caution": maps.overall_caution, "status": status})


def true_levels(climate, part_of, count, years=30_000):
    """Of each part, from its maxima in many years."""
    found = []
    for values in climate.years(years):
        part, values = part_of(values), np.abs(values) if np.iscomplexobj(values) else values
        found.append([np.where(part == k, values, -np.inf).max(axis=0) for k in range(count)])
    maxima = np.concatenate(found, axis=1)
    return (np.quantile(x, 1 - 1 / PERIOD, axis=-1) for x in (maxima, maxima.max(axis=0)))


def row(case, maps, dim, truths):
    """Calm parts have no result, and are left out."""
    of_parts, of_all = truths
    truth = xr.DataArray(of_parts, dims=dim)
    kept = np.flatnonzero(((maps.status == 0).mean(set(maps.status.dims) - {dim}) > 0.5).values)
    own = figures(maps.isel({dim: kept}), truth.isel({dim: kept}))
    return [case, *own[:4], *figures(overall(maps), of_all)]


def by_calendar(names=(*NAMES, "dry summers", "river", "high water"), **options):
    for name in names:
        climate = weather.CLIMATES[name]
        series = climate.series(SEED, YEARS, CELLS)
        for by, part in (("month", MONTH - 1), ("season", MONTH % 12 // 3)):
            truths = [*true_levels(climate, lambda _, k=part: k[:, None], part.max() + 1)]
            for sampler in SAMPLERS:
                maps = levels(getattr(series.ev, sampler)(by=by).ev.fit(**options))
                yield row(f"{label(name, climate)}, {sampler} by {by}", maps, by, truths)


def by_sector(**options):
    for name, climate in weather.VECTOR_CLIMATES.items():
        vectors = climate.series(SEED, YEARS, CELLS)
        speed, origin = (vectors.copy(data=x) for x in weather.speed_and_origin(vectors.values))
        for sectors in (8, EDGES):
            edges = np.arange(8) * 45 - 22.5 if sectors == 8 else np.array(sectors)

            def part_of(values, edges=edges):
                turned = (weather.speed_and_origin(values)[1] - edges[0]) % 360
                return np.searchsorted(edges - edges[0], turned, "right") - 1

            truths = [*true_levels(climate, part_of, len(edges))]
            for sampler in SAMPLERS:
                sample = getattr(speed.ev, sampler)(by=origin, sectors=sectors)
                case = f"{label(name, climate)}, {sampler} in {len(edges)} sectors"
                yield row(case, levels(sample.ev.fit(**options)), "direction", truths)


def by_duration(hours=(1, 3, 6, 12, 24, 72)):
    for name, make in (("rain", weather.rain), ("showers", weather.showers)):
        climate, found = weather.Climate(make, per_day=24), []
        for values in climate.years(12_000):
            totals = np.cumsum(values, axis=0, dtype=float)
            found.append([(totals[n:] - totals[:-n]).max(axis=0) for n in hours])
        truth = np.quantile(np.concatenate(found, axis=1), 1 - 1 / PERIOD, axis=1)
        sample = climate.series(SEED, YEARS, CELLS).ev.block_maxima(durations=hours)
        for model in ("gev", "idf"):
            maps = levels(sample.ev.fit(model))
            falls = (maps.return_level.diff("duration") < 0).any("duration").mean()
            own = figures(maps, xr.DataArray(truth, dims="duration"))
            yield [f"hourly {name}, {model}", *own, f"{100 * float(falls):.0f}"]


def unseen_years(series, sampler, period=10, folds=5, **by):
    """Shares of left-out years above the parts' and the overall level, and inside their bounds."""
    maxima, shares = series.ev.block_maxima(**by, start_month=12).extremes, []
    years = series.time.dt.year + (series.time.dt.month == 12)
    for fold in range(folds):
        sample = getattr(series.where(years % folds != fold).ev, sampler)(**by, start_month=12)
        maps = sample.ev.fit().ev.return_levels(period, annual_probability=True)
        maps = maps.squeeze("return_period")
        unseen = maxima.isel(time=(maxima.time.dt.year + 1) % folds == fold)
        annual = unseen.max(maps.attrs["by"])
        pairs = (unseen, maps.return_level), (annual, maps.overall_level)
        shares.append([[int((x > z).sum()), int((x + z).count())] for x, z in pairs])
    return [f"{100 * above / count:.1f} of {count}" for above, count in np.sum(shares, axis=0)]


def real_records():
    folder = Path(os.environ["XREXTREMES_TEST_DATA"]) / "series"
    waves, wind = (xr.load_dataset(folder / x) for x in ("buoy_44007.nc", "merra2_wind.nc"))
    cases = [("buoy", waves.hs, "month"), ("buoy", waves.hs, "season")]
    cases += [("MERRA-2", wind.wind_speed, by) for by in ("month", "season", wind.wind_direction)]
    for name, series, by in cases:
        for sampler in SAMPLERS:
            take = getattr(series.ev, sampler)
            maps, plain = levels(take(by=by).ev.fit()), levels(take().ev.fit())
            ratio = float((maps.overall_level / plain.return_level).mean())
            flagged = float((maps.overall_caution & int(Caution.PARTS_DISAGREE) > 0).mean())
            case = f"{name}, {sampler} by {maps.attrs['by']}"
            yield [
                case,
                f"{ratio:.2f}",
                f"{100 * flagged:.0f}",
                *unseen_years(series, sampler, by=by),
            ]


def main():
    table("By month, season and sector", COLUMNS, [*by_calendar(), *by_sector()])
    table("By duration", ["climate, model", *HEADER, "a depth falls %"], list(by_duration()))
    header = ["overall over plain", "`parts_disagree` %", "parts exceeded %", "overall exceeded %"]
    table("Real records by parts", ["record, sample", *header], list(real_records()))
