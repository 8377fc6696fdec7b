"""Maps with smooth="auto": their misses on average and in the worst region, and their cautions."""

import numpy as np

from benchmarks.common import HEADER, OF_NO_FAULT, figures, label, table
from tests import map_weather, weather
from xrextremes.core.flags import Caution, name_of

PERIOD, RUNS, SEED = 100, 200, 2026
UNPOOLED = {"run": slice(0, None, 2), "y": slice(1, None, 3), "x": slice(1, None, 3)}
OF_MAPS = (
    Caution.TREND,
    Caution.STEP,
    Caution.DEPENDENT_BLOCKS,
    Caution.ODD_YEAR,
    Caution.POOR_FIT,
)
GROUPS = {
    "Ordinary maps": map_weather.ORDINARY,
    "Maps with edges": map_weather.UNEVEN,
    "Maxima that are not GEV": map_weather.OTHER_LAWS,
    "Maps with a history": map_weather.HISTORIES,
}


def worst_region(maps, truth, regions):
    is_quiet = maps.caution & ~int(OF_NO_FAULT) == 0
    sides = truth > maps.return_level_upper, truth < maps.return_level_lower
    rates = [(side & is_quiet).mean("run").values for side in sides]
    return " / ".join(f"{100 * max(x[own].mean() for own in regions):.1f}" for x in rates)


def shares(result):
    return [f"{100 * float(result.ev.flagged(name_of(x)).mean()):.1f}" for x in OF_MAPS]


def of_maxima():
    cautions = []
    for title, climates in GROUPS.items():
        rows = []
        for name, climate in climates.items():
            maxima, truth = climate.maxima(SEED, RUNS, period=PERIOD)
            sample = maxima.ev.as_maxima("year")
            maps = sample.ev.fit(smooth="auto").ev.return_levels(PERIOD).squeeze()
            plain = sample.isel(UNPOOLED).ev.fit().ev.return_levels(PERIOD).squeeze()
            some, own = maps.isel(UNPOOLED), truth.isel(UNPOOLED)
            errors = [float(abs(x.return_level / own - 1).mean()) for x in (some, plain)]
            widths = [float((x.interval_width / own).median()) for x in (some, plain)]
            means = figures(maps, truth)
            rows.append(
                [label(name, climate), *means[:3], worst_region(maps, truth, climate.regions)]
                + [*means[3:], *(f"{a / b:.2f}" for a, b in (errors, widths))]
            )
            if climates is map_weather.ORDINARY or climate.history:
                cautions.append([label(name, climate), *shares(maps)])
        header = ["climate", *HEADER[:3], "in the worst region", *HEADER[3:]]
        table(title, [*header, "error ratio", "width ratio"], rows)
    return cautions


def of_series(runs=100, side=8):
    """Through the samplers, on daily weather of which the cells share half."""
    rows = []
    for name in ("wind", "rain", "river"):
        climate, cells = weather.CLIMATES[name], np.arange(side**2)
        series = climate.series(SEED, 30, runs, copies=side**2, shared=0.5)
        series = series.assign_coords(x=("member", cells % side), y=("member", cells // side))
        samples = {"peaks": series.ev.peaks(), "r = 3": series.ev.r_largest(3)}
        rows += [
            [f"{label(name, climate)}, {method}", *shares(sample.ev.fit(smooth="auto"))]
            for method, sample in samples.items()
        ]
    return rows


def main():
    header = ["climate", *(f"`{name_of(x)}`" for x in OF_MAPS)]
    table("Cells flagged, %", header, of_maxima() + of_series())
