"""The years that a result's cautions point to."""

import numpy as np
import xarray as xr

from xrextremes.core.flags import CAUTION_TYPE, Caution, Status

# Each variable's title, and the caution by which a cell's own record points to a year.
NAMED_YEARS = {
    "mild_year": ("Years that are suspiciously mild", Caution.LOW_OUTLIERS),
    "severe_year": ("Years that are suspiciously severe", Caution.IMPROBABLE_MAXIMUM),
    "step_year": ("First years after a step", Caution(0)),
}
# A year that only single cells point to is named from this share, and this number, of them.
_LEAST_SHARE, _FEWEST_CELLS = 0.03, 3
_MOST_YEARS = 8  # in a line


def year_lines(result: xr.Dataset) -> list[str]:
    if "status" not in result or "caution" not in result:
        return []
    lines, fitted = [], int((result["status"] == Status.OK).sum())
    bits = result["caution"].fillna(0).astype(CAUTION_TYPE)
    for name in (x for x in NAMED_YEARS if x in result):
        title, of_cell = NAMED_YEARS[name]
        named = result[name].values
        years, counts = np.unique(named[~np.isnan(named)], return_counts=True)
        is_of_map = (bits & int(of_cell) == 0) | (bits & int(Caution.ODD_YEAR) != 0)
        is_named = np.isin(years, result[name].where(is_of_map).values)
        is_named |= counts >= max(_LEAST_SHARE * fitted, min(_FEWEST_CELLS, fitted))
        order = np.argsort(-counts[is_named], kind="stable")[:_MOST_YEARS]
        words = [
            f"{year:g} ({count:,} {'cell' if count == 1 else 'cells'})"
            for year, count in zip(years[is_named][order], counts[is_named][order], strict=True)
        ]
        if words:
            lines.append(f"{title}: {', '.join(words)}.")
    return lines
