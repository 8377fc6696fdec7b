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
TIED_COLUMNS = [
    *COLUMNS[:5],
    "overall: bias %",
    "stormiest part's median error %, alone / tied",
    "a part alone exceeds the whole %",
    "`parts_disagree` %",
]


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


def tied_row(case, fit, whole, truths):
    dim, maps, tied = fit.attrs["by"], levels(fit), levels(fit, overall=whole)
    is_above = maps.return_level > tied.overall_level
    disagrees = tied.overall_caution & int(Caution.PARTS_DISAGREE) > 0
    truth = xr.DataArray(truths[0], dims=dim)
    errors = [
        np.abs(x.return_level / truth - 1).isel({dim: np.argmax(truths[0])}) for x in (maps, tied)
    ]
    return [
        case,
        *row(case, tied, dim, truths)[1:6],
        " / ".join(f"{100 * float(x.median()):.1f}" for x in errors),
        *(f"{100 * float(x.mean()):.0f}" for x in (is_above.any(dim), disagrees)),
    ]


def rows(case, take, by, truths):
    """Of the parts alone, and tied to the same sampler's fit of the whole record."""
    fit, whole = take(**by).ev.fit(), take().ev.fit()
    return row(case, levels(fit), fit.attrs["by"], truths), tied_row(case, fit, whole, truths)


def pooled_or_adjusted():
    """Nine neighbours whose days correlate at 0.9, and a model whose factor is off by 10%."""
    for name in ("waves", "rain"):
        climate = weather.CLIMATES[name]
        truths = [*true_levels(climate, lambda _: MONTH[:, None] - 1, 12)]
        places = {"x": ("member", np.arange(9) % 3), "y": ("member", np.arange(9) // 3)}
        series = climate.series(SEED, YEARS, 100, copies=9, shared=0.9).assign_coords(places)
        whole, months = series.ev.peaks().ev.fit(smooth="auto"), series.ev.peaks(by="month")
        for how, options in (("pooled whole", {}), ("all pooled", {"smooth": "auto"})):
            yield tied_row(
                f"{name}, peaks by month, {how}", months.ev.fit(**options), whole, truths
            )
        errors = xr.DataArray(np.random.default_rng(SEED).lognormal(0, 0.1, CELLS), dims="cell")
        model = climate.series(SEED, YEARS, CELLS) * errors
        whole = model.ev.peaks().ev.fit().ev.adjust(factor=1.0, factor_se=0.1)
        months = model.ev.peaks(by="month").ev.fit()
        yield tied_row(f"{name}, peaks by month, adjusted", months, whole, truths)


def by_calendar(names=(*NAMES, "dry summers", "river", "high water")):
    for name in names:
        climate = weather.CLIMATES[name]
        series = climate.series(SEED, YEARS, CELLS)
        for by, part in (("month", MONTH - 1), ("season", MONTH % 12 // 3)):
            truths = [*true_levels(climate, lambda _, k=part: k[:, None], part.max() + 1)]
            for sampler in SAMPLERS:
                case = f"{label(name, climate)}, {sampler} by {by}"
                yield rows(case, getattr(series.ev, sampler), {"by": by}, truths)


def by_sector():
    """Only hourly storms veer through several narrow sectors."""
    climates = {name: (x, (8, EDGES)) for name, x in weather.VECTOR_CLIMATES.items()}
    climates["hourly westerlies"] = (weather.Climate(weather.westerlies, per_day=24), (12,))
    for name, (climate, divisions) in climates.items():
        vectors = climate.series(SEED, YEARS, CELLS)
        speed, origin = (vectors.copy(data=x) for x in weather.speed_and_origin(vectors.values))
        for sectors in divisions:
            edges = (
                np.array(sectors)
                if sectors is EDGES
                else (np.arange(sectors) - 0.5) * 360 / sectors
            )

            def part_of(values, edges=edges):
                turned = (weather.speed_and_origin(values)[1] - edges[0]) % 360
                return np.searchsorted(edges - edges[0], turned, "right") - 1

            truths = [*true_levels(climate, part_of, len(edges))]
            for sampler in SAMPLERS:
                case = f"{label(name, climate)}, {sampler} in {len(edges)} sectors"
                by = {"by": origin, "sectors": sectors}
                yield rows(case, getattr(speed.ev, sampler), by, truths)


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
    """Shares of left-out years above the parts' levels and the overall level, alone and tied."""
    maxima, shares = series.ev.block_maxima(**by, start_month=12).extremes, []
    years = series.time.dt.year + (series.time.dt.month == 12)
    for fold in range(folds):
        take = getattr(series.where(years % folds != fold).ev, sampler)
        fit, whole = (take(**own, start_month=12).ev.fit() for own in (by, {}))
        maps, tied = (
            fit.ev.return_levels(period, annual_probability=True, **own).squeeze("return_period")
            for own in ({}, {"overall": whole, "predictive": True})
        )
        unseen = maxima.isel(time=(maxima.time.dt.year + 1) % folds == fold)
        annual = unseen.max(maps.attrs["by"])
        pairs = [(unseen, maps.return_level), (annual, maps.overall_level)]
        pairs += [(unseen, tied.return_level), (unseen, tied.predictive_level)]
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
    alone, tied = zip(*by_calendar(), *by_sector(), strict=True)
    table("By month, season and sector", COLUMNS, alone)
    table("Tied to the whole record", TIED_COLUMNS, [*tied, *pooled_or_adjusted()])
    table("By duration", ["climate, model", *HEADER, "a depth falls %"], list(by_duration()))
    header = ["overall over plain", "`parts_disagree` %", "parts exceeded %", "overall exceeded %"]
    header += ["tied parts exceeded %", "their predictive levels exceeded %"]
    table("Real records by parts", ["record, sample", *header], list(real_records()))
