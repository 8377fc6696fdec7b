"""Associated values: their range on storms that were left out, and at levels with a known truth."""

import numpy as np

from benchmarks.common import percent, real_data, table
from benchmarks.proving_ground import SEED, YEARS
from tests import left_out, weather
from xrextremes.core.flags import Caution

CELLS, PERIODS = 1000, [1, 100, 10_000]


def real_storms():
    grid = real_data("grids/era5_portugal_dailymax_hs_tp_dir_1989-2020.nc").load()
    buoys = real_data("stations/buoys_portugal_2010-2020.nc").load()
    cases = {f"ERA5, {x}": (grid.swh, grid[x], {}) for x in ("pp1d", "mwd")}
    cases["ERA5, pp1d by month"] = (grid.swh[:, ::2, ::2], grid.pp1d[:, ::2, ::2], {"by": "month"})
    for name in ("tp", "tm02", "hmax", "wind"):
        cases[f"buoys, {name}"] = (buoys.hs, buoys[name], {"events_per_year": 10})
    for case, (series, values, options) in cases.items():
        row = [case]
        for largest in (False, True):
            side, of_median = left_out.positions(series, values, largest=largest, **options)
            row += [len(side), f"{percent(side < 0)} / {percent(side > 0)}", percent(of_median > 0)]
        yield row


def known_truth():
    heights = weather.CLIMATES["waves"].series(SEED, YEARS, CELLS).assign_attrs(units="m")
    shares = (np.arange(200).reshape(-1, 1, 1) + 0.5) / 200
    for exponent in (0.5, 0.25, 0.1, 0.0):
        periods = weather.with_periods(heights, SEED, exponent)
        maps = heights.ev.peaks(associated=[periods]).ev.fit().ev.return_levels(PERIODS)
        level = maps.return_level.values
        further = weather.wave_period(level, shares, exponent)
        error = maps.associated_tp.values / weather.wave_period(level, 0.5, exponent) - 1
        is_inside = (maps.associated_tp_lower.values <= further) & (
            further <= maps.associated_tp_upper.values
        )
        is_weak = maps.associated_tp_caution.values & int(Caution.WEAK_ASSOCIATION) > 0
        figures = np.nanmedian(np.abs(error), 1), is_inside.mean((0, 2)), is_weak.mean(1)
        yield [exponent, *(" / ".join(f"{100 * x:.0f}" for x in own) for own in figures)]


def main():
    header = ["storms", "under / over the range %", "over the median %"]
    columns = ["data", *header, *(f"largest: {x}" for x in header)]
    table("Storms that were left out", columns, real_storms())
    header = ["exponent", "median error %", "storms in the range %", "`weak_association` %"]
    table("At 1, 100 and 10,000 years", header, known_truth())
